//! Compressed files.
//!
//! A file is a gapless run of *extents*, and each decodes by itself from one *pcluster* of stored
//! bytes. An [`Index`] finds the extent at an offset: one of [`lclusters`], or a table of [`records`].

mod algorithm;
mod lclusters;
mod records;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::data::Storage;
use super::inode::Inode;
use crate::bytes::{Block, Bytes, Map, Run};
use crate::error::{Result, corrupt};
use crate::limits::Limit;
pub(super) use algorithm::Algorithm;
use lclusters::Lclusters;
use records::Records;

const PCLUSTER_BYTES: Limit = Limit::new("stored bytes in an EROFS pcluster", 1 << 20);
const EXTENT_BYTES: Limit = Limit::new("bytes decoded from an EROFS pcluster", 12 << 20);

/// Follows the inode, and precedes the index.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct MapHeader {
    /// A fragment's offset, an inline tail's length (in the upper half), or a count of records.
    word: U32,
    advice: U16,
    algorithms: u8,
    cluster_bits: u8,
}

impl MapHeader {
    /// With a full index: it is a table of records.
    const RECORDS: u16 = 0x1;
    /// With a compact index: it has packs of sixteen.
    const LARGE_PACKS: u16 = 0x1;
    const BIG_HEAD1: u16 = 0x2;
    const BIG_HEAD2_AND_PLAIN: u16 = 0x4;
    const INLINE_TAIL: u16 = 0x8;
    const INTERLACED: u16 = 0x10;
    const FRAGMENT_TAIL: u16 = 0x20;

    fn advises(&self, bit: u16) -> bool {
        self.advice.get() & bit != 0
    }

    /// If the top bit is set, the others say where in the packed inode the whole file is.
    fn whole_fragment(self) -> Option<u64> {
        u64::from_le_bytes(zerocopy::transmute!(self)).checked_sub(1 << 63)
    }

    fn lcluster_bits(&self, storage: &Storage) -> u8 {
        storage.block_bits + (self.cluster_bits & 0xF)
    }
}

trait Index: Send + Sync + 'static {
    /// The extent that holds `offset`, which is below the file's size, and how many bytes from there
    /// are known to lead to the same one. Or else a damaged index could give each reader other bytes.
    fn extent_at(&self, offset: u64, want: u64) -> Result<(Extent, u64)>;
}

/// The bytes of a file from `start` to `end`.
struct Extent {
    start: u64,
    end: u64,
    source: Source,
}

enum Source {
    Hole,
    /// The packed inode's data from this offset.
    Fragment(u64),
    Pcluster(Pcluster),
}

struct Pcluster {
    /// Whether `at` is in the inode's own space, and not a data address.
    is_inline: bool,
    at: u64,
    len: u64,
    encoding: Encoding,
}

#[derive(Clone, Copy)]
enum Encoding {
    Plain,
    /// Plain, but rotated so that each byte has the same place in its block as in the file.
    Interlaced,
    Compressed {
        algorithm: u8,
    },
}

pub(super) fn open(storage: &Storage, inode: &Inode, is_compact: bool) -> Result<Bytes> {
    let at = inode.end.next_multiple_of(8);
    let header: MapHeader = inode.space.read_struct(at)?;
    let header_end = at + size_of::<MapHeader>() as u64;
    if let Some(at) = header.whole_fragment() {
        let size = inode.attributes.size;
        Ok(packed_holding(storage, at, size)?.slice(at, size))
    } else if !is_compact && header.advises(MapHeader::RECORDS) {
        Ok(File::open(storage, inode, Records::new(storage, inode, header, header_end)))
    } else {
        Ok(File::open(
            storage,
            inode,
            Lclusters::new(storage, inode, header, header_end, is_compact),
        ))
    }
}

/// The packed inode's data, if it has `len` bytes at `at`.
fn packed_holding(storage: &Storage, at: u64, len: u64) -> Result<&Bytes> {
    let packed = storage.packed.as_ref().filter(|packed| packed.holds(at, len));
    packed.ok_or_else(|| corrupt!("a fragment of {len} bytes at {at} is outside the packed inode"))
}

struct File<I> {
    storage: Storage,
    space: Bytes,
    index: I,
}

impl<I: Index> File<I> {
    fn open(storage: &Storage, inode: &Inode, index: I) -> Bytes {
        let file = Self { storage: storage.clone(), space: inode.space.clone(), index };
        Bytes::from_map(file, inode.attributes.size, inode.space.cache())
    }

    fn run_in_pcluster(&self, extent: &Extent, pcluster: &Pcluster, skip: u64) -> Result<Run<'_>> {
        let (stored_len, len) = (pcluster.len, extent.end - extent.start);
        let (below, at) = if pcluster.is_inline {
            (&self.space, pcluster.at)
        } else {
            self.storage.devices.locate(0, pcluster.at)?
        };
        let stored = |from: u64, len| Run::Stored { below, at: at.saturating_add(from), len };
        match pcluster.encoding {
            Encoding::Compressed { algorithm } => {
                PCLUSTER_BYTES.check(stored_len)?;
                EXTENT_BYTES.check(len)?;
                let decoder = Algorithm::from_id(algorithm)
                    .filter(|_| self.storage.codec_bitmap >> algorithm & 1 != 0)
                    .ok_or_else(|| corrupt!("the image does not declare algorithm {algorithm}"))?;
                Ok(Block { below, at, stored_len, len, decoder }.run_from(skip))
            }
            _ if len > stored_len => {
                Err(corrupt!("a plain extent of {len} bytes has only {stored_len} stored"))
            }
            Encoding::Plain => Ok(stored(skip, len - skip)),
            Encoding::Interlaced => {
                let block_size = self.storage.block_size();
                let wrapped = block_size - extent.start % block_size;
                Ok(match skip.checked_sub(wrapped) {
                    None => stored(stored_len - wrapped + skip, wrapped.min(len) - skip),
                    Some(from) => stored(from, len - skip),
                })
            }
        }
    }
}

impl<I: Index> Map for File<I> {
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let (extent, agreed) = self.index.extent_at(offset, want)?;
        let (skip, len) = (offset - extent.start, extent.end - offset);
        let run = match &extent.source {
            Source::Hole => Run::Zeros { len },
            Source::Fragment(at) => {
                let below = packed_holding(&self.storage, *at, skip + len)?;
                Run::Stored { below, at: at + skip, len }
            }
            Source::Pcluster(pcluster) => self.run_in_pcluster(&extent, pcluster, skip)?,
        };
        Ok(run.at_most(agreed))
    }
}
