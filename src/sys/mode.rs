//! Changing a mode without following a symlink.

use std::ffi::CString;
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::fs::Mode;
use rustix::io::Errno;

/// New in Linux 6.6. The `libc` crate has its number for only some architectures.
pub(crate) const SYS_FCHMODAT2: libc::c_long = libc::SYS_clone3 + 17;

pub(crate) fn set_without_following(
    folder: BorrowedFd,
    name: &[u8],
    mode: Mode,
) -> Result<(), Errno> {
    let name = CString::new(name).map_err(|_| Errno::INVAL)?;
    let (folder, flags) = (folder.as_raw_fd(), libc::AT_SYMLINK_NOFOLLOW);
    // SAFETY: the call only reads `name`, which ends with a NUL and outlives it.
    match unsafe { libc::syscall(SYS_FCHMODAT2, folder, name.as_ptr(), mode.bits(), flags) } {
        0 => Ok(()),
        _ => Err(Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)),
    }
}
