//! EROFS, the read-only filesystem of Android, container layers and live media.
//!
//! Mounting reads the [`superblock`] and its tables. From there a node's number leads straight to
//! its [`inode`], and the inode's layout to its [`data`].

mod algorithm;
mod bisect;
mod chunks;
mod compressed;
mod data;
mod devices;
mod encoding;
mod folder;
mod inode;
mod storage;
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
