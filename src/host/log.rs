//! Where `tracing` events go: to standard error, to the system log, or to the supervisor.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;

use parking_lot::RwLock;
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

use crate::text::printable;

type Sink = Box<dyn Fn(Level, &str) + Send + Sync>;

/// Standard error, until it is set.
static SINK: RwLock<Option<Sink>> = RwLock::new(None);

/// Logs events of the level that `ZIMG_LOG` names, or else warnings, and with `verbose` notes too.
pub(crate) fn start(verbose: bool) {
    let asked = std::env::var("ZIMG_LOG").ok().and_then(|level| level.parse().ok());
    tracing_subscriber::fmt()
        .with_max_level(asked.unwrap_or(if verbose { Level::INFO } else { Level::WARN }))
        .without_time()
        .with_target(false)
        .with_level(false)
        .with_writer(Lines)
        .init();
    // A panic is contained and reported as an error, so this adds only its place.
    std::panic::set_hook(Box::new(|panic| tracing::info!("{panic}")));
}

pub(crate) fn redirect(sink: impl Fn(Level, &str) + Send + Sync + 'static) {
    *SINK.write() = Some(Box::new(sink));
}

/// Sends later lines to the journal or syslog, each after `subject`.
pub(crate) fn redirect_to_syslog(subject: String) {
    const DAEMON_FACILITY: u8 = 3 << 3;
    let subject = printable(subject);
    redirect(move |level, message| {
        let severity = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let (priority, process) = (DAEMON_FACILITY | severity, std::process::id());
        let line = format!("<{priority}>zimg[{process}]: {subject}: {message}");
        // A new socket for each line outlives a restart of the logger, and never waits for it.
        if let Ok(socket) = UnixDatagram::unbound() {
            let _ = socket.set_nonblocking(true);
            let _ = socket.send_to(line.as_bytes(), "/dev/log");
        }
    });
}

/// Writes one line, whatever bytes `message` holds.
pub(crate) fn emit(level: Level, message: &[u8]) {
    let message = printable(message);
    match &*SINK.read() {
        Some(sink) => sink(level, &message),
        None => {
            let tag = if level == Level::WARN { "warning: " } else { "" };
            let _ = io::stderr().write_all(format!("zimg: {tag}{message}\n").as_bytes());
        }
    }
}

struct Lines;

/// Takes a whole event in one write.
struct Line(Level);

impl MakeWriter<'_> for Lines {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line(Level::INFO)
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Line {
        Line(*event.level())
    }
}

impl Write for Line {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        emit(self.0, event.trim_ascii());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
