//! The setuid helper through which an ordinary user mounts.

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::mount::MountFlags;

use crate::error::{Context, Error, ErrorKind, Result};
use crate::host::descriptors;
use crate::options::Options;

/// Searched after `PATH`, which mount(8) does not pass on.
const USUAL_FOLDERS: &str = "/run/wrappers/bin:/usr/bin:/bin:/usr/local/bin";

pub(super) fn without_fuse(problem: String) -> Error {
    Error::new(ErrorKind::Io, format!("{problem} (zimg ls, cat and extract need no mount)"))
}

fn program() -> Result<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(std::env::split_paths(USUAL_FOLDERS));
    let mut candidates = folders.map(|folder| folder.join("fusermount3"));
    candidates.find(|program| program.is_absolute() && program.is_file()).ok_or_else(|| {
        without_fuse("only root can mount without fusermount3; install the fuse3 package".into())
    })
}

pub(super) fn mount(source: &Path, point: &Path, options: &Options) -> Result<OwnedFd> {
    let mut list = vec!["ro,nosuid,nodev,subtype=zimg".to_owned()];
    let flags = [
        (MountFlags::NOEXEC, "noexec"),
        (MountFlags::NOATIME, "noatime"),
        (MountFlags::NOSYMFOLLOW, "nosymfollow"),
    ];
    let set = flags.into_iter().filter(|(flag, _)| options.mount_flags.contains(*flag));
    list.extend(set.map(|(_, name)| name.into()).chain(options.access_options()));
    let mut list = format!("{},fsname=", list.join(",")).into_bytes();
    for byte in source.as_os_str().as_bytes() {
        list.extend(matches!(byte, b',' | b'\\').then_some(b'\\').into_iter().chain([*byte]));
    }

    // The helper sends the descriptor over a socket, which is simplest to hand it as its input.
    let (ours, theirs) = UnixStream::pair()?;
    let mut command = Command::new(program()?);
    command.arg("-o").arg(OsString::from_vec(list)).arg("--").arg(point);
    command.env("_FUSE_COMMFD", "0").stdin(OwnedFd::from(theirs));
    run(command).map_err(|error| match error.to_string() {
        said if said.contains("'nosymfollow'") => {
            Error::new(ErrorKind::Io, "nosymfollow needs a newer fusermount3 (3.17.1), or root")
        }
        said if options.allow_root && said.contains("allow_other") => error.context("allow_root"),
        _ => error,
    })?;
    descriptors::receive(ours, &mut [0])?
        .1
        .ok_or_else(|| Error::new(ErrorKind::Io, "fusermount3 sent no device"))
}

pub(super) fn unmount(point: &Path, lazy: bool) -> Result<()> {
    let mut command = Command::new(program()?);
    command.args([if lazy { "-uz" } else { "-u" }, "--"]).arg(point);
    run(command)
}

fn run(mut command: Command) -> Result<()> {
    let output = command.output().context("cannot run fusermount3")?;
    if output.status.success() {
        return Ok(());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    Err(Error::new(ErrorKind::Io, complaint.lines().collect::<Vec<_>>().join("; ")))
}
