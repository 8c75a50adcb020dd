//! The one way from a name to a host file. Whatever it is asked, it reaches nothing outside its
//! folder, opens only regular files, and those only for reading.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags};
use rustix::io::{Errno, Result};
use zerocopy::{FromBytes, IntoBytes};

use super::file::FOR_READING;
use super::status::Status;
use crate::tree::{ACCESS_ACL, FileKind, is_valid_name};

/// What can be asked about a path, whose names are joined by `/`. The folder's own is empty.
#[derive(Clone, Copy)]
pub(super) enum Ask {
    /// Gives a [`Status`].
    Status,
    /// Gives a descriptor.
    Open,
    /// Gives each entry's [`Status`], and its name with a NUL.
    List,
    LinkTarget,
    /// Gives the access ACL, or nothing.
    Acl,
    /// Takes a device's two numbers in place of a path. Its folders are empty from now on.
    Avoid,
}

impl Ask {
    pub const ALL: [Self; 6] =
        [Self::Status, Self::Open, Self::List, Self::LinkTarget, Self::Acl, Self::Avoid];
}

pub(super) type Answer = (Vec<u8>, Option<OwnedFd>);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Links {
    /// The user put them there, so they stand for their targets.
    Followed,
    Shown,
}

pub(super) struct Gate {
    root: OwnedFd,
    pub links: Links,
    /// The mount that this process serves, which would wait for itself.
    avoided: Option<[u32; 2]>,
}

impl Gate {
    pub fn new(folder: &Path, links: Links) -> Result<Self> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(Self { root: rustix::fs::open(folder, flags, Mode::empty())?, links, avoided: None })
    }

    pub fn answer(&mut self, ask: Ask, path: &[u8]) -> Result<Answer> {
        if let Ask::Avoid = ask {
            self.avoided = <[u32; 2]>::read_from_bytes(path).ok();
            return Ok(Answer::default());
        }
        let (inner, name) = self.descend(path)?;
        let folder = inner.as_ref().unwrap_or(&self.root).as_fd();
        let status = self.status(folder, name)?;
        let data = match (ask, status.kind()) {
            (Ask::Status, _) => status.as_bytes().to_vec(),
            (Ask::Open, _) => {
                return Ok((Vec::new(), Some(self.open_file(folder, name, &status)?)));
            }
            (Ask::LinkTarget, _) => rustix::fs::readlinkat(folder, name, [])?.into_bytes(),
            _ if self.avoided == Some(status.device) => Vec::new(),
            (Ask::List, _) => self.list(self.open(folder, name, OFlags::DIRECTORY)?)?,
            (_, FileKind::Directory) => acl(self.open(folder, name, OFlags::DIRECTORY)?)?,
            (_, FileKind::File) => acl(self.open_file(folder, name, &status)?)?,
            _ => Vec::new(),
        };
        Ok((data, None))
    }

    /// The folder that holds `path`, unless it is the root, and the name in it. A step at a time,
    /// so that a symlink which is swapped in meanwhile is not followed.
    fn descend<'a>(&self, path: &'a [u8]) -> Result<(Option<OwnedFd>, &'a [u8])> {
        let mut names = path.split(|byte| *byte == b'/');
        if !path.is_empty() && !names.clone().all(is_valid_name) {
            return Err(Errno::INVAL);
        }
        let last = names.next_back().filter(|_| !path.is_empty()).unwrap_or(b".");
        let mut folder = None;
        for name in names {
            let above = folder.as_ref().unwrap_or(&self.root).as_fd();
            let inner = self.open(above, name, OFlags::PATH | OFlags::DIRECTORY)?;
            if self.avoided_status(inner.as_fd(), b"").is_some() {
                return Err(Errno::NOENT);
            }
            folder = Some(inner);
        }
        Ok((folder, last))
    }

    fn open(&self, folder: BorrowedFd, name: &[u8], mut flags: OFlags) -> Result<OwnedFd> {
        flags.set(OFlags::NOFOLLOW, self.links == Links::Shown);
        rustix::fs::openat(folder, name, flags | OFlags::CLOEXEC, Mode::empty())
    }

    /// Merely opening a device can do harm, so the kind is tested before as well as after.
    fn open_file(&self, folder: BorrowedFd, name: &[u8], status: &Status) -> Result<OwnedFd> {
        let regular = |status: &Status| {
            if status.kind() == FileKind::File { Ok(()) } else { Err(Errno::INVAL) }
        };
        regular(status)?;
        let file = self.open(folder, name, FOR_READING)?;
        regular(&Status::at(&file, b"", AtFlags::empty())?).map(|()| file)
    }

    fn status(&self, folder: BorrowedFd, name: &[u8]) -> Result<Status> {
        self.avoided_status(folder, name).map_or_else(|| self.fresh_status(folder, name), Ok)
    }

    fn fresh_status(&self, folder: BorrowedFd, name: &[u8]) -> Result<Status> {
        let mut flags = AtFlags::empty();
        flags.set(AtFlags::SYMLINK_NOFOLLOW, self.links == Links::Shown);
        Status::at(folder, name, flags)
    }

    /// What the kernel remembers of `name`, if it lies on the avoided mount.
    fn avoided_status(&self, folder: BorrowedFd, name: &[u8]) -> Option<Status> {
        let avoided = self.avoided?;
        let status = Status::at(folder, name, AtFlags::STATX_DONT_SYNC | AtFlags::SYMLINK_NOFOLLOW);
        status.ok().filter(|status| status.device == avoided)
    }

    fn list(&self, folder: OwnedFd) -> Result<Vec<u8>> {
        let (mut entries, mut list) = (Dir::new(folder)?, Vec::new());
        while let Some(entry) = entries.read().transpose()? {
            let name = entry.file_name();
            let status = match entry.file_type() {
                _ if !is_valid_name(name.to_bytes()) => continue,
                FileType::RegularFile => self.fresh_status(entries.fd()?, name.to_bytes()),
                _ => self.status(entries.fd()?, name.to_bytes()),
            };
            // It may have gone since it was listed.
            if let Ok(mut status) = status {
                let is_asked = self.links == Links::Shown && status.kind() == FileKind::File;
                status.lacks_acl = (is_asked && lacks_acl(entries.fd()?, name.to_bytes())).into();
                list.extend(status.as_bytes().iter().chain(name.to_bytes_with_nul()));
            }
        }
        Ok(list)
    }
}

impl AsFd for Gate {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.root.as_fd()
    }
}

/// Saves a question for nearly every file. It opens none, which would break a lease.
fn lacks_acl(folder: BorrowedFd, name: &[u8]) -> bool {
    let path = [format!("/proc/self/fd/{}/", folder.as_raw_fd()).as_bytes(), name].concat();
    matches!(
        rustix::fs::lgetxattr(path, ACCESS_ACL, &mut [0u8; 0]),
        Err(Errno::NODATA | Errno::OPNOTSUPP)
    )
}

fn acl(node: OwnedFd) -> Result<Vec<u8>> {
    const LONGEST_XATTR: usize = 64 << 10;
    let mut value = Vec::with_capacity(LONGEST_XATTR);
    match rustix::fs::fgetxattr(node, ACCESS_ACL, rustix::buffer::spare_capacity(&mut value)) {
        Ok(_) | Err(Errno::NODATA | Errno::OPNOTSUPP) => Ok(value),
        Err(errno) => Err(errno),
    }
}
