//! SquashFS 4.0, the filesystem of live media, snaps, AppImages and routers.
//!
//! All but file data lies in small compressed blocks of [`metadata`]. A node's number is the place
//! of its [`inode`] there, which leads to a [`folder`]'s listing or a file's [`data`].

mod appimage;
mod compression;
mod data;
mod folder;
mod inode;
mod metadata;
mod superblock;
mod volume;
mod xattr;

use std::sync::Arc;

use serde_json::json;

use crate::error::Result;
use crate::formats::audit::Audit;
use crate::formats::layer::{Holds, Input, Layer};
use compression::Compression;
use superblock::Superblock;
use volume::Volume;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let runtime_len = appimage::runtime_len(&input.bytes)?;
    let start = runtime_len.unwrap_or(0);
    let Some(superblock) = Superblock::read(&input.bytes, start)? else { return Ok(None) };
    let compression = Compression::with_id(superblock.codec.get())?;
    let image = input.bytes.slice(start, superblock.bytes_used.get());
    let volume = Arc::new(Volume::open(image, &superblock, compression)?);
    Ok(Some(Box::new(SquashFs { superblock, compression, runtime_len, volume })))
}

struct SquashFs {
    superblock: Superblock,
    compression: &'static Compression,
    /// The length of the program in front, in an AppImage.
    runtime_len: Option<u64>,
    volume: Arc<Volume>,
}

impl Layer for SquashFs {
    fn format(&self) -> &'static str {
        "squashfs"
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Tree(self.volume.clone()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let superblock = &self.superblock;
        let built = jiff::Timestamp::from_second(superblock.built.get().into()).ok();
        Ok(json!({
            "appimage_offset": self.runtime_len,
            "built": built.map(|time| time.to_string()),
            "codec": self.compression.name,
            "block_size": superblock.block_size.get(),
            "bytes_used": superblock.bytes_used.get(),
            "inodes": superblock.inode_count.get(),
            "fragments": superblock.fragment_count.get(),
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        let Compression { name, is_written_with_checksum, .. } = self.compression;
        audit.unchecked.push(match is_written_with_checksum {
            true => format!("SquashFS has checksums only in the blocks that {name} compressed"),
            false => format!("SquashFS has no checksums, and its writers add none with {name}"),
        });
    }
}
