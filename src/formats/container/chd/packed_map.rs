//! The compressed map of version 5: the type of every hunk, and then the fields of every hunk.
//!
//! It can be read only from its start. So one pass keeps the types, and notes how to take up the fields
//! again at each page. A DVD's map then takes a megabyte of memory, and not twenty.

use crc_fast::Digest;

use super::header::Header;
use super::huffman::{Bits, Code};
use super::hunk::{CRC_16, Crc, Hunk};
use crate::bytes::{Bytes, Fields, Weigh};
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::limits::Limit;

const MAP_BYTES: Limit = Limit::new("bytes in a CHD's compressed map", 256 << 20);

const HEADER_LEN: u64 = 16;
const PAGE_HUNKS: usize = 256;

/// Types 0 to 3 are the codecs.
const UNCOMPRESSED: u8 = 4;
const COPY: u8 = 5;
const PARENT: u8 = 6;
const SHORT_RUN: u8 = 7;
const LONG_RUN: u8 = 8;
const COPY_SAME: u8 = 9;
const COPY_NEXT: u8 = 10;
const PARENT_OWN_PLACE: u8 = 11;
const PARENT_SAME: u8 = 12;
const PARENT_NEXT: u8 = 13;

pub(super) struct PackedMap {
    bits: Bytes,
    first_hunk_at: u64,
    crc: u16,
    length_bits: u8,
    copy_bits: u8,
    parent_bits: u8,
    hunk_count: usize,
    hunk_size: u64,
    unit_size: u64,
}

/// What the fields of the next hunk depend on.
#[derive(Clone, Copy, Default)]
struct Cursor {
    bit: usize,
    stored_at: u64,
    last_copy: u64,
    last_unit: u64,
}

struct Outline {
    types: Vec<u8>,
    /// Before each page, and after the last.
    cursors: Vec<Cursor>,
}

impl Weigh for Outline {
    fn weight(&self) -> usize {
        self.types.weight() + self.cursors.weight()
    }
}

impl PackedMap {
    /// Reads only the map's header.
    pub fn open(file: &Bytes, header: &Header) -> Result<Self> {
        let stored: [u8; HEADER_LEN as usize] = file.read_struct(header.map_at)?;
        let (at, len) = (header.map_at + HEADER_LEN, MAP_BYTES.check(stored.be32(0)?)? as u64);
        if !file.holds(at, len) {
            return Err(corrupt!("truncated: it passes the end of the file"));
        }
        let [.., length_bits, copy_bits, parent_bits, _] = stored;
        if length_bits > 32 || copy_bits.max(parent_bits) > 48 {
            return Err(corrupt!("its fields are too wide"));
        }
        Ok(Self {
            bits: file.slice(at, len),
            first_hunk_at: stored.be64(4)? >> 16,
            crc: stored.be16(10)?,
            length_bits,
            copy_bits,
            parent_bits,
            hunk_count: header.hunk_count() as usize,
            hunk_size: header.hunk_size,
            unit_size: header.unit_size,
        })
    }

    pub fn hunk(&self, number: u64) -> Result<Hunk> {
        let page = number as usize / PAGE_HUNKS;
        let hunks = self.bits.cached("CHD map page", page as u64, || self.read_page(page))?;
        Ok(hunks[number as usize % PAGE_HUNKS])
    }

    fn read_page(&self, page: usize) -> Result<Vec<Hunk>> {
        let outline = self.bits.cached("CHD map", 0, || self.read_outline())?;
        let (mut cursor, end) = (outline.cursors[page], outline.cursors[page + 1].bit.div_ceil(8));
        let mut stored = vec![0; end - cursor.bit / 8];
        self.bits.read_at(cursor.bit as u64 / 8, &mut stored)?;
        cursor.bit %= 8;
        let types = outline.types.iter().zip(0..).skip(page * PAGE_HUNKS).take(PAGE_HUNKS);
        types.map(|(kind, number)| self.next(&mut cursor, &stored, *kind, number)).collect()
    }

