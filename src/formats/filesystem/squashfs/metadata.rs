//! Metadata: chains of blocks of up to 8 KiB, across which records lie without regard to edges.

use std::sync::{Arc, OnceLock};

use zerocopy::{FromBytes, IntoBytes};

use super::compression::Compression;
use crate::bytes::{Bytes, Fields, Weigh};
use crate::error::{Result, corrupt};
use crate::limits::effort;

pub(super) const BLOCK_LEN: usize = 8192;
const UNCOMPRESSED: u16 = 0x8000;

/// A place in the metadata.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// Where the block is stored, in the image.
    pub block: u64,
    /// In its decoded bytes.
    pub offset: u16,
}

impl Position {
    /// Where a stored reference leads, in the area that begins at `area`.
    pub fn of_reference(area: u64, reference: u64) -> Self {
        Self { block: area.saturating_add(reference >> 16), offset: reference as u16 }
    }
}

struct Block {
    data: Vec<u8>,
    next: u64,
}

impl Weigh for Block {
    fn weight(&self) -> usize {
        self.data.weight()
    }
}

#[derive(Clone)]
pub(super) struct Metadata {
    pub image: Bytes,
    pub compression: &'static Compression,
}

impl Metadata {
    pub fn reader(&self, at: Position) -> Result<Reader<'_>> {
        let (block, offset) = (self.block(at.block)?, usize::from(at.offset));
        if offset > block.data.len() {
            return Err(corrupt!("the metadata block at byte {} has no byte {offset}", at.block));
        }
        Ok(Reader { metadata: self, at: at.block, block, offset })
    }

    fn block(&self, at: u64) -> Result<Arc<Block>> {
        effort::spend(BLOCK_LEN)?;
        self.image.cached("SquashFS metadata", at, || {
            self.load(at).map_err(|error| error.context(format_args!("metadata at byte {at}")))
        })
    }

    fn load(&self, at: u64) -> Result<Block> {
        let header = u16::from_le_bytes(self.image.read_struct(at)?);
        let stored = self.image.read_vec(at + 2, (header & !UNCOMPRESSED).into())?;
        let next = at + 2 + stored.len() as u64;
        let data = if header & UNCOMPRESSED != 0 {
            stored
        } else {
            let mut data = vec![0; BLOCK_LEN];
            let len = (self.compression.decompress)(&stored, &mut data)?;
            self.image.cache().counters.decoded.add(len as u64);
            data.truncate(len);
            data
        };
        match data.len() {
            1..=BLOCK_LEN => Ok(Block { data, next }),
            len => Err(corrupt!("a block cannot have {len} bytes")),
        }
    }
}

/// Reads on from a position.
pub(super) struct Reader<'a> {
    metadata: &'a Metadata,
    at: u64,
    block: Arc<Block>,
    offset: usize,
}

impl Reader<'_> {
    pub fn position(&self) -> Position {
        Position { block: self.at, offset: self.offset as u16 }
    }

    pub fn read<T: FromBytes + IntoBytes>(&mut self) -> Result<T> {
        let mut value = T::new_zeroed();
        self.fill(value.as_mut_bytes()).map(|()| value)
    }

    pub fn read_u32(&mut self) -> Result<u32> {
        self.read().map(u32::from_le_bytes)
    }

    /// A length that an image states must have passed a `Limit`.
    pub fn read_vec(&mut self, len: usize) -> Result<Vec<u8>> {
        let mut data = vec![0; len];
        self.fill(&mut data).map(|()| data)
    }

    #[inline]
    pub fn fill(&mut self, out: &mut [u8]) -> Result<()> {
        let Some(data) = self.block.data[self.offset..].get(..out.len()) else {
            return self.fill_across_blocks(out);
        };
        out.copy_from_slice(data);
        self.offset += out.len();
        Ok(())
    }

    fn fill_across_blocks(&mut self, mut out: &mut [u8]) -> Result<()> {
        loop {
            let data = &self.block.data[self.offset..];
            let (head, rest) = out.split_at_mut(out.len().min(data.len()));
            head.copy_from_slice(&data[..head.len()]);
            self.offset += head.len();
            if rest.is_empty() {
                return Ok(());
            }
            *self = self.metadata.reader(Position { block: self.block.next, offset: 0 })?;
            out = rest;
        }
    }
}

/// An array in metadata blocks, which a plain list of their places leads to.
pub(super) struct Table {
    name: &'static str,
    list: u64,
    count: u32,
    /// Most tables have no other block, so this saves most trips to the cache.
    first: OnceLock<Arc<Block>>,
}

impl Table {
    pub fn new(name: &'static str, list: u64, count: u32) -> Self {
        Self { name, list, count, first: OnceLock::new() }
    }

    pub fn entry<T: FromBytes>(&self, metadata: &Metadata, index: u32) -> Result<T> {
        if index >= self.count {
            return Err(corrupt!("there is no {} {index}, among {}", self.name, self.count));
        }
        let per_block = (BLOCK_LEN / size_of::<T>()) as u32;
        let (number, offset) = (index / per_block, (index % per_block) as usize * size_of::<T>());
        if let (0, Some(first)) = (number, self.first.get()) {
            return first.data.struct_at(offset);
        }
        let place = metadata.image.read_struct(self.list + 8 * u64::from(number))?;
        let block = metadata.block(u64::from_le_bytes(place))?;
        if number == 0 {
            self.first.get_or_init(|| block.clone());
        }
        block.data.struct_at(offset)
    }
}
