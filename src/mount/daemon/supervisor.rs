//! The process that mounts and unmounts.

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, WaitOptions, WaitStatus, kill_process, waitpid};

use super::channel::{Channel, Message, Mounted};
use super::mount::{self, Mount};
use super::point::{Point, Target};
use super::watchdog::Watchdog;
use super::{kernel, server};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::host::terminal;
use crate::image::source::Source;
use crate::options::Options;
use crate::sys::process;
use crate::sys::signals::{STOP_SIGNALS, StopSignals};

/// How long files that are still open keep working after a stop signal.
const GRACE: Duration = Duration::from_millis(500);

/// Starts the server, mounts, calls `on_ready`, and returns once the mount is gone.
pub(super) fn run(
    files: Source,
    target: Target,
    options: &Options,
    on_ready: impl FnOnce(),
) -> Result<()> {
    let source = options.source_name.clone().unwrap_or_else(|| files.name.clone());
    let description = format!("{} on {}", files.name.display(), target.path().display());
    std::env::set_current_dir("/")?;
    let signals = StopSignals::catch()?;
    let (channel, server_end) = Channel::pair()?;
    let Some(server) = process::fork().context("cannot start the server")? else {
        drop((channel, target, on_ready));
        signals.release();
        if options.auto_unmount {
            // The watchdog acts when the supervisor dies, and must find no server left.
            let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
        }
        server::run(files, options, server_end);
    };
    drop((files, server_end));

    let mut supervisor = Supervisor {
        source,
        options,
        server,
        channel,
        signals,
        stage: Stage::Opening(target),
        mount: None,
        watchdog: None,
        was_ready: false,
    };
    let outcome = supervisor.watch(|| {
        tracing::info!("mounted {description}");
        on_ready();
    });
    let was_ready = supervisor.was_ready;
    let was_asked = matches!(supervisor.stage, Stage::Covered(_) | Stage::Leaving(_));
    let status = supervisor.clean_up();
    outcome?;
    match status.map(|status| (status.terminating_signal(), status.exit_status())) {
        Some((Some(signal), _)) if !was_asked && !STOP_SIGNALS.contains(&signal) => {
            Err(failure(format!("the server was ended by signal {signal}")))
        }
        Some((_, Some(status @ 1..))) if !was_asked => {
            Err(failure(format!("the server left with status {status}")))
        }
        _ if !was_ready => Err(failure("stopped before the mount was ready")),
        _ => Ok(()),
    }
}

struct Supervisor<'a> {
    source: PathBuf,
    options: &'a Options,
    server: Pid,
    channel: Channel,
    signals: StopSignals,
    stage: Stage,
    /// `None` throughout if the caller has mounted.
    mount: Option<Mount>,
    watchdog: Option<Watchdog>,
    was_ready: bool,
}

enum Stage {
    Opening(Target),
    Mounted(Option<Point>),
    Serving,
    /// It is to stop, but another mount is in the way. It serves on, and tries again then.
    Covered(Instant),
    /// The server has until then.
    Leaving(Instant),
}

enum Event {
    Message(Message),
    Signal,
    TimeUp,
    ServerGone,
}

