//! A dump of raw sectors without a sheet. Its sectors must say what tracks it has.

use std::ops::Range;

use serde_json::json;

use super::disc::Disc;
use super::sector::{self, Kind};
use super::stored::{Sectors, Shape};
use super::track::{self, Mode, Track, USUAL_PREGAP};
use super::volume::Volume;
use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer, RawFile};
use crate::options::{Options, Session};

const FORMAT: &str = "raw cd sectors";
const RAW_SHAPES: [Shape; 3] = [Shape::WHOLE, Shape::MODE_2_BODY, Shape::WITH_SUBCODE];

/// A track's own file may begin with its pregap, of two seconds as a rule, and three after audio.
const LONGEST_PREGAP: u64 = 4 * USUAL_PREGAP;

/// A volume's descriptors have ended by this sector of its track.
const HEAD: u64 = 32;

const LAST_TRACK: usize = 99;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    // A dump serves no files, so a folder shows it as it is.
    if input.headers_only {
        return Ok(None);
    }
    let (bytes, mut options) = (&input.bytes, input.options.clone());
    let asked = u64::from(options.session_sector);
    let shape = RAW_SHAPES.into_iter().find(|shape| has_volume_at(bytes, *shape, asked));
    let Some(found) = shape.or_else(|| shape_by_prefixes(bytes)) else { return Ok(None) };
    let count = bytes.len() / found.stride;
    let sectors = Sectors::new(bytes.slice(0, count * found.stride), found);
    let pregap = (0..=LONGEST_PREGAP).find(|start| has_volume_at(bytes, found, *start));
    let tracks = tracks_of(&sectors, pregap.unwrap_or(0));
    if shape.is_some() && asked > 0 {
        count_from_disc(&mut options, &tracks);
    }
    let disc = Disc::open(tracks, &Input { options: &options, bytes: bytes.clone(), ..*input })?;
    let facts = StoredSectors { shape: found, count };
    Ok(Some(Box::new(Dump { disc, facts })))
}

/// Whether ISO 9660 or UDF starts at sector `start` of `bytes`, if they have this shape.
pub(super) fn has_volume_at(bytes: &Bytes, shape: Shape, start: u64) -> bool {
    let data_starts: &[u64] = match shape.size {
        sector::LEN => &[16, 24],
        sector::MODE_2_BODY => &[8],
        _ => &[0],
    };
    data_starts.iter().any(|data_start| {
        let magic = bytes.read_struct::<[u8; 5]>((start + 16) * shape.stride + data_start + 1);
        matches!(magic.as_ref(), Ok(b"CD001" | b"BEA01"))
    })
}

/// The shape in which `bytes` have a filesystem at their start.
pub(super) fn shape_by_volume(bytes: &Bytes) -> Option<Shape> {
    let mut shapes = [Shape::USER_DATA].into_iter().chain(RAW_SHAPES);
    shapes.find(|shape| has_volume_at(bytes, *shape, 0))
}

/// For a dump that starts with a pregap, or has some other filesystem.
fn shape_by_prefixes(bytes: &Bytes) -> Option<Shape> {
    [Shape::WHOLE, Shape::WITH_SUBCODE].into_iter().find(|shape| {
        let head = Sectors::new(bytes.slice(0, (LONGEST_PREGAP + HEAD) * shape.stride), *shape);
        [0, USUAL_PREGAP, USUAL_PREGAP * 3 / 2]
            .iter()
            .any(|at| head.confirmed_number(*at).is_some())
    })
}

/// `sbsector=` has led to a volume as a sector of the file, which need not start at the disc's start.
fn count_from_disc(options: &mut Options, tracks: &[Track]) {
    let mut left = u64::from(options.session_sector);
    for track in tracks {
        let (pregap, count) = (track.pregap.count(), track.pregap.count() + track.body.count());
        if left < count {
            let sector = (track.start + left).saturating_sub(pregap);
            (options.session, options.session_sector) = (Session::AtSector, sector as u32);
            return;
        }
        left -= count;
    }
}

