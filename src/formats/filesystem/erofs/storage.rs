//! What the maps of all files share.

use std::sync::Arc;

use super::devices::Devices;
use crate::bytes::Bytes;

#[derive(Clone)]
pub(super) struct Storage {
    pub block_bits: u8,
    /// See [`Superblock::codec_bitmap`](super::superblock::Superblock::codec_bitmap).
    pub codec_bitmap: u16,
    pub devices: Arc<Devices>,
    /// The data of the packed inode, where files keep their fragments.
    pub packed: Option<Bytes>,
}

impl Storage {
    pub fn block_size(&self) -> u64 {
        1 << self.block_bits
    }
}
