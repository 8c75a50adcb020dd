//! From an inode to its bytes.

use super::inode::{Inode, Layout};
use super::storage::Storage;
use super::{chunks, compressed};
use crate::bytes::{Bytes, Extents};
use crate::error::{Result, corrupt};

pub(super) fn open(storage: &Storage, inode: &Inode) -> Result<Bytes> {
    let size = inode.attributes.size;
    // The maps count on this to add a length to an offset without overflow.
    if i64::try_from(size).is_err() {
        return Err(corrupt!("a file cannot have {size} bytes"));
    }
    let mut pieces = Extents::default();
    match inode.layout {
        _ if size == 0 => {}
        Layout::Flat { block: None } => pieces.push_zeros(size)?,
        Layout::Flat { block } => pieces.push(blocks(storage, block, size)?)?,
        Layout::InlineTail { block } => {
            let tail_len = (size - 1) % storage.block_size() + 1;
            if tail_len < size {
                pieces.push(blocks(storage, block, size - tail_len)?)?;
            }
            pieces.push(inline_tail(storage, inode, tail_len)?)?;
        }
        Layout::Chunked { format } => return chunks::open(storage, inode, format),
        Layout::Compressed { is_compact, .. } => {
            return compressed::open(storage, inode, is_compact);
        }
    }
    Ok(pieces.finish(inode.space.cache()))
}

fn blocks(storage: &Storage, first: Option<u64>, len: u64) -> Result<Bytes> {
    let first = first.ok_or_else(|| corrupt!("the file's blocks have no address"))?;
    let (device, at) = storage.devices.locate(0, first << storage.block_bits)?;
    Ok(device.slice(at, len))
}

fn inline_tail(storage: &Storage, inode: &Inode, len: u64) -> Result<Bytes> {
    if inode.end % storage.block_size() + len > storage.block_size() {
        return Err(corrupt!("the inline data at byte {} crosses a block edge", inode.end));
    }
    Ok(inode.space.slice(inode.end, len))
}
