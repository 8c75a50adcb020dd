//! How the entries of an lcluster index are stored.
//!
//! A full table has 8 bytes for each. A compact one has *packs*: a string of 16- or 14-bit slots,
//! and one block address from which those of all its heads follow.

use std::ops::Range;

use super::super::super::inode::Inode;
use super::super::index::MapHeader;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};

/// Marks a distance as the size in blocks of the pcluster whose head is the entry before.
const IS_COUNT: u16 = 0x800;

/// A full entry, and a small pack, have this many bytes.
const UNIT: u64 = 8;
const LARGE_PACK: u64 = 32;
const LARGE_PACK_SLOTS: u64 = 16;

/// Entries are fetched in aligned windows of this size, which no pack crosses.
const WINDOW: u64 = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Entry {
    Head(Head),
    /// Follows the head of a pcluster of this many blocks.
    Count {
        blocks: u16,
    },
    /// The nearest heads are at least this many entries away.
    Inside {
        back: u16,
        ahead: u16,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Head {
    pub kind: HeadKind,
    /// Where in the file the extent starts.
    pub start: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum HeadKind {
    Plain,
    Head1,
    Head2,
}

/// An entry's type, and the one value that both forms of table store.
#[derive(Clone, Copy)]
enum Slot {
    Head(HeadKind, u16),
    Count(u16),
    Distance(u16),
}

impl Slot {
    fn new(type_bits: u16, start_in_lcluster: u16, distance: u16) -> Self {
        match type_bits & 3 {
            0 => Self::Head(HeadKind::Plain, start_in_lcluster),
            1 => Self::Head(HeadKind::Head1, start_in_lcluster),
            3 => Self::Head(HeadKind::Head2, start_in_lcluster),
            _ if distance & IS_COUNT != 0 => Self::Count(distance & !IS_COUNT),
            _ => Self::Distance(distance),
        }
    }
}

pub(super) struct Table {
    space: Bytes,
    start: u64,
    pub count: u64,
    pub is_compact: bool,
    lcluster_bits: u8,
    has_big_pclusters: bool,
    /// The entries in large packs. Those before and after are in small ones.
    in_large_packs: Range<u64>,
}

/// Where an entry is stored.
struct Place {
    /// The pack, or the full entry.
    bytes: Range<u64>,
    slot: usize,
}

impl Table {
    pub fn new(
        inode: &Inode,
        header: MapHeader,
        header_end: u64,
        lcluster_bits: u8,
        is_compact: bool,
    ) -> Self {
        let count = inode.attributes.size.div_ceil(1 << lcluster_bits);
        let before_edge = (header_end.next_multiple_of(LARGE_PACK) - header_end) / 4;
        let eligible = if header.advises(MapHeader::LARGE_PACKS) {
            count.saturating_sub(before_edge)
        } else {
            0
        };
        Self {
            space: inode.space.clone(),
            start: if is_compact { header_end } else { header_end + UNIT },
            count,
            is_compact,
            lcluster_bits,
            has_big_pclusters: header.advises(MapHeader::BIG_HEAD1),
            in_large_packs: before_edge..before_edge + eligible - eligible % LARGE_PACK_SLOTS,
        }
    }

    pub fn index_of(&self, offset: u64) -> u64 {
        offset >> self.lcluster_bits
    }

    pub fn start_of(&self, index: u64) -> u64 {
        index << self.lcluster_bits
    }

    /// Where the table ends, and an inline tail begins.
    pub fn end(&self) -> u64 {
        self.place(self.count - 1).bytes.end
    }

    pub fn cursor(&self) -> Cursor<'_> {
        Cursor { table: self, held: 0..0, window: [0; WINDOW as usize] }
    }

    fn place(&self, index: u64) -> Place {
        let large = &self.in_large_packs;
        // The first entry of the region, the bytes before it, and the size and slots of its packs.
        let (first, skipped, len, slots) = if !self.is_compact {
            (0, 0, UNIT, 1)
        } else if index < large.start {
            (0, 0, UNIT, 2)
        } else if index < large.end {
            (large.start, 4 * large.start, LARGE_PACK, LARGE_PACK_SLOTS)
        } else {
            (large.end, 4 * large.start + 2 * (large.end - large.start), UNIT, 2)
        };
        let at = self.start + skipped + (index - first) / slots * len;
        Place { bytes: at..at + len, slot: ((index - first) % slots) as usize }
    }
}

/// Reads entries that lie near one another.
pub(super) struct Cursor<'a> {
    table: &'a Table,
    held: Range<u64>,
    window: [u8; WINDOW as usize],
}

impl Cursor<'_> {
    pub fn entry(&mut self, index: u64) -> Result<Entry> {
        let table = self.table;
        let place = table.place(index);
        let stored = self.fetch(place.bytes)?;
        let (slot, ahead) = if table.is_compact {
            Pack::new(stored, table.lcluster_bits)?.slot_and_ahead(place.slot)
        } else {
            (Slot::new(stored.le16(0)?, stored.le16(2)?, stored.le16(4)?), stored.le16(6)?)
        };
        Ok(match slot {
            Slot::Head(_, start) if table.index_of(start.into()) != 0 => {
                return Err(corrupt!("the extent of index entry {index} starts outside it"));
            }
            Slot::Head(kind, start) => {
                Entry::Head(Head { kind, start: table.start_of(index) + u64::from(start) })
            }
            Slot::Count(blocks) => Entry::Count { blocks },
            Slot::Distance(back) => Entry::Inside { back, ahead },
        })
    }

    /// The first block of the pcluster whose head is entry `index`.
    pub fn block_of(&mut self, index: u64) -> Result<u64> {
        let table = self.table;
        let place = table.place(index);
        let stored = self.fetch(place.bytes)?;
        let last_word = u64::from(stored.le32(stored.len() - 4)?);
        if !table.is_compact {
            return Ok(last_word);
        }
        let pack = Pack::new(stored, table.lcluster_bits)?;
        Ok(last_word + pack.blocks_before(place.slot, table.has_big_pclusters))
    }

    fn fetch(&mut self, bytes: Range<u64>) -> Result<&[u8]> {
        if !self.held.contains(&bytes.start) {
            let edge = bytes.start - bytes.start % WINDOW;
            let (start, end) = (edge.max(self.table.start), (edge + WINDOW).min(self.table.end()));
            self.held = 0..0;
            self.table.space.read_metadata(start, &mut self.window[..(end - start) as usize])?;
            self.held = start..end;
        }
        let skip = (bytes.start - self.held.start) as usize;
        Ok(&self.window[skip..][..(bytes.end - bytes.start) as usize])
    }
}

