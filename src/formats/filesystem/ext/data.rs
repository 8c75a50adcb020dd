//! From an inode to its bytes.

use std::sync::Arc;

use super::disk::Disk;
use super::inode::{Body, Flag, Inode};
use super::{extents, indirect, xattr_entries};
use crate::bytes::{Bytes, Extents};
use crate::error::Result;
use crate::tree::FileKind;

pub(super) fn open(disk: &Arc<Disk>, inode: &Inode) -> Result<Bytes> {
    // Not by its count of blocks, which an xattr block adds to.
    let is_short_link = inode.kind == FileKind::Symlink && inode.size < size_of::<Body>() as u64;
    if is_short_link || inode.has(Flag::Inline) {
        let mut data = inline(inode)?;
        data.truncate(inode.size.try_into().unwrap_or(usize::MAX));
        let (mut pieces, cache) = (Extents::default(), disk.image.cache());
        pieces.push(Bytes::from_memory(data, cache))?;
        pieces.push_zeros(inode.size - pieces.len())?;
        Ok(pieces.finish(cache))
    } else if inode.has(Flag::Extents) {
        extents::open(disk, inode)
    } else {
        indirect::open(disk, inode)
    }
}

/// The inode's body, and what goes on from there in a hidden xattr.
pub(super) fn inline(inode: &Inode) -> Result<Vec<u8>> {
    let rest = if inode.has(Flag::Inline) { xattr_entries::inline_data(inode)? } else { &[] };
    Ok([inode.body(), rest].concat())
}
