//! Where the lowest layer's bytes come from.

use crate::error::Result;

/// A file or device of the host.
pub(crate) trait Storage: Send + Sync {
    fn len(&self) -> u64;

    /// Fills `buf` from `offset`, or fails.
    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()>;

    /// Fails once the bytes have changed: what was parsed earlier no longer describes them.
    fn check_unchanged(&self) -> Result<()>;
}
