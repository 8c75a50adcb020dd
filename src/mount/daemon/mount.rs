//! Mounting and unmounting: by system call for root, and through fusermount3 for others.

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, StatxFlags};
use rustix::io::Errno;
use rustix::mount::{
    FsMountFlags, FsOpenFlags, MountAttrFlags, UnmountFlags, fsconfig_create, fsmount, fsopen,
};
use rustix::process::{getgid, getuid};

use super::{fusermount, mountinfo};
use crate::error::{Context, Error, ErrorKind, Result, invalid_input};
use crate::options::Options;

pub(super) const TYPE: &str = "fuse.zimg";

/// The kernel's default of 128 KiB keeps too few reads in flight to occupy the cores. Much more
/// would be waste, since it also fetches this much around a fault in a mapped file.
const READ_AHEAD_KIB: u32 = 2048;

/// A mount that this process has made.
pub(super) struct Mount {
    point: PathBuf,
    /// Major and minor number, which tell this mount from a later one in the same place.
    pub device: (u32, u32),
    abort_switch: Option<OwnedFd>,
    watchdog: Option<Child>,
}

impl Mount {
    /// Mounts, and returns the descriptor on which the kernel now waits for a server.
    pub fn new(source: &Path, point: &Path, options: &Options) -> Result<(Self, OwnedFd)> {
        let mounted = match is_root() {
            true => mount_directly(source, point, options),
            false => fusermount::mount(source, point, options),
        };
        let connection = mounted.context(format_args!("cannot mount on {}", point.display()))?;
        let described = device_at(point).context(point.display()).and_then(|device| {
            let watchdog = options.auto_unmount.then(|| start_watchdog(point)).transpose()?;
            let abort_switch = abort_switch(device.1).ok();
            Ok((Self { point: point.into(), device, abort_switch, watchdog }, connection))
        });
        described.inspect_err(|_| _ = unmount_point(point, true))
    }

    /// Only root may, and only once the server has answered the kernel's greeting.
    pub fn widen_read_ahead(&self) {
        let (major, minor) = self.device;
        let setting = format!("/sys/class/bdi/{major}:{minor}/read_ahead_kb");
        if let Err(error) = std::fs::write(setting, READ_AHEAD_KIB.to_string()) {
            tracing::debug!("the kernel's read-ahead stays as it is: {error}");
        }
    }

    pub fn can_abort(&self) -> bool {
        self.abort_switch.is_some()
    }

    /// Fails every pending request. It does nothing once the mount has ended.
    pub fn abort(&self) {
        if let Some(switch) = &self.abort_switch {
            let _ = rustix::io::write(switch, b"1");
        }
    }

    fn is_in_place(&self) -> bool {
        device_at(&self.point).is_ok_and(|device| device == self.device)
    }

    pub fn unmount_if_unused(&self) {
        if self.is_in_place() && unmount_point(&self.point, false).is_ok() {
            tracing::info!("unmounted, since idle_timeout has run out");
        }
    }

    /// Takes the mount out of the tree at once. It ends when its last open file is closed.
    pub fn detach(&self) {
        if self.is_in_place()
            && let Err(error) = unmount_point(&self.point, true)
        {
            tracing::error!("cannot unmount {}: {error}", self.point.display());
        }
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if let Some(watchdog) = &mut self.watchdog {
            let _ = watchdog.kill();
            let _ = watchdog.wait();
        }
    }
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Asks the server nothing, so it works before there is one and after it has died.
fn device_at(point: &Path) -> io::Result<(u32, u32)> {
    let flags = AtFlags::STATX_DONT_SYNC | AtFlags::NO_AUTOMOUNT;
    let status = rustix::fs::statx(CWD, point, flags, StatxFlags::empty())?;
    Ok((status.stx_dev_major, status.stx_dev_minor))
}

/// From the kernel's control filesystem, which root can reach even where it is not mounted.
fn abort_switch(connection: u32) -> rustix::io::Result<OwnedFd> {
    let (flags, mode) = (OFlags::WRONLY | OFlags::CLOEXEC, Mode::empty());
    let name = format!("{connection}/abort");
    rustix::fs::open(format!("/sys/fs/fuse/connections/{name}"), flags, mode).or_else(|_| {
        let control = fsopen("fusectl", FsOpenFlags::FSOPEN_CLOEXEC)?;
        fsconfig_create(&control)?;
        let root = fsmount(&control, FsMountFlags::FSMOUNT_CLOEXEC, MountAttrFlags::empty())?;
        rustix::fs::openat(root, name, flags, mode)
    })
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

pub(super) fn without_fuse(problem: String) -> Error {
    Error::new(ErrorKind::Io, format!("{problem} (zimg ls, cat and extract need no mount)"))
}

fn unmount_point(point: &Path, lazy: bool) -> Result<()> {
    if !is_root() {
        return fusermount::unmount(point, lazy);
    }
    let mut flags = UnmountFlags::NOFOLLOW;
    flags.set(UnmountFlags::DETACH, lazy);
    Ok(rustix::mount::unmount(point, flags).map_err(io::Error::from)?)
}

/// A shell that unmounts once the supervisor has vanished. Killing every zimg process spares it.
fn start_watchdog(point: &Path) -> Result<Child> {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", r#"read -r _; exec "$@" "$POINT""#, "auto_unmount"]);
    match is_root() {
        true => shell.args(["umount", "--lazy", "--internal-only", "--no-canonicalize"]),
        false => shell.arg(fusermount::program()?).arg("-uz"),
    };
    shell.env("POINT", point).env("PATH", "/usr/bin:/bin:/usr/sbin:/sbin").process_group(0);
    shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    shell.spawn().context("auto_unmount needs /bin/sh")
}

/// The canonical form of `path`, which must be a folder.
pub(crate) fn mount_point(path: &Path) -> Result<PathBuf> {
    let point = match path.canonicalize() {
        _ if rustix::fs::statfs(path).is_err_and(|errno| errno == Errno::NOTCONN) => {
            Err(invalid_input!("holds a dead mount; clear it with zimg umount"))
        }
        Ok(point) if !point.is_dir() => Err(invalid_input!("is not a folder")),
        found => found.map_err(Error::from),
    };
    point.context(format_args!("mount point {}", path.display()))
}

/// Unmounts the zimg mount at `path`, or that of the image at `path`.
pub(crate) fn unmount(path: &Path) -> Result<()> {
    let point = mountinfo::find(path)?;
    unmount_point(&point, false).context(format_args!("cannot unmount {}", point.display()))
}

/// Changes the generic flags of the zimg mount at `path`.
pub(crate) fn remount(path: &Path, options: &Options) -> Result<()> {
    let point = mountinfo::find(path)?;
    rustix::mount::mount_remount(&point, options.mount_flags, "")
        .context(format_args!("cannot remount {}", point.display()))
}
