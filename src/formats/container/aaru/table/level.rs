//! One table: a root, a subtable, or the table of a CD's prefixes or suffixes.

use std::ops::Range;

use super::super::payload::Payload;
use super::header::{Header, Layout, little_endian};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};

/// What an entry says of its sector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in super::super) struct Status(pub u8);

impl Status {
    pub const NOT_DUMPED: Self = Self(0);
    pub const DUMPED: Self = Self(1);
    pub const WITH_ERRORS: Self = Self(2);
    pub const SOUND_MODE_1: Self = Self(3);
    pub const SOUND_FORM_1: Self = Self(4);
    pub const SOUND_FORM_2: Self = Self(5);
    pub const SOUND_FORM_2_WITHOUT_EDC: Self = Self(6);

    /// Whether the entry points to the sector's bytes. Those not named above are twin, unrecorded,
    /// encrypted and decrypted.
    pub fn is_stored(self) -> bool {
        (1..=10).contains(&self.0)
    }
}

#[derive(Clone, Copy)]
pub(in super::super) struct Entry {
    pub status: Status,
    pub pointer: u64,
}

pub(in super::super) struct Level {
    pub(super) header: Header,
    entries: Bytes,
}

impl Level {
    pub fn open(file: &Bytes, at: u64) -> Result<Self> {
        let header = Header::read(file, at)?;
        Ok(Self { header, entries: header.payload.bytes(file, at) })
    }

    pub fn payload(&self) -> Payload {
        self.header.payload
    }

    pub(super) fn entry(&self, index: u64) -> Result<Entry> {
        self.scan(index..index.saturating_add(1), |stored| self.parse(stored))
    }

    /// As [`entry`](Self::entry), but keeps the entry's page in the cache. A CD sector draws on so many
    /// tables that a small cache would otherwise decode them all again for each.
    pub fn entry_by_page(&self, index: u64) -> Result<Entry> {
        let stored = &mut [0; 8][..self.header.entry_len];
        self.entries.read_metadata(index.saturating_mul(stored.len() as u64), stored)?;
        Ok(self.parse(stored))
    }

    /// Shows `visit` the stored entries of `range`, where they lie in the cache.
    pub(super) fn scan<T>(&self, range: Range<u64>, visit: impl FnOnce(&[u8]) -> T) -> Result<T> {
        let Header { entry_count, entry_len, .. } = self.header;
        if range.end > entry_count {
            return Err(corrupt!("a table of {entry_count} entries needs {}", range.end));
        }
        let len = (range.end - range.start) as usize * entry_len;
        self.entries.with_range(range.start * entry_len as u64, len, &mut Vec::new(), visit)
    }

    pub(super) fn parse_all(&self, stored: &[u8]) -> impl Iterator<Item = Entry> {
        stored.chunks_exact(self.header.entry_len).map(|stored| self.parse(stored))
    }

    fn parse(&self, stored: &[u8]) -> Entry {
        let value = little_endian(stored);
        let pointer_bits = match (self.header.layout, stored.len()) {
            (Layout::Version1, 8) => {
                let status = if value == 0 { Status::NOT_DUMPED } else { Status::DUMPED };
                return Entry { status, pointer: value };
            }
            (Layout::Version1 | Layout::Draft, len) => 8 * (len - 1),
            (Layout::Current | Layout::Early, _) => 60,
        };
        let status = Status((value >> pointer_bits) as u8);
        Entry { status, pointer: value & ((1 << pointer_bits) - 1) }
    }
}
