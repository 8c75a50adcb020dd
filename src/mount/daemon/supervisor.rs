//! The process that mounts and unmounts.

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

use super::channel::{Channel, Message, Mounted};
use super::mount::Mount;
use super::server;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::host::terminal;
use crate::image::source::Source;
use crate::options::Options;
use crate::sys::process::{self, STOP_SIGNALS, StopSignals};

/// How long files that are still open keep working after a stop signal.
const GRACE: Duration = Duration::from_millis(500);

/// Starts the server, mounts, calls `on_ready`, and returns once the mount is gone.
pub(super) fn run(
    files: Source,
    point: &Path,
    options: &Options,
    on_ready: impl FnOnce(),
) -> Result<()> {
    let source = files.name.clone();
    std::env::set_current_dir("/")?;
    let signals = StopSignals::catch()?;
    let (channel, server_end) = Channel::pair()?;
    let Some(server) = process::fork().context("cannot start the server")? else {
        drop((channel, on_ready));
        signals.release();
        if options.auto_unmount {
            // The watchdog acts when the supervisor dies, and must find no server left.
            let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
        }
        server::run(files, options, server_end);
    };
    drop((files, server_end));

    let mut supervisor =
        Supervisor { source, point, options, server, channel, signals, mount: None };
    let outcome = supervisor.watch(on_ready);
    let fatal_signal = supervisor.clean_up();
    match (outcome?, fatal_signal) {
        (Ending { asked: false, .. }, Some(signal)) if !STOP_SIGNALS.contains(&signal) => {
            Err(failure(format!("the server was ended by signal {signal}")))
        }
        (Ending { was_ready: false, .. }, _) => Err(failure("stopped before the mount was ready")),
        _ => Ok(()),
    }
}

struct Ending {
    was_ready: bool,
    /// Whether a stop signal brought it about.
    asked: bool,
}

struct Supervisor<'a> {
    source: PathBuf,
    point: &'a Path,
    options: &'a Options,
    server: Pid,
    channel: Channel,
    signals: StopSignals,
    mount: Option<Mount>,
}

enum Event {
    Message(Message),
    Stop,
    ServerGone,
}

impl Supervisor<'_> {
    /// Returns when the server has gone or must go.
    fn watch(&mut self, on_ready: impl FnOnce()) -> Result<Ending> {
        let mut on_ready = Some(on_ready);
        let mut deadline = None;
        loop {
            match (self.next_event(deadline)?, &self.mount) {
                (Event::Message(Message::Log(level, line)), _) => {
                    crate::host::log::emit(level, line.as_bytes());
                }
                (Event::Message(Message::Waiting(bytes)), _) => terminal::show_wait(bytes),
                (Event::Message(Message::Failed(reason)), _) => return Err(failure(reason)),
                (Event::Message(Message::Opened), None) => {
                    let (mount, device) = Mount::new(&self.source, self.point, self.options)?;
                    let mount = self.mount.insert(mount);
                    let mounted = Mounted { can_abort: mount.can_abort(), device: mount.device };
                    self.channel.send_device(device.as_fd(), mounted)?;
                }
                (Event::Message(Message::Serving), Some(mount)) => {
                    if let Some(on_ready) = on_ready.take() {
                        mount.widen_read_ahead();
                        tracing::info!(
                            "mounted {} on {}",
                            self.source.display(),
                            self.point.display()
                        );
                        on_ready();
                    }
                }
                (Event::Message(Message::Idle), Some(mount)) => mount.unmount_if_unused(),
                (Event::Message(_), _) => return Err(failure("the server spoke out of turn")),
                (Event::Stop, Some(mount)) if deadline.is_none() => {
                    mount.detach();
                    deadline = Some(Instant::now() + GRACE);
                }
                (Event::Stop, _) => {
                    return Ok(Ending { was_ready: on_ready.is_none(), asked: true });
                }
                (Event::ServerGone, _) => {
                    return Ok(Ending { was_ready: on_ready.is_none(), asked: deadline.is_some() });
                }
            }
        }
    }

    /// With a `deadline`, a signal has been seen already, and `Stop` means that time is up.
    fn next_event(&self, deadline: Option<Instant>) -> Result<Event> {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let timeout = left.and_then(|left| Timespec::try_from(left).ok());
        let mut sources =
            [PollFd::new(&self.channel, PollFlags::IN), PollFd::new(&self.signals, PollFlags::IN)];
        let watched = if deadline.is_some() { 1 } else { 2 };
        rustix::io::retry_on_intr(|| poll(&mut sources[..watched], timeout.as_ref()))
            .context("cannot wait for the server")?;
        let [has_message, has_signal] = sources.map(|source| !source.revents().is_empty());
        if has_signal || !has_message || left == Some(Duration::ZERO) {
            return Ok(Event::Stop);
        }
        Ok(self.channel.receive().map_or(Event::ServerGone, Event::Message))
    }

    /// Leaves neither a server nor a dead mount, and returns the signal that ended the server.
    fn clean_up(self) -> Option<i32> {
        // A process that is already leaving keeps its own status.
        let _ = kill_process(self.server, Signal::KILL);
        self.mount.iter().for_each(Mount::abort);
        let status = waitpid(Some(self.server), WaitOptions::empty()).ok().flatten();
        // A server ends well only after the unmount, when a new mount may have this one's place
        // and number. Even looking at that one would make it busy.
        if let Some(mount) =
            self.mount.filter(|_| status.and_then(|(_, s)| s.exit_status()) != Some(0))
        {
            mount.detach();
        }
        status?.1.terminating_signal()
    }
}

fn failure(reason: impl Into<String>) -> Error {
    Error::new(ErrorKind::Io, reason)
}
