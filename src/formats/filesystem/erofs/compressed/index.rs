//! What both kinds of index begin with, and what they find.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::super::storage::Storage;
use crate::error::Result;

/// Follows the inode, and precedes the index.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct MapHeader {
    /// A fragment's offset, an inline tail's length (in the upper half), or a count of records.
    pub word: U32,
    pub advice: U16,
    pub algorithms: u8,
    pub cluster_bits: u8,
}

impl MapHeader {
    /// With a full index: it is a table of records.
    pub const RECORDS: u16 = 0x1;
    /// With a compact index: it has packs of sixteen.
    pub const LARGE_PACKS: u16 = 0x1;
    pub const BIG_HEAD1: u16 = 0x2;
    pub const BIG_HEAD2_AND_PLAIN: u16 = 0x4;
    pub const INLINE_TAIL: u16 = 0x8;
    pub const INTERLACED: u16 = 0x10;
    pub const FRAGMENT_TAIL: u16 = 0x20;

    pub fn advises(&self, bit: u16) -> bool {
        self.advice.get() & bit != 0
    }

    /// If the top bit is set, the others say where in the packed inode the whole file is.
    pub fn whole_fragment(self) -> Option<u64> {
        u64::from_le_bytes(zerocopy::transmute!(self)).checked_sub(1 << 63)
    }

    pub fn lcluster_bits(&self, storage: &Storage) -> u8 {
        storage.block_bits + (self.cluster_bits & 0xF)
    }
}

pub(super) trait Index: Send + Sync + 'static {
    /// The extent that holds `offset`, which is below the file's size, and how many bytes from there
    /// are known to lead to the same one. Or else a damaged index could give each reader other bytes.
    fn extent_at(&self, offset: u64, want: u64) -> Result<(Extent, u64)>;
}

/// The bytes of a file from `start` to `end`.
pub(super) struct Extent {
    pub start: u64,
    pub end: u64,
    pub source: Source,
}

pub(super) enum Source {
    Hole,
    /// The packed inode's data from this offset.
    Fragment(u64),
    Pcluster(Pcluster),
}

pub(super) struct Pcluster {
    /// Whether `at` is in the inode's own space, and not a data address.
    pub is_inline: bool,
    pub at: u64,
    pub len: u64,
    pub encoding: Encoding,
}

#[derive(Clone, Copy)]
pub(super) enum Encoding {
    Plain,
    /// Plain, but rotated so that each byte has the same place in its block as in the file.
    Interlaced,
    Compressed {
        algorithm: u8,
    },
}