impl Supervisor<'_> {
    /// Returns when the server has gone or must go.
    fn watch(&mut self, on_ready: impl FnOnce()) -> Result<()> {
        let mut on_ready = Some(on_ready);
        loop {
            match (self.next_event()?, &self.stage) {
                (Event::Message(Message::Log(level, line)), _) => {
                    crate::host::log::emit(level, line.as_bytes());
                }
                (Event::Message(Message::Waiting(bytes)), _) => terminal::show_wait(bytes),
                (Event::Message(Message::Failed(reason)), _) => return Err(failure(reason)),
                (Event::Message(Message::Opened), Stage::Opening(_)) => self.connect()?,
                (Event::Message(Message::Serving), Stage::Mounted(point)) => {
                    self.mount.iter().for_each(Mount::widen_read_ahead);
                    point.iter().for_each(Point::announce);
                    if !self.options.auto_unmount {
                        self.watchdog.iter_mut().for_each(Watchdog::spare_the_mount);
                    }
                    (self.stage, self.was_ready) = (Stage::Serving, true);
                    on_ready.take().into_iter().for_each(|on_ready| on_ready());
                }
                (Event::Message(Message::Idle), _) => {
                    self.mount.iter().for_each(Mount::unmount_if_unused);
                }
                (Event::Message(_), _) => return Err(failure("the server spoke out of turn")),
                (Event::Signal, Stage::Serving) | (Event::TimeUp, Stage::Covered(_)) => {
                    self.leave()
                }
                (Event::Signal, _) => {
                    self.stage = Stage::Leaving(Instant::now());
                    return Ok(());
                }
                (Event::TimeUp | Event::ServerGone, _) => return Ok(()),
            }
        }
    }

    /// Mounts if need be, and hands the connection to the server.
    fn connect(&mut self) -> Result<()> {
        let (connection, mounted) = match std::mem::replace(&mut self.stage, Stage::Mounted(None)) {
            Stage::Opening(Target::Folder(point)) => {
                let (mount, connection) = Mount::new(&self.source, &point, self.options)?;
                let mounted = Mounted { can_abort: mount.can_abort(), device: Some(mount.device) };
                (self.mount, self.stage) = (Some(mount), Stage::Mounted(Some(point)));
                self.watchdog = Some(Watchdog::start(
                    &mut self.mount,
                    &self.channel,
                    self.options.auto_unmount,
                )?);
                (connection, mounted)
            }
            Stage::Opening(Target::Connection(_, connection)) => {
                let device = kernel::device_of(&connection);
                (connection, Mounted { can_abort: false, device })
            }
            _ => return Ok(()),
        };
        self.channel.send_device(connection.as_fd(), mounted).context("the server has gone")
    }

    fn leave(&mut self) {
        if self.mount.as_ref().is_none_or(Mount::try_detach) {
            self.stage = Stage::Leaving(Instant::now() + GRACE);
            return;
        }
        if matches!(self.stage, Stage::Serving) {
            mount::warn_of_wait();
        }
        self.stage = Stage::Covered(Instant::now() + mount::RETRY);
    }

    fn next_event(&self) -> Result<Event> {
        // After one signal, another changes nothing.
        let (left, watched) = match self.stage {
            Stage::Covered(until) | Stage::Leaving(until) => {
                (Some(until.saturating_duration_since(Instant::now())), 1)
            }
            _ => (None, 2),
        };
        let timeout = left.and_then(|left| Timespec::try_from(left).ok());
        let mut sources =
            [PollFd::new(&self.channel, PollFlags::IN), PollFd::new(&self.signals, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut sources[..watched], timeout.as_ref()))
            .context("cannot wait for the server")?;
        Ok(match sources.map(|source| !source.revents().is_empty()) {
            [_, true] => Event::Signal,
            [true, _] if left != Some(Duration::ZERO) => {
                self.channel.receive().map_or(Event::ServerGone, Event::Message)
            }
            _ => Event::TimeUp,
        })
    }

    /// Leaves neither a server nor a dead mount, and returns how the server ended.
    fn clean_up(mut self) -> Option<WaitStatus> {
        // A process that is already leaving keeps its own status.
        let _ = kill_process(self.server, Signal::KILL);
        if self.mount.as_ref().is_some_and(|mount| !mount.can_abort()) {
            // Then only closing the connection ends it, and the watchdog holds a copy.
            self.watchdog = None;
        }
        self.mount.take().into_iter().for_each(Mount::remove);
        drop(self.watchdog);
        Some(waitpid(Some(self.server), WaitOptions::empty()).ok()??.1)
    }
}

fn failure(reason: impl Into<String>) -> Error {
    Error::new(ErrorKind::Io, reason)
}
