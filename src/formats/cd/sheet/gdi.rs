//! The `.gdi` of a Dreamcast's GD-ROM: a count, and a line for each track and its file.

use super::super::sector;
use super::super::stored::Shape;
use super::super::track::{HIGH_DENSITY_START, Mode};
use super::listed::{Encoding, File, Index, Listed, at_line};
use super::text::{Line, Text};
use crate::error::Result;

/// The bit of a track's control field that marks data.
const DATA: u32 = 4;

struct Fields<'a> {
    number: u8,
    start: u32,
    mode: Mode,
    shape: Shape,
    name: &'a [u8],
    skip: u64,
}

/// A sheet that has been garbled counts too if it is named like one, so that its refusal can say where.
pub(super) fn is_sheet(text: &Text, is_named: bool) -> bool {
    let mut lines = text.lines();
    let Some(first) = lines.next() else { return false };
    is_named || count(first).is_some() && lines.next().and_then(fields).is_some()
}

pub(super) fn parse(text: &Text) -> Listed {
    let mut listed = Listed::default();
    listed.cut_short_by = add_tracks(text, &mut listed).err();
    listed
}

fn add_tracks(text: &Text, listed: &mut Listed) -> Result<()> {
    let mut lines = text.lines();
    let Some(first) = lines.next() else { return Ok(()) };
    let count =
        count(first).ok_or_else(|| at_line(first.number, "expected the number of tracks"))?;
    let mut previous_start = 0;
    for line in lines {
        let form = "expected a track's number, sector, type, sector size, file and offset";
        let (fields, line) = (fields(line), line.number);
        let Fields { number, start, mode, shape, name, skip } =
            fields.ok_or_else(|| at_line(line, form))?;
        let (start, file) = (u64::from(start), listed.files.len());
        if start < previous_start {
            return Err(at_line(line, format_args!("track {number} starts before the one above")));
        }
        listed.add_file(File {
            line,
            name: name.into(),
            encoding: Encoding::LittleEndian,
            skip,
        })?;
        let track = listed.add_track(line, number, mode, shape)?;
        track.opens_session = previous_start < HIGH_DENSITY_START && start >= HIGH_DENSITY_START;
        track.start = Some(start);
        track.indexes.push(Index { line, number: 1, file, sector: 0 });
        previous_start = start;
    }
    if usize::from(count) != listed.tracks.len() {
        let found = listed.tracks.len();
        listed.note(first.number, format_args!("it promises {count} tracks, and {found} follow"));
    }
    Ok(())
}

fn count(mut line: Line) -> Option<u8> {
    line.word().parse().ok().filter(|_| line.word().is_empty())
}

fn fields(mut line: Line<'_>) -> Option<Fields<'_>> {
    let mut number = || line.word().parse::<u32>().ok();
    let (track, start, control) = (number()?, number()?, number()?);
    let shape = Shape::of_stride(number()?.into())?;
    let mode = match shape.size {
        sector::LEN if control & DATA == 0 => Mode::Audio,
        _ if control & DATA == 0 => return None,
        sector::LEN | sector::USER_DATA => Mode::Mode1,
        _ => Mode::Mode2,
    };
    let name = line.name()?;
    // Some writers note a negative offset that they have applied already.
    let skip = match &line.word()[..] {
        "" => 0,
        offset => offset.parse::<i32>().ok()?.try_into().unwrap_or(0),
    };
    Some(Fields { number: track.try_into().ok()?, start, mode, shape, name, skip })
}
