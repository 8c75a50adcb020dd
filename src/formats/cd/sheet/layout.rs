//! From what a sheet says, and how long its files are, to the tracks of a disc.

use std::sync::Arc;

use super::super::stored::{Sectors, Shape};
use super::super::track::{FIRST_SESSION_GAP, LATER_SESSION_GAP, Mode, Track, USUAL_PREGAP};
use super::super::{dump, wave};
use super::files::Finder;
use super::listed::{self, Encoding, Listed, at_line};
use crate::bytes::{Bytes, Cache, Extents};
use crate::error::{Error, Result, corrupt};
use crate::formats::neighbourhood::Neighbourhood;
use crate::text::printable;

pub(super) struct Layout {
    pub tracks: Vec<Track>,
    /// One for each track.
    pub origins: Vec<Origin>,
    pub flaw: Option<Error>,
}

/// Where the index 1 of a track is stored.
#[derive(Clone)]
pub(super) struct Origin {
    pub file: Vec<u8>,
    pub start: u64,
    pub bytes_left: u64,
}

/// A byte of one of the sheet's files.
#[derive(Clone, Copy, Default)]
struct Place {
    file: usize,
    byte: u64,
}

/// Where a track's stored pregap starts, and where the rest does.
#[derive(Clone, Copy)]
struct Bounds {
    pregap: Place,
    body: Place,
}

struct File {
    /// Its sectors, from the first. They cannot be read where the file is missing.
    bytes: Bytes,
    is_present: bool,
    /// Whether it is known how many sectors of the disc it stands for.
    has_known_len: bool,
}

struct Builder {
    listed: Listed,
    files: Vec<File>,
}

impl Layout {
    pub fn new(
        mut listed: Listed,
        neighbourhood: &Neighbourhood,
        cache: &Arc<Cache>,
    ) -> Result<Self> {
        let first_data = listed.tracks.iter().position(|track| track.mode != Mode::Audio);
        match listed.cut_short_by.take() {
            Some(error) if first_data.is_none() => return Err(error),
            None if listed.tracks.is_empty() => {
                return Err(corrupt!("no line of it is a track; it may be quoted or reflowed"));
            }
            error => listed.cut_short_by = error,
        }
        let finder = Finder::new(neighbourhood, listed.files.len());
        let files = (0..listed.files.len()).map(|file| open(&listed, file, &finder, cache));
        let mut builder = Builder { files: files.collect(), listed };
        builder.correct_shapes();
        let bounds = builder.bounds();
        builder.check_lengths(&bounds);
        if let Some(first_data) = first_data {
            builder.check_readable(first_data, bounds[first_data].body)?;
        }
        builder.finish(&bounds)
    }
}

fn open(listed: &Listed, index: usize, finder: &Finder, cache: &Arc<Cache>) -> File {
    let listed::File { line, name, encoding, skip } = &listed.files[index];
    let holds_data = listed.tracks.iter().any(|track| {
        track.mode != Mode::Audio
            && track.indexes.iter().any(|at| at.file == index && at.number > 0)
    });
    let bytes = finder.find(name).and_then(|file| match encoding {
        Encoding::Other if !holds_data => {
            wave::samples(&file).map_err(|error| error.context(printable(name)))
        }
        _ => Ok(file.slice(*skip, file.len().saturating_sub(*skip))),
    });
    let is_present = bytes.is_ok();
    let bytes = bytes.unwrap_or_else(|error| {
        Bytes::unreadable(error.context(format_args!("line {line}")), u64::MAX, cache)
    });
    File { bytes, is_present, has_known_len: is_present }
}

impl Builder {
    /// A sheet that was written for a `.bin` is often kept for the `.iso` made from it.
    fn correct_shapes(&mut self) {
        for track in self.listed.tracks.iter_mut().filter(|track| track.mode != Mode::Audio) {
            if let Some(listed::Index { file, sector: 0, .. }) = track.index_1()
                && let bytes = &self.files[file].bytes
                && !dump::has_volume_at(bytes, track.shape, 0)
                && let Some(shape) = dump::shape_by_volume(bytes)
            {
                let (line, stated, found) = (track.line, track.shape.stride, shape.stride);
                tracing::warn!(
                    "line {line} of the sheet says sectors of {stated} bytes; they have {found}"
                );
                track.shape = shape;
            }
        }
    }

