//! Chunked files: a table with the address of each equal piece. Pieces may be shared, or holes.

use super::encoding::block_address;
use super::inode::Inode;
use super::storage::Storage;
use crate::bytes::{Bytes, Fields, Map, Run};
use crate::error::{Result, corrupt};

const SIZE_BITS: u16 = 0x1F;
const NAMES_DEVICES: u16 = 0x20;
const WIDE_ADDRESSES: u16 = 0x40;

/// The most chunks that are merged into one run.
const MERGED: usize = 256;

pub(super) fn open(storage: &Storage, inode: &Inode, format: u16) -> Result<Bytes> {
    if format & !(SIZE_BITS | NAMES_DEVICES | WIDE_ADDRESSES) != 0 {
        return Err(corrupt!("unknown chunk format {format:#x}"));
    }
    let size = inode.attributes.size;
    let chunk_size = storage.block_size() << (format & SIZE_BITS);
    let entry_len = if format & NAMES_DEVICES != 0 { 8 } else { 4 };
    let table_len = size.div_ceil(chunk_size) * entry_len;
    let chunks = Chunks {
        storage: storage.clone(),
        table: inode.space.slice(inode.end.next_multiple_of(entry_len), table_len),
        format,
        entry_len: entry_len as usize,
        chunk_size,
    };
    Ok(Bytes::from_map(chunks, size, inode.space.cache()))
}

struct Chunks {
    storage: Storage,
    table: Bytes,
    format: u16,
    entry_len: usize,
    chunk_size: u64,
}

impl Chunks {
    /// The device and offset of the chunk with this entry, unless it is a hole.
    fn locate(&self, entry: &[u8]) -> Result<Option<(&Bytes, u64)>> {
        let (device, block) = if self.format & NAMES_DEVICES != 0 {
            let high = (self.format & WIDE_ADDRESSES != 0).then_some(entry.le16(0)?);
            (entry.le16(2)?, block_address(high, entry.le32(4)?))
        } else {
            (0, block_address(None, entry.le32(0)?))
        };
        let Storage { devices, block_bits, .. } = &self.storage;
        block.map(|block| devices.locate(device, block << block_bits)).transpose()
    }
}

impl Map for Chunks {
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let (index, skip) = (offset / self.chunk_size, offset % self.chunk_size);
        let count = (skip + want).div_ceil(self.chunk_size).min(MERGED as u64) as usize;
        let entries = &mut [0; MERGED * 8][..count * self.entry_len];
        self.table.read_metadata(index * self.entry_len as u64, entries)?;

        let (first, rest) = entries.split_at(self.entry_len);
        let first = self.locate(first)?;
        let mut end = self.chunk_size;
        for entry in rest.chunks_exact(self.entry_len) {
            match (first, self.locate(entry)) {
                (None, Ok(None)) => {}
                (Some((device, at)), Ok(Some((next_device, next_at))))
                    if std::ptr::eq(device, next_device)
                        && at.checked_add(end) == Some(next_at) => {}
                _ => break,
            }
            end += self.chunk_size;
        }
        let len = end - skip;
        Ok(match first {
            Some((below, at)) => Run::Stored { below, at: at.saturating_add(skip), len },
            None => Run::Zeros { len },
        })
    }
}