struct Pack<'a> {
    bytes: &'a [u8],
    slot_count: usize,
    slot_bits: usize,
    value_bits: usize,
}

impl<'a> Pack<'a> {
    fn new(bytes: &'a [u8], lcluster_bits: u8) -> Result<Self> {
        let (slot_count, slot_bits) = if bytes.len() as u64 == UNIT { (2, 16) } else { (16, 14) };
        let value_bits = usize::from(lcluster_bits.max(12));
        if value_bits + 2 > slot_bits {
            return Err(corrupt!(
                "lclusters of 2^{lcluster_bits} bytes do not fit a compact index"
            ));
        }
        Ok(Self { bytes, slot_count, slot_bits, value_bits })
    }

    fn slot(&self, index: usize) -> Slot {
        let bit = index * self.slot_bits;
        // The block address that ends the pack keeps these four bytes within it.
        let word = &self.bytes[bit / 8..][..4];
        let bits = u32::from_le_bytes([word[0], word[1], word[2], word[3]]) >> (bit % 8);
        let value = (bits & ((1 << self.value_bits) - 1)) as u16;
        Slot::new((bits >> self.value_bits) as u16, value, value)
    }

    /// The last slot's distance leads ahead, and the way back follows from the slot before it.
    fn slot_and_ahead(&self, index: usize) -> (Slot, u16) {
        match self.slot(index) {
            Slot::Distance(ahead) if index + 1 == self.slot_count => {
                let back = match self.slot(index - 1) {
                    Slot::Head(..) => 1,
                    Slot::Count(_) => 2,
                    Slot::Distance(back) => back + 1,
                };
                (Slot::Distance(back), ahead)
            }
            slot => (slot, 1),
        }
    }

    /// How far past the pack's block address the head in slot `index` has its pcluster.
    fn blocks_before(&self, index: usize, has_big_pclusters: bool) -> u64 {
        if !has_big_pclusters {
            let heads = (0..index).filter(|index| matches!(self.slot(*index), Slot::Head(..)));
            return 1 + heads.count() as u64;
        }
        let blocks = |index| match (self.slot(index), self.slot(index + 1)) {
            (Slot::Count(blocks), _) => u64::from(blocks),
            (Slot::Head(..), Slot::Count(_)) | (Slot::Distance(_), _) => 0,
            (Slot::Head(..), _) => 1,
        };
        (0..index).map(blocks).sum()
    }
}