    /// Times count sectors, whose size may differ from track to track.
    fn bounds(&self) -> Vec<Bounds> {
        let mut bounds = Vec::new();
        let (mut place, mut sector, mut previous) = (Place::default(), 0, None);
        for track in &self.listed.tracks {
            let (mut pregap, mut body) = (None, place);
            for index in &track.indexes {
                let is_new_file = previous.is_none() || index.file != place.file;
                if is_new_file {
                    (place, sector) = (Place { file: index.file, byte: 0 }, 0);
                }
                // What lies before a file's first index goes on from the file before, if it can.
                let own = (track.mode, track.shape);
                if is_new_file && previous != Some(own) {
                    pregap.get_or_insert(place);
                    previous = Some(own);
                }
                let (_, shape): (Mode, Shape) = previous.replace(own).unwrap_or(own);
                place.byte += (index.sector - sector) * shape.stride;
                sector = index.sector;
                pregap.get_or_insert(place);
                if index.number == 1 {
                    body = place;
                }
            }
            bounds.push(Bounds { pregap: pregap.unwrap_or(body), body });
        }
        bounds
    }

    fn check_lengths(&mut self, bounds: &[Bounds]) {
        let mut flaws = Vec::new();
        for (number, file) in self.files.iter_mut().enumerate().filter(|(_, file)| file.is_present)
        {
            let listed::File { line, name, encoding, .. } = &self.listed.files[number];
            let (name, len) = (printable(name), file.bytes.len());
            let tracks = self.listed.tracks.iter().zip(bounds);
            let (mut past_end, mut partial) = (None, None);
            for (track, Bounds { pregap, body }) in tracks {
                let Some(from) = [body, pregap].into_iter().find(|at| at.file == number) else {
                    continue;
                };
                let stride = track.shape.stride;
                let first = track.index_1().map_or(0, |at| at.sector);
                let indexes = track.indexes.iter().filter(|index| index.file == number);
                let is_past_end = |index: &&listed::Index| match index.number {
                    0 => pregap.byte > len,
                    _ if body.file == number => body.byte + (index.sector - first) * stride >= len,
                    _ => false,
                };
                past_end =
                    past_end.or(indexes.into_iter().find(is_past_end).map(|index| index.line));
                partial = Some(stride).filter(|stride| len.saturating_sub(from.byte) % stride != 0);
            }
            let flaw = match (past_end, partial) {
                (Some(line), _) => {
                    at_line(line, format_args!("the index lies past the end of {name}"))
                }
                (_, Some(stride)) if *encoding != Encoding::Other => at_line(
                    *line,
                    format_args!("{name} is no whole number of sectors of {stride} bytes"),
                ),
                _ => continue,
            };
            file.has_known_len = false;
            flaws.push(flaw);
        }
        let first = flaws.into_iter().next().filter(|_| self.listed.cut_short_by.is_none());
        self.listed.flaw = self.listed.flaw.take().or(first);
    }

    /// Any other file may be missing, and fail only what needs it.
    fn check_readable(&self, track: usize, body: Place) -> Result<()> {
        let (file, name) = (&self.files[body.file], &self.listed.files[body.file].name);
        if !file.is_present {
            return file.bytes.read_at(0, &mut [0]);
        }
        if !file.bytes.holds(body.byte, 1) {
            let line = self.listed.tracks[track].index_1();
            let flaw = format_args!(
                "the index lies past the end of {}, which may be truncated",
                printable(name)
            );
            return Err(at_line(line.map_or(0, |index| index.line), flaw));
        }
        Ok(())
    }

    /// The sectors from `from` to `to`, or to the end of the last file that an index lies in.
    fn sectors(&self, from: Place, to: Option<Place>, track: &listed::Track) -> Result<Sectors> {
        let (mut joined, stride) = (Extents::default(), track.shape.stride);
        let last = to.map_or(track.indexes[track.indexes.len() - 1].file, |to| to.file);
        for (number, file) in self.files.iter().enumerate().take(last + 1).skip(from.file) {
            let start = if number == from.file { from.byte } else { 0 };
            let len = match to {
                Some(to) if to.file == number => to.byte - start,
                _ if file.is_present
                    && start <= file.bytes.len()
                    && (start < file.bytes.len() || file.has_known_len) =>
                {
                    file.bytes.len() - start
                }
                // Something must be there to fail.
                _ => stride,
            };
            joined.push(file.bytes.slice(start, len))?;
        }
        let is_swapped = track.mode == Mode::Audio
            && self.listed.files[from.file].encoding == Encoding::BigEndian;
        let joined = joined.finish(self.files[from.file].bytes.cache());
        Ok(Sectors::new(joined, Shape { is_swapped, ..track.shape }))
    }

