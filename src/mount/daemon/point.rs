//! Where a mount goes.

use std::ffi::OsStr;
use std::io::Write;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, StatxFlags};
use rustix::io::Errno;

use crate::error::{Context, Error, Result, invalid_input};
use crate::sys::process;

pub(crate) enum Target {
    Folder(Point),
    /// A connection that the caller has mounted, and will unmount.
    Connection(PathBuf, OwnedFd),
}

impl Target {
    /// `path` is a folder, or `/dev/fd/N`.
    pub fn named(path: &Path) -> Result<Self> {
        let number = path.to_str().and_then(|path| path.strip_prefix("/dev/fd/")?.parse().ok());
        let target = match number {
            Some(number) => connection(number).map(|device| Self::Connection(path.into(), device)),
            None => folder(path).map(|path| Self::Folder(Point { path, is_new: false })),
        };
        target.context(format_args!("mount point {}", path.display()))
    }

    pub(super) fn path(&self) -> &Path {
        match self {
            Self::Folder(Point { path, .. }) | Self::Connection(path, _) => path,
        }
    }
}

fn connection(number: i32) -> Result<OwnedFd> {
    let device = process::duplicate(number)?;
    let status = rustix::fs::fstat(&device).map_err(std::io::Error::from)?;
    let is_fuse = FileType::from_raw_mode(status.st_mode) == FileType::CharacterDevice
        && status.st_rdev == rustix::fs::makedev(10, 229);
    if is_fuse { Ok(device) } else { Err(invalid_input!("is not a FUSE connection")) }
}

fn folder(path: &Path) -> Result<PathBuf> {
    match path.canonicalize() {
        _ if rustix::fs::statfs(path).is_err_and(|errno| errno == Errno::NOTCONN) => {
            Err(invalid_input!("holds a dead mount; clear it with zimg umount"))
        }
        Ok(point) if !point.is_dir() => Err(invalid_input!("is not a folder")),
        found => found.map_err(Error::from),
    }
}

pub(crate) struct Point {
    /// Canonical.
    pub(super) path: PathBuf,
    /// Whether it is made for the mount, and goes with it.
    is_new: bool,
}

impl Point {
    /// A folder that is yet to be made in the current one.
    pub fn new_folder(name: &OsStr) -> Result<Self> {
        let path = std::env::current_dir().context("the current folder")?.join(name);
        // The daemon of a mount that has just ended may be about to remove it.
        for _ in 0..20 {
            if path.symlink_metadata().is_err() {
                return Ok(Self { path, is_new: true });
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Err(invalid_input!(
            "{} exists already; name a folder: zimg mount IMAGE DIR",
            path.display()
        ))
    }

    pub(super) fn make(&self) -> Result<Option<MadeFolder>> {
        let made = self.is_new.then(|| MadeFolder::new(&self.path)).transpose();
        made.context(format_args!("cannot make {}", self.path.display()))
    }

    /// Prints the path, unless the user chose it.
    pub(super) fn announce(&self) {
        if self.is_new {
            let _ =
                std::io::stdout().write_all(&[self.path.as_os_str().as_bytes(), b"\n"].concat());
        }
    }
}

/// Is removed when dropped, wherever its parent has moved to, unless another has taken its name.
pub(super) struct MadeFolder {
    parent: OwnedFd,
    name: PathBuf,
    inode: Option<u64>,
}

impl MadeFolder {
    fn new(path: &Path) -> rustix::io::Result<Self> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let parent = rustix::fs::open(path.with_file_name("."), flags, Mode::empty())?;
        let name = PathBuf::from(path.file_name().unwrap_or_default());
        rustix::fs::mkdirat(&parent, &name, Mode::from_raw_mode(0o777))?;
        Ok(Self { inode: inode(&parent, &name), parent, name })
    }
}

fn inode(parent: &OwnedFd, name: &Path) -> Option<u64> {
    let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::STATX_DONT_SYNC;
    Some(rustix::fs::statx(parent, name, flags, StatxFlags::INO).ok()?.stx_ino)
}

impl Drop for MadeFolder {
    fn drop(&mut self) {
        if inode(&self.parent, &self.name) == self.inode {
            let _ = rustix::fs::unlinkat(&self.parent, &self.name, AtFlags::REMOVEDIR);
        }
    }
}

impl AsFd for MadeFolder {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.parent.as_fd()
    }
}
