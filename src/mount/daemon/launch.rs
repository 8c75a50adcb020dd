//! Starting the supervisor, and telling whoever waits that the mount is ready.

use std::io::{PipeWriter, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use rustix::process::{Signal, WaitOptions, set_parent_process_death_signal, waitpid};

use super::point::Target;
use super::supervisor;
use crate::error::{Context, Error, ErrorKind, Result};
use crate::image::source::Source;
use crate::options::Options;
use crate::sys::process;

/// Mounts the image, and returns after the unmount.
pub(crate) fn run_in_foreground(files: Source, target: Target, options: &Options) -> Result<()> {
    supervisor::run(files, target, options, notify_systemd)
}

/// Returns in two processes. The caller learns whether the mount answers; if it does not, the
/// daemon has returned the reason. The daemon returns `true` after the unmount.
pub(crate) fn run_detached(files: Source, target: Target, options: &Options) -> Result<bool> {
    let (mut ready_reader, ready_writer) = std::io::pipe()?;
    let Some(daemon) = process::fork().context("cannot start the daemon")? else {
        drop(ready_reader);
        // A command that was stopped must not mount later.
        let _ = set_parent_process_death_signal(Some(Signal::TERM));
        let subject = target.path().display().to_string();
        return supervisor::run(files, target, options, || detach(subject, ready_writer))
            .map(|()| true);
    };
    drop((ready_writer, target));
    if ready_reader.read_exact(&mut [0]).is_ok() {
        return Ok(true);
    }
    let status = waitpid(Some(daemon), WaitOptions::empty()).ok().flatten();
    match status.and_then(|(_, status)| status.terminating_signal()) {
        Some(signal) => {
            Err(Error::new(ErrorKind::Io, format!("the daemon was ended by signal {signal}")))
        }
        None => Ok(false),
    }
}

/// Comes only after mounting: autofs holds up anyone outside its daemon's process group.
fn detach(subject: String, mut ready: PipeWriter) {
    let _ = set_parent_process_death_signal(None);
    crate::host::log::redirect_to_syslog(subject);
    process::leave_terminal();
    let _ = ready.write_all(&[1]);
}

fn notify_systemd() {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(&name),
    };
    let send = |address| UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address);
    if let Err(error) = address.and_then(send) {
        tracing::warn!("cannot tell systemd that the mount is ready: {error}");
    }
}
