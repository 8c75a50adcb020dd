//! HFS+, as hybrid discs carry it. All its numbers are big-endian.

mod btree;
mod compressed;
mod fork;
mod tree;

pub(super) use tree::HfsTree;

use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::disk;

const HEADER_AT: u64 = 1024;

/// The volume: in a slot of the Apple partition map, or the whole of `bytes`.
pub(super) fn find(bytes: &Bytes) -> Result<Option<Bytes>> {
    let slots = disk::apple_partitions(bytes).unwrap_or_default();
    let starts =
        slots.iter().filter(|slot| slot.kind.starts_with("Apple_HFS")).map(|slot| slot.start);
    for start in starts.chain([0]) {
        let volume = bytes.slice(start, u64::MAX).cut_if_known();
        // With its version; or classic HFS, where it wraps an HFS+ volume.
        if volume.has_magic(HEADER_AT, b"H+\0\x04")?
            || volume.has_magic(HEADER_AT, b"HX\0\x05")?
            || volume.has_magic(HEADER_AT, b"BD")? && volume.has_magic(HEADER_AT + 124, b"H+")?
        {
            return Ok(Some(volume));
        }
    }
    Ok(None)
}

pub(super) fn open(volume: &Bytes) -> Result<HfsTree> {
    const UNMOUNTED: u32 = 1 << 8;
    const JOURNALED: u32 = 1 << 13;
    let header: [u8; 512] = volume.read_struct(HEADER_AT)?;
    if header.starts_with(b"BD") {
        return Err(unsupported!("HFS+ inside a classic HFS wrapper is not supported"));
    }
    if header.be32(4)? & (JOURNALED | UNMOUNTED) == JOURNALED {
        return Err(unsupported!("its journal needs replaying, which is not supported"));
    }
    let block_size = header.be32(40)?;
    if block_size < 512 || !block_size.is_power_of_two() {
        return Err(corrupt!("corrupt header: a block size of {block_size}"));
    }
    let forks = fork::Forks::new(volume, block_size.into(), &header[192..]);
    let catalog = btree::BTree::open(forks.bytes(fork::CATALOG_ID, fork::DATA, &header[272..])?)?;
    // Few volumes have attributes, and only compressed files need them.
    let attributes = forks.bytes(fork::ATTRIBUTES_ID, fork::DATA, &header[352..]);
    HfsTree::new(forks, catalog, attributes.and_then(btree::BTree::open))
}
