//! Signals that would end the process.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};

use libc::*;

/// The signals that ask a daemon to leave.
pub(crate) const STOP_SIGNALS: [i32; 4] = [SIGTERM, SIGINT, SIGHUP, SIGQUIT];

/// Those that end a process all the same, and come from outside it.
const OTHER_FATAL: [i32; 8] =
    [SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM, SIGPROF, SIGXCPU, SIGIO, SIGPWR];

/// Makes a write past `ulimit -f` fail like any other, instead of ending the process.
pub(crate) fn survive_file_size_limit() {
    // SAFETY: ignoring a signal installs no handler.
    unsafe { signal(SIGXFSZ, SIG_IGN) };
}

/// Becomes readable when a fatal signal arrives. While it lives, those signals do nothing else.
pub(crate) struct StopSignals(OwnedFd);

impl StopSignals {
    pub fn catch() -> io::Result<Self> {
        let signals = Self::mask(SIG_BLOCK);
        // SAFETY: `signals` is an initialised set.
        match unsafe { signalfd(-1, &signals, SFD_CLOEXEC) } {
            -1 => Err(io::Error::last_os_error()),
            // SAFETY: the descriptor is new, so nothing else owns it.
            fd => Ok(Self(unsafe { OwnedFd::from_raw_fd(fd) })),
        }
    }

    /// Lets the signals end this process again.
    pub fn release(self) {
        Self::mask(SIG_UNBLOCK);
    }

    fn mask(how: i32) -> sigset_t {
        // What the caller left ignored, as nohup does, stays so. But a daemon must be stoppable,
        // and a script's `&` ignores SIGINT unasked.
        let all = STOP_SIGNALS.into_iter().chain(OTHER_FATAL);
        let heeded =
            all.filter(|signal| matches!(*signal, SIGTERM | SIGINT) || !is_ignored(*signal));
        let mut set = MaybeUninit::uninit();
        // SAFETY: `sigemptyset` initialises the set before any other call reads it.
        unsafe {
            sigemptyset(set.as_mut_ptr());
            for signal in heeded {
                sigaddset(set.as_mut_ptr(), signal);
            }
            sigprocmask(how, set.as_ptr(), std::ptr::null_mut());
            set.assume_init()
        }
    }
}

impl AsFd for StopSignals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn is_ignored(signal: i32) -> bool {
    let mut action = MaybeUninit::<sigaction>::zeroed();
    // SAFETY: the call changes nothing but `action`, for which zeros are valid too.
    unsafe {
        sigaction(signal, std::ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction == SIG_IGN
    }
}
