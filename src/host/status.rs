//! What the host says of a file, in a form that can pass between processes.

use std::os::fd::AsFd;

use rustix::fs::{AtFlags, Statx, StatxFlags, StatxTimestamp};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::tree::{Attributes, FileKind, Timestamp};

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Status {
    pub device: [u32; 2],
    pub inode: u64,
    pub size: u64,
    blocks: u64,
    /// Seconds and nanoseconds.
    pub modified: [i64; 2],
    changed: [i64; 2],
    special_device: [u32; 2],
    mode: u32,
    links: u32,
    uid: u32,
    gid: u32,
    /// Not 0 if it is known to have no ACL.
    pub lacks_acl: u64,
}

impl Status {
    /// Of `name` in `folder`, or with an empty name, of `folder` itself.
    pub fn at(folder: impl AsFd, name: &[u8], flags: AtFlags) -> rustix::io::Result<Self> {
        let flags = flags | AtFlags::EMPTY_PATH | AtFlags::NO_AUTOMOUNT;
        rustix::fs::statx(folder, name, flags, StatxFlags::BASIC_STATS).map(Self::from)
    }

    pub fn kind(&self) -> FileKind {
        FileKind::from_mode(self.mode).unwrap_or(FileKind::Fifo)
    }

    pub fn attributes(&self) -> Attributes {
        let time = |[seconds, nanos]: [i64; 2]| Timestamp::new(seconds, nanos as u32);
        Attributes {
            permissions: (self.mode & 0o7777) as u16,
            uid: self.uid,
            gid: self.gid,
            links: self.links,
            stored: self.blocks.saturating_mul(512),
            device: self.special_device.into(),
            changed: time(self.changed),
            ..Attributes::new(self.kind(), self.size, time(self.modified))
        }
    }
}

impl From<Statx> for Status {
    fn from(status: Statx) -> Self {
        let time = |time: StatxTimestamp| [time.tv_sec, time.tv_nsec.into()];
        Self {
            device: [status.stx_dev_major, status.stx_dev_minor],
            inode: status.stx_ino,
            size: status.stx_size,
            blocks: status.stx_blocks,
            modified: time(status.stx_mtime),
            changed: time(status.stx_ctime),
            special_device: [status.stx_rdev_major, status.stx_rdev_minor],
            mode: status.stx_mode.into(),
            links: status.stx_nlink,
            uid: status.stx_uid,
            gid: status.stx_gid,
            lacks_acl: 0,
        }
    }
}
