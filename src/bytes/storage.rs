//! Where the lowest layer's bytes come from.

use crate::error::Result;

/// A file or device of the host.
pub(crate) trait Storage: Send + Sync {
    fn len(&self) -> u64;

    /// Fills `buf` from `offset`, or fails.
    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()>;

    /// The bytes that it takes up on the host, which are fewer than its length if it has holes.
    fn stored(&self) -> u64 {
        self.len()
    }

    /// Whether `offset` is in a hole, and for how many bytes that stays so: at least one.
    fn stretch_at(&self, _offset: u64) -> (bool, u64) {
        (false, u64::MAX)
    }

    /// Fails once the bytes have changed: what was parsed earlier no longer describes them.
    fn check_unchanged(&self) -> Result<()>;
}

/// Stands for the length of [`Growing`] bytes.
pub(super) const OPEN_END: u64 = 1 << 62;

/// A pass over bytes whose length only it can tell.
pub(super) trait Growing: Send + Sync {
    /// Waits until it is known how many of the bytes before `end` exist.
    fn reach(&self, end: u64) -> Result<u64>;

    /// Whether [`reach`](Self::reach) would answer at once.
    fn has_reached(&self, end: u64) -> bool;

    /// Goes on to the end in the background.
    fn run_on(&self) -> Result<()>;
}
