//! File data: blocks that lie end to end, and perhaps a tail in a fragment block that files share.

use std::sync::Arc;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U32, U64};

use super::compression::BlockDecoder;
use super::inode::FilePlace;
use super::metadata::{Metadata, Position, Reader, Table};
use super::superblock::Superblock;
use crate::bytes::{Block, Bytes, Extents, Map, Run};
use crate::error::{Result, corrupt};
use crate::limits::Limit;
use crate::tree::NodeId;

const FILE_BLOCKS: Limit = Limit::new("blocks in a SquashFS file", 1 << 28);

/// A block's place is the sum of the sizes before it. Sums are kept for groups of so many blocks.
const GROUP: u64 = 1024;

/// How one block is stored.
#[derive(Clone, Copy)]
struct Stored {
    at: u64,
    len: u32,
    is_compressed: bool,
}

impl Stored {
    const UNCOMPRESSED: u32 = 1 << 24;

    fn new(at: u64, size_word: u32, block_size: u64) -> Result<Self> {
        let len = size_word & !Self::UNCOMPRESSED;
        if u64::from(len) > block_size {
            return Err(corrupt!("the block at byte {at} cannot have {len} bytes"));
        }
        Ok(Self { at, len, is_compressed: size_word & Self::UNCOMPRESSED == 0 })
    }

    fn encoded<'a>(self, below: &'a Bytes, len: u64, decoder: &'a BlockDecoder) -> Block<'a> {
        Block { below, at: self.at, stored_len: self.len.into(), len, decoder }
    }
}

/// What the maps of all files share.
pub(super) struct Storage {
    metadata: Metadata,
    block_size: u64,
    decoder: BlockDecoder,
    /// All fragment blocks in a row, so that reading many small files is one stream in it.
    fragments: Bytes,
}

impl Storage {
    pub fn new(metadata: &Metadata, superblock: &Superblock) -> Arc<Self> {
        let decoder =
            |may_be_short| BlockDecoder { compression: metadata.compression, may_be_short };
        let (block_size, count) = (superblock.block_size.into(), superblock.fragment_count.get());
        let table = Table::new("fragment", superblock.fragment_table.get(), count);
        let fragments =
            Fragments { metadata: metadata.clone(), table, block_size, decoder: decoder(true) };
        let fragments =
            Bytes::from_map(fragments, u64::from(count) * block_size, metadata.image.cache());
        Arc::new(Self {
            metadata: metadata.clone(),
            block_size,
            decoder: decoder(false),
            fragments,
        })
    }

    pub fn open(self: &Arc<Self>, node: NodeId, place: &FilePlace, size: u64) -> Result<Bytes> {
        let tail = place.tail.map(|tail| self.tail(tail, size % self.block_size)).transpose()?;
        let len = size - tail.as_ref().map_or(0, Bytes::len);
        if let (0, Some(tail)) = (len, &tail) {
            return Ok(tail.clone());
        }
        let count = FILE_BLOCKS.check(len.div_ceil(self.block_size))? as u64;
        let first = GroupStart { sizes: place.sizes, at: place.start };
        let blocks = Blocks { storage: self.clone(), node, first, count, len };
        let (mut pieces, cache) = (Extents::default(), self.fragments.cache());
        pieces.push(Bytes::from_map(blocks, len, cache))?;
        tail.into_iter().try_for_each(|tail| pieces.push(tail))?;
        Ok(pieces.finish(cache))
    }

