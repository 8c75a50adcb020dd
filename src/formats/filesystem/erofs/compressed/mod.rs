//! Compressed files.
//!
//! A file is a gapless run of *extents*, and each decodes by itself from one *pcluster* of stored
//! bytes. An [`Index`] finds the extent at an offset: one of [`lclusters`], or a table of [`records`].

mod index;
mod lclusters;
mod records;

use super::algorithm::Algorithm;
use super::inode::Inode;
use super::storage::Storage;
use crate::bytes::{Block, Bytes, Map, Run};
use crate::error::{Result, corrupt};
use crate::limits::Limit;
use index::{Encoding, Extent, Index, MapHeader, Pcluster, Source};
use lclusters::Lclusters;
use records::Records;

const PCLUSTER_BYTES: Limit = Limit::new("stored bytes in an EROFS pcluster", 1 << 20);
const EXTENT_BYTES: Limit = Limit::new("bytes decoded from an EROFS pcluster", 12 << 20);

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
