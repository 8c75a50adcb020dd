//! Finding a zimg mount in the kernel's table.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use super::mount::TYPE;
use crate::error::{Context, Result, invalid_input};

const TABLE: &str = "/proc/self/mountinfo";

struct Line {
    point: PathBuf,
    is_zimg: bool,
    source: PathBuf,
}

/// The place of the zimg mount that is at `path`, or that serves the image at `path`.
pub(super) fn find(path: &Path) -> Result<PathBuf> {
    // The root of a dead mount cannot be examined, but its parent can.
    let by_parent = || Some(path.with_file_name(".").canonicalize().ok()?.join(path.file_name()?));
    let wanted = path.canonicalize().or_else(|error| by_parent().ok_or(error));
    let wanted = wanted.context(path.display())?;
    let table = std::fs::read(TABLE).context(TABLE)?;
    let lines: Vec<_> = table.split(|byte| *byte == b'\n').filter_map(parse).collect();
    let by_source = lines.iter().rfind(|line| line.is_zimg && line.source == wanted);
    let point = by_source.map_or(&wanted, |line| &line.point);
    match lines.iter().rfind(|line| line.point == *point) {
        Some(topmost) if topmost.is_zimg => Ok(point.clone()),
        _ => Err(invalid_input!("{}: not a zimg mount", path.display())),
    }
}

fn parse(line: &[u8]) -> Option<Line> {
    let mut fields = line.split(|byte| *byte == b' ');
    let point = unescape(fields.nth(4)?);
    fields.find(|field| *field == b"-")?;
    Some(Line {
        point,
        is_zimg: fields.next()? == TYPE.as_bytes(),
        source: unescape(fields.next()?),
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
