//! Forking, and the descriptors that a process is left with.

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::FileExt;

use rustix::process::Pid;

/// Gives the child's id to the parent, and `None` to the child. The command line forks before it
/// starts any thread.
pub(crate) fn fork() -> io::Result<Option<Pid>> {
    // Whoever started this process may have left SIGCHLD ignored, which discards exit statuses.
    // SAFETY: the default disposition installs no handler.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
    // SAFETY: the process has one thread, so the child inherits no lock that another holds.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        id => Ok(Pid::from_raw(id)),
    }
}

/// Ends a forked child without running what its parent registered for exit.
pub(crate) fn exit_at_once(status: i32) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(status) }
}

/// Starts a session, and gives up the standard streams. They are not closed, since a later
/// descriptor would then take their place.
pub(crate) fn leave_terminal() {
    let _ = rustix::process::setsid();
    if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
        let _ = rustix::stdio::dup2_stdin(&null);
        let _ = rustix::stdio::dup2_stdout(&null);
        let _ = rustix::stdio::dup2_stderr(&null);
    }
}

/// Changes the name and the command line that `ps` and `pkill` see, in a forked child that has no
/// more use for its arguments.
pub(crate) fn rename(name: &CStr) {
    const ARGUMENTS_FIELD: usize = 47;
    let _ = rustix::thread::set_name(name);
    let status = std::fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let mut bounds = status.split(' ').skip(ARGUMENTS_FIELD).map(str::parse::<u64>);
    if let (Some(Ok(start)), Some(Ok(end))) = (bounds.next(), bounds.next())
        && let Ok(memory) = File::options().write(true).open("/proc/self/mem")
    {
        let mut line = name.to_bytes().to_vec();
        line.resize(end.saturating_sub(start + 1) as usize, 0);
        let _ = memory.write_all_at(&line, start);
    }
}

/// A copy of the descriptor with this number, if there is one.
pub(crate) fn duplicate(number: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: the call takes any number, and leaves that descriptor as it is.
    match unsafe { libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 3) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: the descriptor is new, so nothing else owns it.
        copy => Ok(unsafe { OwnedFd::from_raw_fd(copy) }),
    }
}

/// Gives the calling thread a copy of the descriptor table, without `descriptor`. That thread must
/// open nothing afterwards.
pub(crate) fn close_for_this_thread(descriptor: BorrowedFd) -> io::Result<()> {
    // SAFETY: the copy keeps every number's meaning. Nothing is opened here later, so the closed
    // number is never given out again, and using it merely fails.
    match unsafe {
        libc::unshare(libc::CLONE_FILES) == 0 && libc::close(descriptor.as_raw_fd()) == 0
    } {
        true => Ok(()),
        false => Err(io::Error::last_os_error()),
    }
}

/// The descriptors above 2 that this process was started with. Call it once.
pub(crate) fn inherited_descriptors() -> Vec<OwnedFd> {
    // SAFETY: `F_GETFD` takes any number. What this process opens has `FD_CLOEXEC`, which no
    // inherited descriptor can have.
    let is_inherited = |fd: &RawFd| unsafe { libc::fcntl(*fd, libc::F_GETFD) } == 0;
    // SAFETY: each is open, and came from the parent process, so nothing here owns it.
    let own = |fd| unsafe { OwnedFd::from_raw_fd(fd) };
    open_descriptors().into_iter().filter(|fd| *fd > 2).filter(is_inherited).map(own).collect()
}

/// For a forked child that ends by [`exit_at_once`], and uses no other descriptor until then.
pub(crate) fn close_all_but(kept: &[BorrowedFd]) {
    for fd in open_descriptors() {
        if kept.iter().all(|kept| kept.as_raw_fd() != fd) {
            // SAFETY: whatever owns the descriptor is never used or dropped in this process.
            unsafe { libc::close(fd) };
        }
    }
}

fn open_descriptors() -> Vec<RawFd> {
    let entries = std::fs::read_dir("/proc/self/fd").into_iter().flatten();
    entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()).collect()
}
