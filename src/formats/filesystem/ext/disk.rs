//! The filesystem's blocks, and where its groups keep their inodes.

use super::checksum::Crc;
use super::superblock::{Feature, SUPERBLOCK_AT, Superblock};
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};

/// In a group's descriptor: the halves of its inode table's first block.
const TABLE_LOW_AT: usize = 0x08;
const TABLE_HIGH_AT: usize = 0x28;

pub(super) struct Disk {
    pub image: Bytes,
    pub superblock: Superblock,
    pub block_size: u64,
    pub seed: Option<Crc>,
}

impl Disk {
    pub fn new(medium: &Bytes, superblock: Superblock) -> Self {
        let (block_size, seed) = (superblock.block_size(), superblock.seed());
        let image = medium.slice(0, superblock.block_count() * block_size);
        Self { image, superblock, block_size, seed }
    }

    /// Where the block that an inode or an index names begins.
    pub fn place(&self, block: u64) -> Result<u64> {
        if block <= SUPERBLOCK_AT / self.block_size || block >= self.superblock.block_count() {
            return Err(corrupt!("block {block} is no block for data"));
        }
        Ok(block * self.block_size)
    }

    pub fn read_block(&self, block: u64) -> Result<Vec<u8>> {
        self.image.read_vec(self.place(block)?, self.block_size as usize)
    }

    /// A descriptor's checksum is not tested: a wrong one would lead to an inode that fails its own.
    pub fn inode_place(&self, number: u32) -> Result<u64> {
        let superblock = &self.superblock;
        if !(1..=superblock.inode_count.get()).contains(&number) {
            return Err(corrupt!("there is no such inode"));
        }
        let in_group = superblock.inodes_in_group.get();
        let (group, index) = ((number - 1) / in_group, (number - 1) % in_group);
        let mut descriptor = [0; 64];
        let len = descriptor.len().min(superblock.descriptor_len() as usize);
        self.image.read_metadata(self.descriptor_place(group.into())?, &mut descriptor[..len])?;
        let (low, high) = (descriptor.le32(TABLE_LOW_AT)?, descriptor.le32(TABLE_HIGH_AT)?);
        let table = self.place(u64::from(high) << 32 | u64::from(low))?;
        Ok(table + u64::from(index) * superblock.inode_len() as u64)
    }

    fn descriptor_place(&self, group: u64) -> Result<u64> {
        let superblock = &self.superblock;
        let in_block = self.block_size / superblock.descriptor_len();
        let (index, slot) = (group / in_block, group % in_block);
        let is_scattered = superblock.has(Feature::META_GROUPS)
            && index >= superblock.first_meta_group.get().max(1).into();
        let block = if is_scattered {
            // It lies in the first of the groups that it describes.
            let first = group - slot;
            let start = first * u64::from(superblock.blocks_in_group);
            start + u64::from(superblock.first_data_block) + u64::from(self.has_backup(first))
        } else {
            SUPERBLOCK_AT / self.block_size + 1 + index
        };
        Ok(self.place(block)? + slot * superblock.descriptor_len())
    }

    /// Whether `group`, which is not the first, begins with a copy of the superblock.
    fn has_backup(&self, group: u64) -> bool {
        let superblock = &self.superblock;
        if superblock.has(Feature::TWO_BACKUPS) {
            return superblock.backup_groups.iter().any(|backup| u64::from(*backup) == group);
        }
        !superblock.has(Feature::FEW_BACKUPS)
            || [3u64, 5, 7].into_iter().any(|base| base.pow(group.ilog(base)) == group)
    }
}
