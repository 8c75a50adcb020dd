//! A regular file that gets its name only once it is whole, whatever ends the process before.

use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, RenameFlags, linkat, renameat_with};
use rustix::io::Errno;

use super::nodes;
use crate::error::{Context, Result};

const PRIVATE: Mode = Mode::RUSR.union(Mode::WUSR);

pub(super) struct Draft<'a> {
    pub file: File,
    folder: BorrowedFd<'a>,
    /// Only where a file cannot be without a name.
    passing_name: Option<String>,
}

/// Whether a file without a name can be given one. Ask before confinement.
pub(super) fn can_be_nameless() -> bool {
    std::path::Path::new("/proc/self/fd").exists()
}

impl<'a> Draft<'a> {
    pub fn new(folder: BorrowedFd<'a>, nameless: bool) -> Result<Self> {
        let flags = OFlags::WRONLY | OFlags::TMPFILE | OFlags::CLOEXEC;
        if nameless && let Ok(file) = rustix::fs::openat(folder, ".", flags, PRIVATE) {
            return Ok(Self { file: file.into(), folder, passing_name: None });
        }
        let name = nodes::passing_name();
        let file = create(folder, name.as_bytes()).context("cannot create it")?;
        Ok(Self { file, folder, passing_name: Some(name) })
    }

    /// With `force`, it replaces what has that name.
    pub fn name(mut self, name: &[u8], force: bool) -> Result<()> {
        let folder = self.folder;
        let Some(passing) = &self.passing_name else {
            return nodes::make(folder, name, force, |name| self.link(name), |(), _| Ok(()));
        };
        let rename = |flags| renameat_with(folder, passing, folder, name, flags);
        let renamed =
            match rename(if force { RenameFlags::empty() } else { RenameFlags::NOREPLACE }) {
                // NFS lacks that flag.
                Err(Errno::INVAL) if !force => {
                    create(folder, name).and_then(|_| rename(RenameFlags::empty()))
                }
                renamed => renamed,
            };
        if renamed == Err(Errno::EXIST) {
            return Err(nodes::already_exists());
        }
        renamed.context(if force { "cannot replace it" } else { "cannot create it" })?;
        self.passing_name = None;
        Ok(())
    }

    fn link(&self, name: &[u8]) -> rustix::io::Result<()> {
        match linkat(&self.file, "", self.folder, name, AtFlags::EMPTY_PATH) {
            // Before Linux 6.10, that takes a privilege.
            Err(Errno::NOENT) => {
                let path = format!("/proc/self/fd/{}", self.file.as_raw_fd());
                linkat(CWD, path, self.folder, name, AtFlags::SYMLINK_FOLLOW)
            }
            linked => linked,
        }
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        if let Some(name) = &self.passing_name {
            let _ = rustix::fs::unlinkat(self.folder, name, AtFlags::empty());
        }
    }
}

fn create(folder: BorrowedFd, name: &[u8]) -> rustix::io::Result<File> {
    let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    rustix::fs::openat(folder, name, flags, PRIVATE).map(File::from)
}
