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
