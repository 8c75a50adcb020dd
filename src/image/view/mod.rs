//! What a user sees of an image: its raw files, its trees, or both, in one inode space.

mod fold;
mod forest;
mod shown;

use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

pub(crate) use forest::ROOT;
pub(super) use forest::{File, ForestBuilder};
pub(crate) use shown::View;

use super::stack::{Inside, Stack};
use crate::error::{Error, ErrorKind, Result, invalid_input};
use crate::formats::layer::{RawFile, RawName};
use crate::options::ViewKind;
use crate::tree::Tree;

/// Lays out the view that the stack's options ask for.
pub(crate) fn lay_out(stack: &Arc<Stack>) -> Result<Arc<dyn Tree>> {
    let (kind, is_container) = (stack.options.view, !stack.raw_files.is_empty());
    let can_wait = stack.is_slow_to_enter()
        && !stack.options.asks_about_medium()
        && matches!(kind, ViewKind::Default | ViewKind::Raw);
    if !can_wait && let Some(error) = stack.refusal() {
        return Err(error.clone());
    }
    let mut forest = ForestBuilder::new();
    match kind {
        ViewKind::Parts => add_parts(&mut forest, stack)?,
        ViewKind::Tracks => add_files(&mut forest, stack, &tracks(stack)?)?,
        ViewKind::Raw if !is_container => {
            let itself = RawFile::new(RawName::Own, stack.image.clone(), stack.image.len());
            add_files(&mut forest, stack, &[itself])?;
        }
        ViewKind::Raw => add_files(&mut forest, stack, &stack.raw_files)?,
        ViewKind::Default if is_container => {
            add_files(&mut forest, stack, &stack.raw_files)?;
            let inner = stack.clone();
            forest.graft(CONTENTS, move || contents_or_warning(&inner))?;
            let forest = forest.finish(stack.modified);
            // So that the user hears now why there is no such folder.
            return if can_wait {
                Ok(forest)
            } else {
                forest.lookup(ROOT, CONTENTS).map(|_| forest)
            };
        }
        ViewKind::Default | ViewKind::Contents => return contents(stack),
    }
    Ok(forest.finish(stack.modified))
}

const CONTENTS: &[u8] = b"contents";

/// The tree of the innermost medium.
pub(super) fn contents(stack: &Arc<Stack>) -> Result<Arc<dyn Tree>> {
    match stack.inside() {
        Inside::Tree(tree) => Ok(tree.clone()),
        Inside::Partitions(partitions) => {
            let mut forest = ForestBuilder::new();
            // `cp` looks for holes only in a file that takes up less than its size.
            let of_container = stack.raw_files.iter().map(|file| file.stored).max();
            let stored_at_most = of_container.or(stack.image.stored_on_host()).unwrap_or(u64::MAX);
            for partition in partitions {
                let file_name = [&partition.name[..], b".img"].concat();
                let file = File::Partition { bytes: partition.bytes.clone(), stored_at_most };
                forest.add_file(ROOT, &file_name, file)?;
                let inner = partition.clone();
                forest.graft(&partition.name, move || contents(inner.stack().ok()?).ok())?;
            }
            Ok(forest.finish(stack.modified))
        }
        Inside::Refused(error) => Err(error.clone()),
        Inside::Unknown(error) => Err(Error::new(
            ErrorKind::Unrecognised,
            format!("the medium inside holds no filesystem that zimg reads ({error})"),
        )),
    }
}

fn contents_or_warning(stack: &Arc<Stack>) -> Option<Arc<dyn Tree>> {
    match stack.inside() {
        Inside::Unknown(error)
            if error.kind() != ErrorKind::Corrupt && !stack.is_only_wrapped() => {}
        Inside::Unknown(error) | Inside::Refused(error) => {
            tracing::warn!("there is no contents/ folder: {error}");
        }
        _ => {}
    }
    contents(stack).ok()
}

fn tracks(stack: &Stack) -> Result<Vec<RawFile>> {
    let no_disc = || invalid_input!("view=tracks needs a CD, and this image has no tracks");
    stack.layers().find_map(|layer| layer.tracks()).ok_or_else(no_disc)?
}

fn add_files(forest: &mut ForestBuilder, stack: &Stack, files: &[RawFile]) -> Result<()> {
    files.iter().try_for_each(|file @ RawFile { bytes, stored, .. }| {
        let whole = File::Whole { bytes: bytes.clone(), stored: *stored };
        forest.add_file(ROOT, stack.raw_name(file).as_bytes(), whole)
    })
}

fn add_parts(forest: &mut ForestBuilder, stack: &Stack) -> Result<()> {
    for table in stack.parts().chunk_by(|one, other| one.table == other.table) {
        let folder = forest.add_folder(table[0].table.as_bytes())?;
        for part in table {
            let bytes = stack.medium().slice(part.start, part.len);
            let file = File::Whole { bytes, stored: part.len };
            forest.add_file(folder, part.file_name().as_bytes(), file)?;
        }
    }
    Ok(())
}