    fn tail(&self, (fragment, offset): (u32, u32), len: u64) -> Result<Bytes> {
        let (start, offset) = (u64::from(fragment) * self.block_size, u64::from(offset));
        if len > 0 && (start >= self.fragments.len() || offset + len > self.block_size) {
            return Err(corrupt!("no fragment {fragment} has {len} bytes at {offset}"));
        }
        Ok(self.fragments.slice(start + offset, len))
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct FragmentEntry {
    at: U64,
    size_word: U32,
    _unused: U32,
}

/// Each fragment block takes up a whole block here, though it is mostly a little shorter.
struct Fragments {
    metadata: Metadata,
    table: Table,
    block_size: u64,
    decoder: BlockDecoder,
}

impl Map for Fragments {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (index, skip) = (offset / self.block_size, offset % self.block_size);
        let entry: FragmentEntry = self.table.entry(&self.metadata, index as u32)?;
        let stored = Stored::new(entry.at.get(), entry.size_word.get(), self.block_size)?;
        let below = &self.metadata.image;
        match u64::from(stored.len).saturating_sub(skip) {
            _ if stored.is_compressed => {
                Ok(stored.encoded(below, self.block_size, &self.decoder).run_from(skip))
            }
            0 => Err(corrupt!("fragment {index} has no byte {skip}")),
            len => Ok(Run::Stored { below, at: stored.at.saturating_add(skip), len }),
        }
    }
}

#[derive(Clone, Copy)]
struct GroupStart {
    sizes: Position,
    at: u64,
}

/// A file without its tail.
struct Blocks {
    storage: Arc<Storage>,
    node: NodeId,
    first: GroupStart,
    count: u64,
    len: u64,
}

impl Blocks {
    /// The blocks of a group, which lie from `at`. Moves `at` past them.
    fn read_group(&self, sizes: &mut Reader, at: &mut u64, group: u64) -> Result<Vec<Stored>> {
        let count = GROUP.min(self.count - group * GROUP) as usize;
        let mut blocks = Vec::with_capacity(count);
        for _ in 0..count {
            let block = Stored::new(*at, sizes.read_u32()?, self.storage.block_size)?;
            *at += u64::from(block.len);
            blocks.push(block);
        }
        Ok(blocks)
    }

    fn group_start(&self, group: u64) -> Result<GroupStart> {
        let Some(index) = group.checked_sub(1) else { return Ok(self.first) };
        let metadata = &self.storage.metadata;
        let starts = metadata.image.cached("SquashFS group starts", self.node, || {
            let (mut sizes, mut at) = (metadata.reader(self.first.sizes)?, self.first.at);
            let start_after = |group| {
                self.read_group(&mut sizes, &mut at, group)?;
                Ok(GroupStart { sizes: sizes.position(), at })
            };
            (0..(self.count - 1) / GROUP).map(start_after).collect::<Result<Vec<_>>>()
        })?;
        Ok(starts[index as usize])
    }

    fn group(&self, group: u64) -> Result<Arc<Vec<Stored>>> {
        let metadata = &self.storage.metadata;
        let key = self.node * (FILE_BLOCKS.max as u64 / GROUP) + group;
        metadata.image.cached("SquashFS group", key, || {
            let GroupStart { sizes, mut at } = self.group_start(group)?;
            self.read_group(&mut metadata.reader(sizes)?, &mut at, group)
        })
    }
}

impl Map for Blocks {
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let Storage { metadata: Metadata { image: below, .. }, block_size, decoder, .. } =
            &*self.storage;
        let (index, skip) = (offset / block_size, offset % block_size);
        let group = self.group(index / GROUP)?;
        let (block, later) =
            (group[(index % GROUP) as usize], &group[(index % GROUP) as usize + 1..]);
        let len = (self.len - (offset - skip)).min(*block_size);
        // The run goes on through later blocks that are holes too, or whole and uncompressed too.
        let merged = |is_alike: &dyn Fn(&Stored) -> bool| {
            let wanted = later.iter().take((want / block_size + 1).min(GROUP) as usize);
            len - skip + wanted.take_while(|later| is_alike(later)).count() as u64 * block_size
        };
        match u64::from(block.len) {
            0 => Ok(Run::Zeros { len: merged(&|later| later.len == 0) }),
            _ if block.is_compressed => Ok(block.encoded(below, len, decoder).run_from(skip)),
            stored if stored == len => {
                let len = merged(&|later| !later.is_compressed && later.len == block.len);
                Ok(Run::Stored { below, at: block.at + skip, len })
            }
            stored => Err(corrupt!("the block at byte {} has {stored} of {len} bytes", block.at)),
        }
    }
}
