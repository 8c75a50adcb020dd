//! EROFS, the read-only filesystem of Android, container layers and live media.
//!
//! Mounting reads the [`superblock`] and its tables. From there a node's number leads straight to
//! its [`inode`], and the inode's layout to its [`data`].

mod chunks;
mod compressed;
mod data;
mod devices;
mod folder;
mod inode;
mod superblock;
mod volume;
mod xattr;

use std::sync::Arc;

use serde_json::json;

use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer};
use superblock::Superblock;
use volume::Volume;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let image = &input.bytes;
    let Some(superblock) = Superblock::read(image)? else { return Ok(None) };
    let volume = Arc::new(Volume::open(image, &superblock, input.neighbourhood.devices())?);
    Ok(Some(Box::new(Erofs { image: image.clone(), superblock, volume })))
}

struct Erofs {
    image: Bytes,
    superblock: Superblock,
    volume: Arc<Volume>,
}

impl Layer for Erofs {
    fn format(&self) -> &'static str {
        "erofs"
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Tree(self.volume.clone()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let superblock = &self.superblock;
        Ok(json!({
            "label": superblock.label(),
            "uuid": superblock.uuid(),
            "built": superblock.built().map(|time| time.to_string()),
            "block_size": superblock.block_size(),
            "blocks": superblock.block_count(),
            "inodes": superblock.inode_count.get(),
            "extra_devices": superblock.extra_devices(),
            "codecs": superblock.codec_names(),
            "features": superblock.feature_names(),
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        if let Some(outcome) = self.superblock.test_checksum(&self.image) {
            audit.record("EROFS superblock CRC-32C", Covers::Part, outcome);
        }
        audit.unchecked.push("EROFS has no checksums of inodes, folders or file data".into());
    }
}

/// Reads the length-prefixed record at or just after `at`, and moves `at` past it.
fn read_record(space: &Bytes, at: &mut u64) -> Result<Vec<u8>> {
    let start = at.next_multiple_of(4);
    let len = match u16::from_le_bytes(space.read_struct(start)?) {
        0 => 1 << 16,
        len => usize::from(len),
    };
    *at = start + 2 + len as u64;
    space.read_vec(start + 2, len)
}

/// A number that is stored as two fields.
fn join(high: impl Into<u64>, low: impl Into<u64>) -> u64 {
    high.into() << 32 | low.into()
}

/// The block at a 32-bit address, or a 48-bit one if it has a `high` part. All ones is no block.
fn block_address(high: Option<u16>, low: u32) -> Option<u64> {
    let is_null = low == u32::MAX && high.is_none_or(|high| high == u16::MAX);
    (!is_null).then(|| join(high.unwrap_or(0), low))
}

/// Bisects `0..count`, of which `probe` accepts some first part, for the last that it accepts.
fn last_where<T>(count: u64, mut probe: impl FnMut(u64) -> Result<Option<T>>) -> Result<Option<T>> {
    let (mut low, mut high, mut last) = (0, count, None);
    while low < high {
        let middle = u64::midpoint(low, high);
        match probe(middle)? {
            Some(found) => (low, last) = (middle + 1, Some(found)),
            None => high = middle,
        }
    }
    Ok(last)
}
