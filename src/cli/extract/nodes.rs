//! Making one node in an open folder, without writing to or through anything that is there.

use std::fs::File;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::FileExt;

use rustix::fs::{AtFlags, FileType, Mode, RenameFlags};
use rustix::io::Errno;

use super::folders::open_child;
use crate::cli::sweep::{ALIGNMENT, FileReader};
use crate::error::{Context, Error, Result, invalid_input};
use crate::tree::{Attributes, FileKind};

/// Makes `name` by `create`, which must fail if the name is taken, and then `complete`. A node that
/// cannot be completed is removed. With `force`, it replaces what is there, once it is complete.
pub(super) fn make<T>(
    folder: BorrowedFd,
    name: &[u8],
    force: bool,
    mut create: impl FnMut(&[u8]) -> rustix::io::Result<T>,
    complete: impl FnOnce(T, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut draft = None;
    let created = match create(name) {
        Err(Errno::EXIST) if !force => return Err(already_exists()),
        Err(Errno::EXIST) => create(draft.insert(passing_name()).as_bytes()),
        created => created,
    };
    let created = created.context("cannot create it")?;
    let made = draft.as_ref().map_or(name, String::as_bytes);
    let outcome = complete(created, made).and_then(|()| match draft {
        Some(_) => rustix::fs::renameat_with(folder, made, folder, name, RenameFlags::empty())
            .context("cannot replace it"),
        None => Ok(()),
    });
    // A rename between two names of one node leaves both.
    if outcome.is_err() || draft.is_some() {
        let _ = rustix::fs::unlinkat(folder, made, AtFlags::empty());
    }
    outcome
}

/// A name that nothing has, not even what an earlier extraction left.
pub(super) fn passing_name() -> String {
    let time = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
    format!(".zimg-partial-{}-{time:x}", rustix::thread::gettid().as_raw_nonzero())
}

pub(super) fn is_taken(folder: BorrowedFd, name: &[u8]) -> bool {
    matches!(open_child(folder, name), Ok(_) | Err(Errno::NOTDIR | Errno::LOOP))
}

pub(super) fn already_exists() -> Error {
    invalid_input!("already exists; --force replaces it")
}

/// Returns whether the folder is to get the image's attributes: if it is new, or with `force`.
pub(super) fn make_folder(parent: BorrowedFd, name: &[u8], force: bool) -> Result<bool> {
    let create = || rustix::fs::mkdirat(parent, name, Mode::RWXU);
    let created = match create() {
        Err(Errno::EXIST) => match open_child(parent, name) {
            Ok(_) if !force => return Ok(false),
            // An earlier extraction may have left it read-only.
            Ok(folder) => return Ok(rustix::fs::fchmod(folder, Mode::RWXU).is_ok()),
            Err(Errno::NOTDIR | Errno::LOOP) if !force => return Err(already_exists()),
            Err(Errno::NOTDIR | Errno::LOOP) => {
                rustix::fs::unlinkat(parent, name, AtFlags::empty()).and_then(|()| create())
            }
            Err(errno) => Err(errno),
        },
        created => created,
    };
    created.map(|()| true).context("cannot create it")
}

/// Leaves a hole for each block of zeros, since compression turns a file's holes into data.
pub(super) fn fill_file(file: &File, reader: &mut FileReader) -> Result<()> {
    const BLOCK: usize = ALIGNMENT as usize;
    let is_hole = |block: &[u8]| block == [0; BLOCK];
    let mut end = 0;
    reader.read(|offset, data| {
        let mut start = 0;
        while start < data.len() {
            let blocks = data[start..].chunks(BLOCK).take_while(|block| !is_hole(block));
            let len: usize = blocks.map(<[u8]>::len).sum();
            if len > 0 {
                let at = offset + start as u64;
                file.write_all_at(&data[start..][..len], at).context("cannot write it")?;
                end = at + len as u64;
            }
            start += len + BLOCK;
        }
        Ok(())
    })?;
    if end < reader.bytes.len() {
        file.set_len(reader.bytes.len()).context("cannot write it")?;
    }
    Ok(())
}

/// Makes a device, a pipe or a socket with its final mode: before Linux 6.6, a later `chmod`
/// would follow a symlink.
pub(super) fn create_special(
    folder: BorrowedFd,
    name: &[u8],
    attributes: &Attributes,
) -> rustix::io::Result<()> {
    let kind = match attributes.kind {
        FileKind::CharDevice => FileType::CharacterDevice,
        FileKind::BlockDevice => FileType::BlockDevice,
        FileKind::Socket => FileType::Socket,
        _ => FileType::Fifo,
    };
    let (mode, (major, minor)) =
        (Mode::from_raw_mode(attributes.permissions.into()), attributes.device);
    rustix::fs::mknodat(folder, name, kind, mode, rustix::fs::makedev(major, minor))
}
