//! The small conventions that several structures share.

use crate::bytes::Bytes;
use crate::error::Result;
use crate::tree::NodeId;

/// A nid's top bit says that the inode is in the metabox. As the lowest bit, it keeps inode numbers
/// small. A nid too large for that lies outside every image, as does the id that it gets.
pub(super) fn node_id(nid: u64) -> NodeId {
    nid.rotate_left(1).min(1 << 62)
}

/// Reads the length-prefixed record at or just after `at`, and moves `at` past it.
pub(super) fn read_record(space: &Bytes, at: &mut u64) -> Result<Vec<u8>> {
    let start = at.next_multiple_of(4);
    let len = match u16::from_le_bytes(space.read_struct(start)?) {
        0 => 1 << 16,
        len => usize::from(len),
    };
    *at = start + 2 + len as u64;
    space.read_vec(start + 2, len)
}

/// A number that is stored as two fields.
pub(super) fn join(high: impl Into<u64>, low: impl Into<u64>) -> u64 {
    high.into() << 32 | low.into()
}

/// The block at a 32-bit address, or a 48-bit one if it has a `high` part. All ones is no block.
pub(super) fn block_address(high: Option<u16>, low: u32) -> Option<u64> {
    let is_null = low == u32::MAX && high.is_none_or(|high| high == u16::MAX);
    (!is_null).then(|| join(high.unwrap_or(0), low))
}