    fn finish(mut self, bounds: &[Bounds]) -> Result<Layout> {
        let (mut tracks, mut origins) = (Vec::<Track>::new(), Vec::new());
        let mut overlap = None;
        for (index, (listed, own)) in self.listed.tracks.iter().zip(bounds).enumerate() {
            let pregap = self.sectors(own.pregap, Some(own.body), listed)?;
            let body =
                self.sectors(own.body, bounds.get(index + 1).map(|next| next.pregap), listed)?;
            let (session, start) = match tracks.last_mut() {
                // The usual pregap of the first track lies before sector 0.
                None => (
                    1,
                    listed
                        .start
                        .unwrap_or(pregap.count() + listed.pregap.saturating_sub(USUAL_PREGAP)),
                ),
                Some(previous) => {
                    let shares_file = bounds[index - 1].body.file == own.pregap.file;
                    let before = &self.listed.tracks[index - 1];
                    let start = follow(previous, before, listed, pregap.count(), shares_file);
                    if start < previous.sectors().end {
                        overlap.get_or_insert((listed.line, listed.number));
                        previous.body =
                            previous.body.slice(0..start.saturating_sub(previous.start));
                    }
                    (
                        previous.session.saturating_add(listed.opens_session.into()),
                        start.max(previous.start),
                    )
                }
            };
            let unknowns =
                self.files[..own.body.file].iter().filter(|file| !file.has_known_len).count();
            let unknowns_before = match tracks.last() {
                _ if listed.start.is_some() => 0,
                Some(previous)
                    if self.files[bounds[index - 1].body.file..own.body.file]
                        .iter()
                        .all(|file| file.has_known_len) =>
                {
                    previous.unknowns_before
                }
                _ => unknowns,
            };
            let (number, mode) = (listed.number, listed.mode);
            tracks.push(Track { number, session, mode, start, pregap, body, unknowns_before });
            origins.push(self.origin(own.body));
        }
        if let Some((line, number)) = overlap {
            self.listed
                .note(line, format_args!("track {number} starts before the one above has ended"));
        }
        self.warn_of_lost_data(&tracks);
        // The lines that were not read may tell of a gap.
        if let (Some(_), Some(last)) = (&self.listed.cut_short_by, tracks.last_mut()) {
            last.body = last.body.slice(0..dump::first_leap(&last.body));
        }
        Ok(Layout { tracks, origins, flaw: self.listed.cut_short_by.or(self.listed.flaw) })
    }

    fn origin(&self, body: Place) -> Origin {
        let (listed, file) = (&self.listed.files[body.file], &self.files[body.file]);
        let len = if file.is_present { file.bytes.len() } else { 0 };
        Origin {
            file: listed.name.clone(),
            start: listed.skip + body.byte,
            bytes_left: len.saturating_sub(body.byte),
        }
    }

    /// Else an older session would be shown without a word.
    fn warn_of_lost_data(&self, tracks: &[Track]) {
        for track in tracks.iter().filter(|track| track.is_data()) {
            if let Err(error) = track.body.bytes().together(0, 1) {
                tracing::warn!("data track {} of the sheet cannot be read: {error}", track.number);
            }
        }
    }
}

/// The start of the track `next`, which has so many sectors of stored `pregap`. If what lies between two
/// sessions is stored, it is taken off the end of `previous`, which the sheet lists as `before`.
fn follow(
    previous: &mut Track,
    before: &listed::Track,
    next: &listed::Track,
    pregap: u64,
    shares_file: bool,
) -> u64 {
    let end = previous.sectors().end;
    let start = end + before.postgap + next.pregap + pregap;
    if next.start.is_some() || !next.opens_session {
        return next.start.unwrap_or(start);
    }
    let gap = if previous.session == 1 { FIRST_SESSION_GAP } else { LATER_SESSION_GAP };
    if !shares_file || start - previous.start < gap - USUAL_PREGAP {
        return start.max(end + gap);
    }
    let first = before.index_1().map_or(0, |index| index.sector);
    let len = before.lead_out.and_then(|lead_out| lead_out.checked_sub(first));
    if let Some(len) =
        len.filter(|len| (previous.start + len + gap).abs_diff(start) <= 2 * USUAL_PREGAP)
    {
        previous.body = previous.body.slice(0..len.min(previous.body.count()));
    }
    start
}
