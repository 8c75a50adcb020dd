//! The process that tidies up after a supervisor that was killed. It has another name, so that
//! killing every zimg process spares it.

use std::io::{PipeWriter, Read, Write};
use std::os::fd::AsFd;

use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

use super::channel::Channel;
use super::mount::Mount;
use crate::error::{Context, Result};
use crate::sys::process;

pub(super) struct Watchdog {
    id: Pid,
    /// Closes when the supervisor dies.
    leash: PipeWriter,
}

impl Watchdog {
    /// Only in the watchdog is `mount` taken.
    pub fn start(mount: &mut Option<Mount>, server: &Channel, auto_unmount: bool) -> Result<Self> {
        let (mut orders, leash) = std::io::pipe()?;
        if let Some(id) = process::fork().context("cannot start the watchdog")? {
            return Ok(Self { id, leash });
        }
        drop(leash);
        process::rename(c"mount-watchdog");
        process::leave_terminal();
        let Some(mut mount) = mount.take() else { process::exit_at_once(0) };
        let standard = [rustix::stdio::stdin(), rustix::stdio::stdout(), rustix::stdio::stderr()];
        let own = [orders.as_fd(), server.as_fd()];
        process::close_all_but(&[&standard[..], &own, &mount.descriptors()].concat());

        if orders.read_to_end(&mut Vec::new()).is_ok_and(|len| len > 0) {
            if !mount.can_abort() {
                // This merely closes a copy of the connection.
                mount.abort();
            }
            while server.receive().is_some() {}
            // A server that is killed in the middle of a push would leave its readers hanging.
            mount.abort();
            drop(mount);
        } else {
            if auto_unmount && !mount.can_abort() {
                // The server dies a moment after the supervisor. Until then the mount answers, and
                // would be taken for a later one.
                mount.abort();
                while server.receive().is_some() {}
            }
            mount.remove();
        }
        process::exit_at_once(0)
    }

    /// From now on, the mount is to outlive the supervisor.
    pub fn spare_the_mount(&mut self) {
        let _ = self.leash.write_all(&[1]);
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        let _ = kill_process(self.id, Signal::KILL);
        let _ = waitpid(Some(self.id), WaitOptions::empty());
    }
}
