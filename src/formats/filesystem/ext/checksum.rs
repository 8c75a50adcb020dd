//! CRC-32C as ext4 and its journal use it: chained from a seed, and never inverted.

use std::ops::Range;

use crc_fast::{CrcAlgorithm, Digest};

use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Crc(pub u32);

impl Crc {
    pub const START: Self = Self(u32::MAX);

    #[must_use]
    pub fn and(self, data: &[u8]) -> Self {
        let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, self.0.into());
        digest.update(data);
        Self(!(digest.finalize() as u32))
    }

    /// Goes on over `data`, with zeros for the checksum's own `field` in it.
    #[must_use]
    pub fn and_without(self, data: &[u8], field: Range<usize>) -> Self {
        self.and(&data[..field.start]).and(&[0; 4][..field.len()]).and(&data[field.end..])
    }

    pub fn matches(self, stated: u32) -> bool {
        checksum_holds(stated, self.0)
    }

    pub fn expect(self, stated: u32, subject: &str) -> Result<()> {
        if self.matches(stated) { Ok(()) } else { Err(corrupt!("{subject} fails its checksum")) }
    }
}
