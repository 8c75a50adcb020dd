//! The tracks of an optical disc.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::json;
use zerocopy::FromBytes;
use zerocopy::little_endian::{I32, I64, U16, U64};

use super::crc::{CRC64, check_crc};
use super::index::{self, Id, Index};
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::formats::cd::track;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Audio,
    /// Data that is not in CD sectors.
    Plain,
    Mode1,
    /// Of either form, which goes by the sector.
    Mode2,
}

#[derive(Clone)]
pub(super) struct Track {
    pub number: u8,
    pub mode: Mode,
    /// With the pregap, but for any part of it before sector 0.
    pub sectors: Range<u64>,
    pub pregap: u64,
    pub session: u8,
    pub isrc: Option<String>,
    pub control: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct StoredTrack {
    number: u8,
    mode: u8,
    first: I64,
    last: I64,
    pregap: I64,
    session: u8,
    isrc: [u8; 12],
    _isrc_end: u8,
    control: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct StoredPoint {
    track: U16,
    index: U16,
    sector: I32,
}

impl Track {
    fn new(stored: &StoredTrack, sector_count: u64) -> Result<Self> {
        let mode = match stored.mode {
            0 => Mode::Audio,
            1 => Mode::Plain,
            2 => Mode::Mode1,
            3..=5 => Mode::Mode2,
            other => return Err(corrupt!("track {} has the unknown type {other}", stored.number)),
        };
        let clamped = |sector: i64| u64::try_from(sector).unwrap_or(0).min(sector_count);
        let has_isrc = stored.isrc.iter().all(u8::is_ascii_alphanumeric);
        Ok(Self {
            number: stored.number,
            mode,
            sectors: clamped(stored.first.get())..clamped(stored.last.get().saturating_add(1)),
            pregap: stored.pregap.get().try_into().unwrap_or(0),
            session: stored.session,
            isrc: has_isrc.then(|| stored.isrc.map(char::from).iter().collect()),
            control: stored.control,
        })
    }

    /// The mode that a cue sheet gives it.
    pub fn disc_mode(&self) -> track::Mode {
        match self.mode {
            Mode::Audio => track::Mode::Audio,
            Mode::Plain | Mode::Mode1 => track::Mode::Mode1,
            Mode::Mode2 => track::Mode::Mode2,
        }
    }

    pub fn facts(&self) -> serde_json::Value {
        let mode = match self.mode {
            Mode::Audio => "audio",
            Mode::Plain => "data",
            Mode::Mode1 => "mode 1",
            Mode::Mode2 => "mode 2",
        };
        json!({
            "number": self.number,
            "session": self.session,
            "type": mode,
            "first_sector": self.sectors.start,
            "sectors": self.sectors.end - self.sectors.start,
        })
    }
}

/// The tracks that have sectors, in their order on the disc. There is always one.
pub(super) fn read(file: &Bytes, index: &Index, sector_count: u64) -> Result<Vec<Track>> {
    let stored = read_list::<StoredTrack>(file, index, index::TRACKS, 6)?;
    let tracks = stored.iter().map(|stored| Track::new(stored, sector_count));
    let mut tracks = tracks.collect::<Result<Vec<_>>>()?;
    tracks.retain(|track| !track.sectors.is_empty());
    tracks.sort_by_key(|track| track.sectors.start);
    if tracks.is_empty() {
        let (mode, sectors) = (Mode::Plain, 0..sector_count);
        tracks.push(Track {
            number: 1,
            mode,
            sectors,
            pregap: 0,
            session: 1,
            isrc: None,
            control: 0,
        });
    }
    Ok(tracks)
}

/// The sector of each index point from sector 0 up, by track and index. Only version 1 has them.
pub(super) fn read_points(file: &Bytes, index: &Index) -> Result<BTreeMap<(u16, u16), u64>> {
    let stored = read_list::<StoredPoint>(file, index, index::INDEX_POINTS, 14)?;
    let point = |point: &StoredPoint| {
        Some(((point.track.get(), point.index.get()), point.sector.get().try_into().ok()?))
    };
    Ok(stored.iter().filter_map(point).collect())
}

/// The entries of a block that has their count at byte 4, and their CRC just before them.
fn read_list<T: FromBytes>(file: &Bytes, index: &Index, id: Id, crc_at: u64) -> Result<Vec<T>> {
    let Some(at) = index.find_any(id) else { return Ok(Vec::new()) };
    let block = file.slice(at, u64::MAX);
    if !block.has_magic(0, &id)? {
        return Err(corrupt!("it is not at byte {at}"));
    }
    let count = usize::from(block.read_struct::<U16>(4)?);
    let entries = block.read_vec(crc_at + 8, count * size_of::<T>())?;
    check_crc(block.read_struct::<U64>(crc_at)?.get(), crc_fast::checksum(CRC64, &entries))?;
    entries.chunks_exact(size_of::<T>()).map(|entry| entry.struct_at(0)).collect()
}
