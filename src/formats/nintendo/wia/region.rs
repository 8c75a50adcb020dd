//! The terms in which a disc is divided.

use std::sync::Arc;

use crate::formats::nintendo::sector::Key;

/// A stretch of the disc that consecutive chunks hold.
pub(super) struct Region {
    pub start: u64,
    pub end: u64,
    pub first_chunk: u64,
    pub chunks: u64,
    pub partition: Option<Arc<PartitionData>>,
}

/// The sectors of a Wii partition, in one region or two.
pub(super) struct PartitionData {
    pub start: u64,
    pub end: u64,
    pub key: Option<Key>,
}
