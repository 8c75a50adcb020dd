//! What a format says of its stream.

use crate::error::Result;

/// A stretch of the stream at whose start a decoder can begin, and whose end has its check.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    /// Where it is stored.
    pub at: u64,
    pub stored_len: u64,
    /// Where its decoded bytes are in the medium.
    pub start: u64,
    pub len: u64,
}

impl Segment {
    /// The stored length of a segment that is in no index, and its length until it has been decoded.
    pub const UNKNOWN: u64 = crate::bytes::storage::OPEN_END;

    pub fn unindexed(at: u64, start: u64) -> Self {
        Self { at, stored_len: Self::UNKNOWN, start, len: Self::UNKNOWN }
    }

    pub fn end(&self) -> u64 {
        self.start.saturating_add(self.len)
    }
}

pub(crate) trait Packing: Send + Sync + 'static {
    fn name(&self) -> &'static str;

    /// About how much memory a decoder takes.
    fn window(&self) -> usize;

    fn start(&self, segment: &Segment) -> Result<Box<dyn Unpacker>>;
}

/// A decoder, somewhere in a segment.
pub(crate) trait Unpacker: Send {
    /// Fills `out`. It gives less only at the segment's end, once the check has held.
    fn unpack(&mut self, out: &mut [u8]) -> Result<usize>;

    /// After a failure: whether its cause is that the file ends too early.
    fn is_cut(&self) -> bool;

    /// At the end: whether a checksum has covered every byte.
    fn was_checked(&self) -> bool;

    /// At the end of an unindexed segment: where the next is stored, if there is one.
    fn next_at(&self) -> Option<u64>;

    /// At the end: where bytes begin that are neither padding nor part of the stream, if any do.
    fn ignored_from(&self) -> Option<u64>;

    /// A copy, if that is small and can be had.
    fn fork(&mut self) -> Option<Box<dyn Unpacker>>;
}