/// A data track wherever the addresses leap, and one track for any sound at the end.
fn tracks_of(sectors: &Sectors, pregap: u64) -> Vec<Track> {
    let (mut tracks, count) = (Vec::new(), sectors.count());
    let data_end = end_of_data(sectors, (pregap + HEAD).min(count)..count);
    let (mut first, mut pregap) = (0, pregap);
    while first < data_end {
        let rest = sectors.slice(first + pregap..data_end);
        let is_last = tracks.len() + 2 >= LAST_TRACK;
        let end = if is_last { data_end } else { first + pregap + first_leap(&rest) };
        let (number, start) = (tracks.len() as u8 + 1, first + pregap);
        tracks.push(Track::new(number, mode_of(&rest), start, &sectors.slice(first..end), pregap));
        (first, pregap) = (end, 0);
    }
    if data_end < count {
        let number = tracks.len() as u8 + 1;
        tracks.push(Track::new(number, Mode::Audio, data_end, &sectors.slice(data_end..count), 0));
    }
    track::place_by_addresses(&mut tracks);
    tracks
}

/// What the sectors of a data track say that it is.
pub(super) fn mode_of(sectors: &Sectors) -> Mode {
    let kind = |index: u64| {
        let at = index * sectors.shape.stride;
        Kind::of(&sectors.bytes().read_struct::<[u8; sector::SUBHEADER.end]>(at).ok()?)
    };
    match sectors.shape.size {
        sector::USER_DATA => Mode::Mode1,
        sector::LEN if kind(16).or_else(|| kind(0)).is_none_or(|kind| kind == Kind::Mode1) => {
            Mode::Mode1
        }
        _ => Mode::Mode2,
    }
}

/// Where in `within` sound starts that goes on to the end.
fn end_of_data(sectors: &Sectors, within: Range<u64>) -> u64 {
    if sectors.shape.size != sector::LEN {
        return within.end;
    }
    // A few sectors are tried, as a drive fills those that it cannot read with zeros.
    let is_sound = |index: u64| {
        let tried = [0, 1, 16, USUAL_PREGAP, 10 * USUAL_PREGAP].map(|further| index + further);
        tried.into_iter().all(|index| sectors.claimed_number(index).is_none())
    };
    first_where(within, is_sound)
}

/// How many of `sectors` come before the first that lies further on the disc than in the file.
pub(super) fn first_leap(sectors: &Sectors) -> u64 {
    let lead = |index: u64| Some(sectors.confirmed_number(index)? as i64 - index as i64);
    let Some(own) = lead(16).or_else(|| lead(0)) else { return sectors.count() };
    let has_leapt = |index| lead(index).is_some_and(|lead| lead > own);
    match sectors.count().saturating_sub(2) {
        last if has_leapt(last) => first_where(1..last + 1, has_leapt),
        _ => sectors.count(),
    }
}

/// The start of the end of `range` throughout which `holds`.
fn first_where(mut range: Range<u64>, holds: impl Fn(u64) -> bool) -> u64 {
    if range.is_empty() || !holds(range.end - 1) {
        return range.end;
    }
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        if holds(middle) { range.end = middle } else { range.start = middle + 1 }
    }
    range.start
}

struct Dump {
    disc: Disc,
    facts: StoredSectors,
}

impl Layer for Dump {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Medium { raw_files: Vec::new(), medium: self.disc.medium() })
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let mut facts = self.facts.facts()?;
        self.disc.add_facts(&mut facts);
        Ok(facts)
    }

    fn verify(&self, audit: &mut Audit) {
        self.disc.verify(Covers::AllData, audit);
    }

    fn tracks(&self) -> Option<Result<Vec<RawFile>>> {
        Some(self.disc.track_files())
    }

    fn cd_volume(&self) -> Option<&Volume> {
        self.disc.volume.as_ref()
    }
}

/// What `zimg info` says of a file of raw sectors. A sheet lists it after itself.
pub(super) struct StoredSectors {
    pub shape: Shape,
    pub count: u64,
}

impl Layer for StoredSectors {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Medium { raw_files: Vec::new(), medium: None })
    }

    fn facts(&self) -> Result<serde_json::Value> {
        Ok(json!({"sector_size": self.shape.stride, "sectors": self.count}))
    }
}
