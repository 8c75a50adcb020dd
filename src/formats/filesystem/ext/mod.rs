//! ext2, ext3 and ext4. One reader serves all three, since each inode says how its data is stored.
//!
//! Mounting reads the [`superblock`], and lays the [`journal`] over the image if that is unclean.
//! From there a node's number leads through its group to its [`inode`], and on to its [`data`].

mod acl;
mod checksum;
mod data;
mod disk;
mod extents;
mod folder;
mod folder_block;
mod hash;
mod indirect;
mod inode;
mod journal;
mod superblock;
mod volume;
mod xattr;
mod xattr_entries;

use std::sync::Arc;

use serde_json::json;

use crate::bytes::Bytes;
use crate::error::{Context, Result, corrupt};
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer};
use disk::Disk;
use inode::Inode;
use superblock::{Feature, Superblock};
use volume::Volume;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let Some(superblock) = Superblock::read(&input.bytes)? else { return Ok(None) };
    superblock.check_length(&input.bytes)?;
    let mut disk = Arc::new(Disk::new(&input.bytes, superblock));
    let mut replayed = None;
    if disk.superblock.has(Feature::NEEDS_RECOVERY) && disk.superblock.has(Feature::JOURNAL) {
        (disk, replayed) = recover(&input.bytes, disk).context("the ext journal")?;
    }
    let volume = Arc::new(Volume::open(disk.clone())?);
    Ok(Some(Box::new(Ext { disk, volume, replayed })))
}

/// The disk as it is after its journal, and how many transactions that has.
fn recover(medium: &Bytes, disk: Arc<Disk>) -> Result<(Arc<Disk>, Option<u32>)> {
    let Some(number) = disk.superblock.journal_inode() else {
        tracing::warn!("the unclean journal is on another device, so recent changes are missing");
        return Ok((disk, None));
    };
    let log = data::open(&disk, &Inode::read(&disk, number)?)?;
    let (image, transactions) = journal::replay(medium, log, disk.block_size)?;
    let superblock = Superblock::read(&image)?.filter(|new| new.block_size() == disk.block_size);
    let superblock = superblock.ok_or_else(|| corrupt!("it destroys the superblock"))?;
    superblock.check_length(medium)?;
    Ok((Arc::new(Disk::new(&image, superblock)), Some(transactions)))
}

struct Ext {
    disk: Arc<Disk>,
    volume: Arc<Volume>,
    replayed: Option<u32>,
}

impl Layer for Ext {
    fn format(&self) -> &'static str {
        self.disk.superblock.generation()
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Tree(self.volume.clone()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let superblock = &self.disk.superblock;
        Ok(json!({
            "label": crate::text::padded(&superblock.label),
            "uuid": crate::text::uuid(superblock.uuid),
            "block_size": superblock.block_size(),
            "blocks": superblock.block_count(),
            "inodes": superblock.inodes_in_use(),
            "features": superblock.feature_names(),
            "replayed_transactions": self.replayed,
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        if self.disk.seed.is_none() {
            return audit.unchecked.push(format!("this {} has no checksums", self.format()));
        }
        // An image that fails it does not open. Those of inodes, folders and extents are tested as
        // they are read.
        audit.record("ext4 superblock CRC-32C", Covers::Part, Ok(()));
        audit.unchecked.push("ext4 has no checksums of file data".into());
    }
}
