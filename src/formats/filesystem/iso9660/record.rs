//! Directory records, and the two ways of writing a time.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::tree::Timestamp;

pub(super) const SECTOR: u64 = 2048;

const DIRECTORY: u8 = 0x02;
const ASSOCIATED: u8 = 0x04;
const MORE_EXTENTS: u8 = 0x80;

/// Numbers are stored in both byte orders, and only the first is trusted.
#[derive(Clone, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Stored {
    len: u8,
    attribute_blocks: u8,
    extent: [U32; 2],
    data_len: [U32; 2],
    time: [u8; 7],
    flags: u8,
    interleave: [u8; 2],
    volume: [u8; 4],
    name_len: u8,
    /// The name, a pad byte if its length is even, and the system use area.
    rest: [u8; 255 - FIXED_LEN],
}

const FIXED_LEN: usize = 33;

#[derive(Clone)]
pub(super) struct Record {
    pub at: u64,
    stored: Stored,
}

impl Record {
    pub fn read(bytes: &Bytes, at: u64) -> Result<Self> {
        Self::read_unless_padding(bytes, at)?
            .ok_or_else(|| corrupt!("the directory record at byte {at} is missing"))
    }

    /// The record at `at`, or if only padding follows, the first one of a later sector before `end`.
    pub fn first_from(bytes: &Bytes, mut at: u64, end: u64) -> Result<Option<Self>> {
        while at < end {
            if let Some(record) = Self::read_unless_padding(bytes, at)? {
                return Ok(Some(record));
            }
            at = (at + 1).next_multiple_of(SECTOR);
        }
        Ok(None)
    }

    fn read_unless_padding(bytes: &Bytes, at: u64) -> Result<Option<Self>> {
        let len = usize::from(bytes.read_struct::<u8>(at)?);
        if len == 0 {
            return Ok(None);
        }
        let mut stored: Stored = zerocopy::FromZeros::new_zeroed();
        bytes.read_metadata(at, &mut stored.as_mut_bytes()[..len])?;
        if len < FIXED_LEN + usize::from(stored.name_len.max(1)) {
            return Err(corrupt!("the directory record at byte {at} is too short for its name"));
        }
        Ok(Some(Self { at, stored }))
    }

    pub fn end(&self) -> u64 {
        self.at + u64::from(self.stored.len)
    }

    pub fn name(&self) -> &[u8] {
        &self.stored.rest[..self.stored.name_len.into()]
    }

    pub fn system_use(&self) -> &[u8] {
        let rest = &self.stored.rest[..usize::from(self.stored.len) - FIXED_LEN];
        rest.get(usize::from(self.stored.name_len | 1)..).unwrap_or_default()
    }

    /// Where the data starts, in bytes.
    pub fn start(&self, block_size: u64) -> u64 {
        let Stored { extent: [extent, _], attribute_blocks, .. } = self.stored;
        (u64::from(extent) + u64::from(attribute_blocks)) * block_size
    }

    pub fn data_len(&self) -> u64 {
        self.stored.data_len[0].into()
    }

    /// A date that makes no sense counts as 1970.
    pub fn time(&self) -> Timestamp {
        short_time(&self.stored.time).unwrap_or_default()
    }

    pub fn is_directory(&self) -> bool {
        self.stored.flags & DIRECTORY != 0
    }

    pub fn is_dot(&self) -> bool {
        self.is_directory() && self.name() == [0]
    }

    pub fn is_dot_or_dot_dot(&self) -> bool {
        matches!(self.name(), [0 | 1])
    }

    /// Whether this is the resource fork of another file, whose name it has.
    pub fn is_associated(&self) -> bool {
        self.stored.flags & ASSOCIATED != 0
    }

    pub fn has_more_extents(&self) -> bool {
        self.stored.flags & (MORE_EXTENTS | DIRECTORY) == MORE_EXTENTS
    }

    pub fn is_interleaved(&self) -> bool {
        !self.stored.interleave.contains(&0)
    }
}

/// Seven binary fields.
pub(super) fn short_time(stamp: &[u8]) -> Option<Timestamp> {
    let [year, rest @ .., zone] = *stamp.first_chunk::<7>()?;
    Timestamp::from_civil(1900 + i16::from(year), rest, 0, minutes_east(zone))
}

/// Sixteen digits and a zone.
pub(super) fn long_time(stamp: &[u8]) -> Option<Timestamp> {
    let (digits, [zone, ..]) = stamp.split_at_checked(16)? else { return None };
    let pair = |index: usize| str::from_utf8(&digits[2 * index..][..2]).ok()?.parse::<u8>().ok();
    let year = i16::from(pair(0)?) * 100 + i16::from(pair(1)?);
    let rest = [pair(2)?, pair(3)?, pair(4)?, pair(5)?, pair(6)?];
    let nanos = u32::from(pair(7).unwrap_or(0)) * 10_000_000;
    Timestamp::from_civil(year, rest, nanos, minutes_east(*zone))
}

/// As in Linux, a zone more than 13 hours away is ignored.
fn minutes_east(quarter_hours: u8) -> i32 {
    match i32::from(quarter_hours as i8) {
        zone @ -52..=52 => zone * 15,
        _ => 0,
    }
}
