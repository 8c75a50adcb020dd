//! The kernel's table of mounts.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use hashbrown::HashSet;
use rustix::fs::{AtFlags, CWD, StatxFlags};

use crate::error::{Context, Result};

pub(super) const TYPE: &str = "fuse.zimg";

const TABLE: &str = "/proc/self/mountinfo";

/// A major and a minor number. All places of one mount share it, and a later mount may get it.
pub(super) type Device = (u32, u32);

/// One place at which a zimg mount shows.
#[derive(Default)]
pub(super) struct Place {
    pub device: Device,
    pub point: PathBuf,
    pub source: PathBuf,
    /// Those of the place, and those of the filesystem.
    pub options: Vec<String>,
    /// Whether another mount lies on it or inside it.
    pub carries_another: bool,
}

impl Place {
    /// Whether its path leads to it.
    pub fn is_in_sight(&self) -> bool {
        device_at(&self.point).is_ok_and(|device| device == self.device)
    }

    /// Whether unmounting its path would take this mount, and no other.
    pub fn is_free(&self) -> bool {
        !self.carries_another && self.is_in_sight()
    }
}

/// Asks the server nothing, so it works before there is one and after it has died.
pub(super) fn device_at(point: &Path) -> io::Result<Device> {
    let flags = AtFlags::STATX_DONT_SYNC | AtFlags::NO_AUTOMOUNT | AtFlags::SYMLINK_NOFOLLOW;
    let status = rustix::fs::statx(CWD, point, flags, StatxFlags::empty())?;
    Ok((status.stx_dev_major, status.stx_dev_minor))
}

/// The places of all zimg mounts, the newest first.
pub(super) fn places() -> Result<Vec<Place>> {
    let table = std::fs::read(TABLE).context(TABLE)?;
    let lines = table.rsplit(|byte| *byte == b'\n');
    let lines: Vec<Vec<_>> = lines.map(|line| line.split(|byte| *byte == b' ').collect()).collect();
    let parents = lines.iter().filter_map(|fields| fields.get(1).copied()).collect();
    Ok(lines.iter().filter_map(|fields| parse(fields, &parents)).collect())
}

fn parse(fields: &[&[u8]], parents: &HashSet<&[u8]>) -> Option<Place> {
    let [id, _, device, _, point, flags, .., kind, source, options] = *fields else { return None };
    let (major, minor) = str::from_utf8(device).ok()?.split_once(':')?;
    let device = (major.parse().ok()?, minor.parse().ok()?);
    let options = [flags, options].into_iter().flat_map(|list| list.split(|byte| *byte == b','));
    (kind == TYPE.as_bytes()).then(|| Place {
        device,
        point: unescape(point),
        source: unescape(source),
        options: options.map(|option| String::from_utf8_lossy(option).into()).collect(),
        carries_another: parents.contains(id),
    })
}

/// The kernel writes awkward bytes as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|byte| *byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at(piece.len().min(3));
        bytes.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}
