//! Forking, signals and inherited descriptors.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use rustix::process::Pid;

/// The signals that ask a daemon to leave.
pub(crate) const STOP_SIGNALS: [i32; 3] = [libc::SIGTERM, libc::SIGINT, libc::SIGHUP];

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

/// Becomes readable when a stop signal arrives. While it lives, those signals do nothing else.
pub(crate) struct StopSignals(OwnedFd);

impl StopSignals {
    pub fn catch() -> io::Result<Self> {
        let signals = Self::mask(libc::SIG_BLOCK);
        // SAFETY: `signals` is an initialised set.
        match unsafe { libc::signalfd(-1, &signals, libc::SFD_CLOEXEC) } {
            -1 => Err(io::Error::last_os_error()),
            // SAFETY: the descriptor is new, so nothing else owns it.
            fd => Ok(Self(unsafe { OwnedFd::from_raw_fd(fd) })),
        }
    }

    /// Lets the signals end this process again.
    pub fn release(self) {
        Self::mask(libc::SIG_UNBLOCK);
    }

    fn mask(how: i32) -> libc::sigset_t {
        let mut set = MaybeUninit::uninit();
        // SAFETY: `sigemptyset` initialises the set before any other call reads it.
        unsafe {
            libc::sigemptyset(set.as_mut_ptr());
            for signal in STOP_SIGNALS {
                libc::sigaddset(set.as_mut_ptr(), signal);
            }
            libc::sigprocmask(how, set.as_ptr(), std::ptr::null_mut());
            set.assume_init()
        }
    }
}

impl AsFd for StopSignals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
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

/// The descriptors above 2 that this process was started with. Call it once, before opening any.
pub(crate) fn inherited_descriptors() -> Vec<OwnedFd> {
    // SAFETY: `F_GETFD` takes any number. It fails for the listing's own descriptor, now closed.
    let is_open = |fd: &RawFd| unsafe { libc::fcntl(*fd, libc::F_GETFD) } != -1;
    // SAFETY: each is open, and came from the parent process, so nothing here owns it.
    let own = |fd| unsafe { OwnedFd::from_raw_fd(fd) };
    open_descriptors().into_iter().filter(|fd| *fd > 2).filter(is_open).map(own).collect()
}

/// For a forked child that ends by [`exit_at_once`], and uses no other descriptor until then.
pub(crate) fn close_all_but<const N: usize>(kept: [BorrowedFd; N]) {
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
