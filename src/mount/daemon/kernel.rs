//! Asking the kernel to mount and unmount: by system call for root, through fusermount3 for others.

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;
use rustix::mount::{
    FsMountFlags, FsOpenFlags, MountAttrFlags, UnmountFlags, fsconfig_create, fsmount, fsopen,
};
use rustix::process::{getgid, getuid};

use super::fusermount::{self, without_fuse};
use super::mountinfo::{Device, TYPE};
use crate::error::{Error, Result, invalid_input};
use crate::options::Options;

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Returns the descriptor on which the kernel now waits for a server.
pub(super) fn mount(source: &Path, point: &Path, options: &Options) -> Result<OwnedFd> {
    match is_root() {
        true => mount_directly(source, point, options),
        false => fusermount::mount(source, point, options),
    }
}

fn mount_directly(source: &Path, point: &Path, options: &Options) -> Result<OwnedFd> {
    let device = File::options().read(true).write(true).open("/dev/fuse").map_err(|error| {
        let advice = "run modprobe fuse, or give the container --device /dev/fuse";
        without_fuse(format!("cannot open /dev/fuse: {}; {advice}", Error::from(error)))
    })?;
    let (fd, user, group) = (device.as_raw_fd(), getuid().as_raw(), getgid().as_raw());
    let mut data = vec![format!("fd={fd},rootmode=40000,user_id={user},group_id={group}")];
    data.extend(options.access_options());
    let data = CString::new(data.join(",")).map_err(|_| invalid_input!("an option holds a NUL"))?;
    match rustix::mount::mount(source, point, TYPE, options.mount_flags, &*data) {
        Ok(()) => Ok(device.into()),
        Err(Errno::PERM) => {
            Err(without_fuse("not permitted; a container needs --cap-add SYS_ADMIN".into()))
        }
        Err(errno) => Err(io::Error::from(errno).into()),
    }
}

pub(super) fn unmount(point: &Path, lazy: bool) -> Result<()> {
    if !is_root() {
        return fusermount::unmount(point, lazy);
    }
    let mut flags = UnmountFlags::NOFOLLOW;
    flags.set(UnmountFlags::DETACH, lazy);
    Ok(rustix::mount::unmount(point, flags).map_err(io::Error::from)?)
}

/// The number of the mount that `connection` serves. Linux tells it from 6.16.
pub(super) fn device_of(connection: &OwnedFd) -> Option<Device> {
    let facts = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", connection.as_raw_fd()));
    let minor = |line: &str| line.strip_prefix("fuse_connection:")?.trim().parse().ok();
    Some((0, facts.ok()?.lines().find_map(minor)?))
}

/// A mount's folder in the kernel's control filesystem. It never comes to mean another mount.
pub(super) struct Controls {
    folder: OwnedFd,
    abort_switch: OwnedFd,
}

impl Controls {
    /// Root can reach it even where that filesystem is not mounted.
    pub fn open((_, connection): Device) -> rustix::io::Result<Self> {
        let (flags, mode) = (OFlags::PATH | OFlags::CLOEXEC, Mode::empty());
        let usual = format!("/sys/fs/fuse/connections/{connection}");
        let folder = rustix::fs::open(usual, flags, mode).or_else(|_| {
            let control = fsopen("fusectl", FsOpenFlags::FSOPEN_CLOEXEC)?;
            fsconfig_create(&control)?;
            let root = fsmount(&control, FsMountFlags::FSMOUNT_CLOEXEC, MountAttrFlags::empty())?;
            rustix::fs::openat(root, connection.to_string(), flags, mode)
        })?;
        let abort_switch =
            rustix::fs::openat(&folder, "abort", OFlags::WRONLY | OFlags::CLOEXEC, mode)?;
        Ok(Self { folder, abort_switch })
    }

    pub fn abort(&self) {
        let _ = rustix::io::write(&self.abort_switch, b"1");
    }

    /// The kernel empties the folder before it frees the device number.
    pub fn mount_exists(&self) -> bool {
        rustix::fs::statat(&self.folder, "abort", AtFlags::empty()).is_ok()
    }

    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.folder.as_fd(), self.abort_switch.as_fd()]
    }
}