    fn read_outline(&self) -> Result<Outline> {
        let stored = self.bits.read_vec(0, self.bits.len() as usize)?;
        let mut bits = Bits::new(&stored);
        let types = self.read_types(&mut bits)?;
        let mut cursor =
            Cursor { bit: bits.position, stored_at: self.first_hunk_at, ..Cursor::default() };
        let (mut cursors, mut digest, mut numbers) = (vec![cursor], Digest::new(CRC_16), 0..);
        let mut summed = Vec::new();
        for page in types.chunks(PAGE_HUNKS) {
            for (kind, number) in page.iter().zip(&mut numbers) {
                summed.push(as_summed(self.next(&mut cursor, &stored, *kind, number)?));
            }
            Bits { position: cursor.bit, ..bits }.check_within()?;
            digest.update(summed.as_flattened());
            summed.clear();
            cursors.push(cursor);
        }
        if !checksum_holds(u64::from(self.crc), digest.finalize()) {
            return Err(corrupt!("it fails its CRC"));
        }
        Ok(Outline { types, cursors })
    }

    fn read_types(&self, bits: &mut Bits) -> Result<Vec<u8>> {
        let (code, mut types) = (Code::read_small(bits)?, Vec::new());
        while types.len() < self.hunk_count {
            let (last, mut symbol) = (types.last().copied().unwrap_or(0), || code.decode(bits));
            let (kind, count) = match symbol()? {
                SHORT_RUN => (last, 3 + usize::from(symbol()?)),
                LONG_RUN => (last, 19 + 16 * usize::from(symbol()?) + usize::from(symbol()?)),
                kind => (kind, 1),
            };
            types.resize(self.hunk_count.min(types.len() + count), kind);
            bits.check_within()?;
        }
        types.shrink_to_fit();
        Ok(types)
    }

    fn next(&self, cursor: &mut Cursor, stored: &[u8], kind: u8, number: u64) -> Result<Hunk> {
        let mut bits = Bits { bytes: stored, position: cursor.bit };
        let hunk = match kind {
            0..=UNCOMPRESSED => {
                let codec = Some(kind).filter(|kind| *kind != UNCOMPRESSED);
                let len =
                    if codec.is_some() { bits.take(self.length_bits) } else { self.hunk_size };
                let (at, crc) = (cursor.stored_at, Crc::Short(bits.take(16) as u16));
                cursor.stored_at += len;
                Hunk::Stored { at, len: len as u32, codec, crc }
            }
            COPY | COPY_SAME | COPY_NEXT => {
                cursor.last_copy = match kind {
                    COPY => bits.take(self.copy_bits),
                    _ => cursor.last_copy + u64::from(kind == COPY_NEXT),
                };
                Hunk::Copy(cursor.last_copy)
            }
            _ => {
                cursor.last_unit = match kind {
                    PARENT => bits.take(self.parent_bits),
                    PARENT_OWN_PLACE => number * self.hunk_size / self.unit_size,
                    PARENT_SAME => cursor.last_unit,
                    PARENT_NEXT => cursor.last_unit + self.hunk_size / self.unit_size,
                    _ => return Err(corrupt!("hunk {number} is of the unknown type {kind}")),
                };
                Hunk::Parent { unit: cursor.last_unit }
            }
        };
        cursor.bit = bits.position;
        Ok(hunk)
    }
}

/// The form in which the map's CRC covers a hunk: type, length, offset and CRC.
fn as_summed(hunk: Hunk) -> [u8; 12] {
    let (kind, len, offset, crc) = match hunk {
        Hunk::Stored { at, len, codec, crc: Crc::Short(crc) } => {
            (codec.unwrap_or(UNCOMPRESSED), len, at, crc)
        }
        Hunk::Copy(number) => (COPY, 0, number, 0),
        Hunk::Parent { unit } => (PARENT, 0, unit, 0),
        // Only the other maps have these.
        Hunk::Stored { .. } | Hunk::Pattern(_) | Hunk::Absent => Default::default(),
    };
    let mut summed = [kind; 12];
    summed[1..4].copy_from_slice(&len.to_be_bytes()[1..]);
    summed[4..].copy_from_slice(&(offset << 16 | u64::from(crc)).to_be_bytes());
    summed
}
