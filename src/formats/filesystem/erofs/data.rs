//! From an inode to its bytes.

use std::sync::Arc;

use super::devices::Devices;
use super::inode::{Inode, Layout};
use super::{chunks, compressed};
use crate::bytes::{Bytes, Extents};
use crate::error::{Result, corrupt};

/// What the maps of all files share.
#[derive(Clone)]
pub(super) struct Storage {
    pub block_bits: u8,
    /// See [`Superblock::codec_bitmap`](super::Superblock::codec_bitmap).
    pub codec_bitmap: u16,
    pub devices: Arc<Devices>,
    /// The data of the packed inode, where files keep their fragments.
    pub packed: Option<Bytes>,
}

impl Storage {
    pub fn block_size(&self) -> u64 {
        1 << self.block_bits
    }

    pub fn open(&self, inode: &Inode) -> Result<Bytes> {
        let size = inode.attributes.size;
        // The maps count on this to add a length to an offset without overflow.
        if i64::try_from(size).is_err() {
            return Err(corrupt!("a file cannot have {size} bytes"));
        }
        let mut pieces = Extents::default();
        match inode.layout {
            _ if size == 0 => {}
            Layout::Flat { block: None } => pieces.push_zeros(size)?,
            Layout::Flat { block } => pieces.push(self.blocks(block, size)?)?,
            Layout::InlineTail { block } => {
                let tail_len = (size - 1) % self.block_size() + 1;
                if tail_len < size {
                    pieces.push(self.blocks(block, size - tail_len)?)?;
                }
                pieces.push(self.inline_tail(inode, tail_len)?)?;
            }
            Layout::Chunked { format } => return chunks::open(self, inode, format),
            Layout::Compressed { is_compact, .. } => {
                return compressed::open(self, inode, is_compact);
            }
        }
        Ok(pieces.finish(inode.space.cache()))
    }

    fn blocks(&self, first: Option<u64>, len: u64) -> Result<Bytes> {
        let first = first.ok_or_else(|| corrupt!("the file's blocks have no address"))?;
        let (device, at) = self.devices.locate(0, first << self.block_bits)?;
        Ok(device.slice(at, len))
    }

    fn inline_tail(&self, inode: &Inode, len: u64) -> Result<Bytes> {
        if inode.end % self.block_size() + len > self.block_size() {
            return Err(corrupt!("the inline data at byte {} crosses a block edge", inode.end));
        }
        Ok(inode.space.slice(inode.end, len))
    }
}
