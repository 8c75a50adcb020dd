//! The one checksum of the format.

use crc_fast::CrcAlgorithm;

use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;

pub(super) const CRC64: CrcAlgorithm = CrcAlgorithm::Crc64Xz;

/// Version 1 stores a CRC big-endian, and no field tells the versions apart for certain.
pub(super) fn check_crc(stated: u64, computed: u64) -> Result<()> {
    if checksum_holds(stated, computed) || checksum_holds(stated.swap_bytes(), computed) {
        return Ok(());
    }
    Err(corrupt!("it fails its CRC-64 checksum"))
}
