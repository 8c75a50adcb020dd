//! What a user sees of an image: its raw files, its tree, or both, in one inode space.

mod compose;
mod fold;

use std::os::unix::ffi::OsStrExt;

use compose::Composer;
pub(crate) use compose::{ROOT, View};

use crate::error::{Error, ErrorKind, Result, invalid_input};
use crate::formats::{RawFile, RawName};
use crate::options::{Options, ViewKind};
use crate::stack::{Inside, Stack};

/// Lays out the view that `options` ask for.
pub(crate) fn open(stack: &Stack, options: &Options) -> Result<View> {
    let mut view = Composer::new(stack.modified, stack.image.cache());
    let is_container = !stack.raw_files.is_empty();
    match (options.view, &stack.inside) {
        (_, Inside::Unknown(error)) if stack.layers.is_empty() => return Err(error.clone()),
        // The user has asked for something that is not there: do not show something else.
        (_, Inside::Refused(error)) if error.kind() == ErrorKind::InvalidInput => {
            return Err(error.clone());
        }
        (ViewKind::Parts, _) => return Err(invalid_input!("view=parts is not available")),
        (ViewKind::Raw, _) => add_raw_files(&mut view, stack)?,
        (ViewKind::Default, inside) if is_container => {
            add_raw_files(&mut view, stack)?;
            match inside {
                Inside::Tree(tree) => view.graft(tree.clone(), Some(b"contents"))?,
                Inside::Refused(error) => tracing::warn!("there is no contents/ folder: {error}"),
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
        let name = match file.name {
            RawName::Extension(extension) => stack.companions.raw_name(extension),
            RawName::Own => stack.companions.image_name.clone(),
        };
        view.add_file(ROOT, name.as_bytes(), file.bytes.clone(), file.stored)?;
    }
    Ok(())
}
