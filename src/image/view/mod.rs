//! What a user sees of an image: its raw files, its tree, or both, in one inode space.

mod compose;
mod fold;

use std::os::unix::ffi::OsStrExt;

use compose::Composer;
pub(crate) use compose::{ROOT, View};

use crate::error::{Error, ErrorKind, Result};
use crate::formats::layer::{RawFile, RawName};
use crate::image::stack::{Inside, Stack};
use crate::options::{Options, ViewKind};

/// Lays out the view that `options` ask for.
pub(crate) fn open(stack: &Stack, options: &Options) -> Result<View> {
    if let Some(error) = stack.refusal(options) {
        return Err(error.clone());
    }
    let mut view = Composer::new(stack.modified, stack.image.cache());
    let is_container = !stack.raw_files.is_empty();
    match (options.view, &stack.inside) {
        (ViewKind::Parts, _) => add_parts(&mut view, stack, options)?,
        (ViewKind::Raw, _) => add_raw_files(&mut view, stack)?,
        (ViewKind::Default, inside) if is_container => {
            add_raw_files(&mut view, stack)?;
            match inside {
                Inside::Tree(tree) => view.graft(tree.clone(), Some(b"contents"))?,
                Inside::Refused(error) => tracing::warn!("there is no contents/ folder: {error}"),
                Inside::Unknown(error) if error.kind() == ErrorKind::Corrupt => {
                    tracing::warn!("there is no contents/ folder: {error}");
                }
                Inside::Unknown(_) => {}
            }
        }
        (_, Inside::Tree(tree)) => view.graft(tree.clone(), None)?,
        (_, Inside::Refused(error)) => return Err(error.clone()),
        (_, Inside::Unknown(error)) => {
            return Err(Error::new(
                ErrorKind::Unrecognised,
                format!("the medium inside holds no filesystem that zimg reads ({error})"),
            ));
        }
    }
    Ok(view.finish(options))
}

fn add_raw_files(view: &mut Composer, stack: &Stack) -> Result<()> {
    let itself =
        [RawFile { name: RawName::Own, bytes: stack.image.clone(), stored: stack.image.len() }];
    for file in if stack.raw_files.is_empty() { &itself[..] } else { &stack.raw_files } {
        view.add_file(ROOT, stack.raw_name(file).as_bytes(), file.bytes.clone(), file.stored)?;
    }
    Ok(())
}

fn add_parts(view: &mut Composer, stack: &Stack, options: &Options) -> Result<()> {
    for table in stack.parts(options).chunk_by(|one, other| one.table == other.table) {
        let folder = view.add_folder(ROOT, table[0].table.as_bytes())?;
        for part in table {
            let bytes = stack.medium.slice(part.start, part.len);
            view.add_file(folder, part.file_name().as_bytes(), bytes, part.len)?;
        }
    }
    Ok(())
}
