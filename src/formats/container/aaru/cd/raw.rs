//! All the sectors of a CD, rebuilt to 2352 bytes.

use std::sync::Arc;

use super::super::sectors::{Fit, Sectors};
use super::super::tracks::{Mode, Track};
use super::parts::{Parts, Recipe};
use crate::bytes::{Block, Bytes, Decoder, Map, Run};
use crate::error::{Result, corrupt};
use crate::formats::cd::sector::{self, Kind, PREFIX, SUBHEADER};

const SECTOR: u64 = sector::LEN as u64;

/// Without `parts`, all the tracks must be audio.
pub(super) fn open(
    sectors: &Arc<Sectors>,
    tracks: Vec<Track>,
    parts: Option<Parts>,
) -> Result<Bytes> {
    let padded = sectors.joined(sectors.count(), Fit::Pad(SECTOR))?;
    let Some(parts) = parts else { return Ok(padded) };
    let len = padded.len();
    let raw = RawSectors { sectors: sectors.clone(), padded, tracks, parts };
    Ok(Bytes::from_map(raw, len, sectors.file.cache()))
}

/// Each data sector is an encoded block of its own, so that damage spreads to no other.
struct RawSectors {
    sectors: Arc<Sectors>,
    /// The stored bytes of each sector, at the offset of the raw one.
    padded: Bytes,
    tracks: Vec<Track>,
    parts: Parts,
}

impl RawSectors {
    fn slot(&self, number: u64) -> u64 {
        self.sectors.table.slot_of(number)
    }

    /// The mode in which a sector that is not stored whole was taken apart.
    fn mode(&self, number: u64) -> Result<Mode> {
        let later = self.tracks.partition_point(|track| track.sectors.start <= number);
        let before = later.checked_sub(1).map(|index| &self.tracks[index]);
        if let Some(track) = before.filter(|track| track.sectors.contains(&number)) {
            return Ok(track.mode);
        }
        // Between tracks, only a sector that has a prefix was taken apart, and the prefix tells how.
        Ok(match self.parts.prefixes.recipe(self.slot(number))? {
            Recipe::Generate(Kind::Form1 | Kind::Form2) => Mode::Mode2,
            Recipe::LeaveZero => Mode::Plain,
            _ => before.or(self.tracks.get(later)).map_or(Mode::Plain, |track| track.mode),
        })
    }

    fn is_unread(&self, number: u64) -> bool {
        matches!(self.parts.prefixes.recipe(self.slot(number)), Ok(Recipe::LeaveZero))
    }

    fn write_prefix(&self, number: u64, mode: Mode, out: &mut [u8]) -> Result<()> {
        let prefixes = &self.parts.prefixes;
        match prefixes.recipe(self.slot(number))? {
            Recipe::LeaveZero => {}
            Recipe::Generate(_) => {
                sector::write_prefix(out, number, if mode == Mode::Mode1 { 1 } else { 2 });
            }
            Recipe::Copy { record } => prefixes.records.read(record, &mut out[PREFIX])?,
        }
        Ok(())
    }

    /// Puts the stored bytes in place, after any subheader, and returns where they end.
    fn write_body(&self, number: u64, mode: Mode, stored: &[u8], out: &mut [u8]) -> Result<usize> {
        let start = match (mode, stored.len()) {
            (Mode::Mode1, sector::USER_DATA) | (_, sector::MODE_2_BODY) => PREFIX.end,
            (Mode::Mode2, len) if SUBHEADER.end + len <= sector::LEN => {
                // A sector that could not be read needs none, and so all may be absent.
                match self.parts.subheaders.read(self.slot(number), &mut out[SUBHEADER]) {
                    Err(_) if self.is_unread(number) && stored.iter().all(|byte| *byte == 0) => {}
                    outcome => outcome?,
                }
                SUBHEADER.end
            }
            (_, len) => return Err(corrupt!("{len} bytes do not fit the track's mode")),
        };
        out[start..][..stored.len()].copy_from_slice(stored);
        Ok(start + stored.len())
    }

    fn write_suffix(&self, number: u64, mode: Mode, body_end: usize, out: &mut [u8]) -> Result<()> {
        let suffixes = &self.parts.suffixes;
        let recipe = suffixes.recipe(self.slot(number))?;
        let kind = match recipe {
            Recipe::Generate(kind) => kind,
            _ if mode == Mode::Mode1 => Kind::Mode1,
            _ => Kind::of_mode_2(&out[SUBHEADER]),
        };
        if (kind == Kind::Mode1) != (mode == Mode::Mode1) || body_end < kind.suffix_start() {
            return Err(corrupt!("the sector's suffix does not fit its stored bytes"));
        }
        match recipe {
            Recipe::LeaveZero => {}
            Recipe::Generate(_) => sector::write_suffix(out, kind),
            Recipe::Copy { record } => {
                suffixes.records.read(record, &mut out[kind.suffix_start()..])?
            }
        }
        Ok(())
    }
}

impl Map for RawSectors {
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let (number, skip) = (offset / SECTOR, offset % SECTOR);
        let as_stored = |count: u64| Run::Stored {
            below: &self.padded,
            at: offset,
            len: count * SECTOR - skip,
        };
        Ok(match self.sectors.locate(number, 1)? {
            (_, Some(stored)) if stored.size < SECTOR => match self.mode(number)? {
                Mode::Audio | Mode::Plain => as_stored(1),
                Mode::Mode1 | Mode::Mode2 => {
                    let (below, at) = (&self.padded, offset - skip);
                    Block { below, at, stored_len: stored.size, len: SECTOR, decoder: self }
                        .run_from(skip)
                }
            },
            _ => as_stored(self.sectors.locate(number, (skip + want).div_ceil(SECTOR))?.0),
        })
    }
}

impl Decoder for RawSectors {
    fn name(&self) -> &'static str {
        "AaruFormat sector"
    }

    fn decode(&self, at: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        let number = at / SECTOR;
        let mode = self.mode(number)?;
        out.fill(0);
        self.write_prefix(number, mode, out)?;
        match self.write_body(number, mode, stored, out)? {
            sector::LEN => Ok(()),
            body_end => self.write_suffix(number, mode, body_end, out),
        }
    }
}
