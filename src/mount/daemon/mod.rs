//! The two processes behind a mount.
//!
//! The *server* parses the image and answers the kernel, confined. The *supervisor* parses nothing
//! and keeps the right to mount: it reports readiness, relays the server's log, and unmounts when
//! it is told to or when the server dies.

mod channel;
mod fusermount;
mod mount;
mod mountinfo;
mod server;
mod supervisor;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{PipeWriter, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;

pub(crate) use mount::{mount_point, remount, unmount};

use crate::error::{Context, Result};
use crate::image::source::Source;
use crate::options::Options;
use crate::sys::process;

/// Mounts the image at `point`, and returns after the unmount.
pub(crate) fn run_in_foreground(files: Source, point: &Path, options: &Options) -> Result<()> {
    supervisor::run(files, point, options, notify_systemd)
}

/// Returns in two processes. The caller learns whether the mount answers; if it does not, the
/// daemon has returned the reason. The daemon returns `true` after the unmount.
pub(crate) fn run_detached(files: Source, point: &Path, options: &Options) -> Result<bool> {
    let (mut ready_reader, ready_writer) = std::io::pipe()?;
    let Some(daemon) = process::fork().context("cannot start the daemon")? else {
        drop(ready_reader);
        return supervisor::run(files, point, options, || detach(point, ready_writer))
            .map(|()| true);
    };
    drop(ready_writer);
    let is_ready = ready_reader.read_exact(&mut [0]).is_ok();
    if !is_ready {
        let _ = rustix::process::waitpid(Some(daemon), rustix::process::WaitOptions::empty());
    }
    Ok(is_ready)
}

/// Comes only after mounting: autofs holds up anyone outside its daemon's process group.
fn detach(point: &Path, mut ready: PipeWriter) {
    let _ = rustix::process::setsid();
    crate::host::log::redirect_to_syslog(point.display().to_string());
    silence_standard_streams();
    let _ = ready.write_all(&[1]);
}

/// They are not closed, since a later descriptor would then take their place.
fn silence_standard_streams() {
    if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
        let _ = rustix::stdio::dup2_stdin(&null);
        let _ = rustix::stdio::dup2_stdout(&null);
        let _ = rustix::stdio::dup2_stderr(&null);
    }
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
