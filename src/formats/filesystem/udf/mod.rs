//! UDF 1.02 to 2.60.

mod descriptor;
mod entry;
mod maps;
mod partitions;
mod tree;
mod volume;

pub(super) use tree::UdfTree;

use crate::bytes::Bytes;
use crate::error::Result;
use crate::options::Options;

/// Whether the recognition sequence of the session at sector `session` announces UDF.
pub(super) fn is_present(bytes: &Bytes, session: u32) -> Result<bool> {
    const STEPS_SEARCHED: u64 = 64;
    let first = u64::from(session) * 2048 + 32768;
    let mut unknown = 0;
    for at in (0..STEPS_SEARCHED).map(|step| first + step * 2048 + 1) {
        if bytes.has_magic(at, b"NSR02")? || bytes.has_magic(at, b"NSR03")? {
            return Ok(true);
        }
        // Blocks of up to 32 KiB leave gaps between the identifiers.
        let is_known = bytes.has_magic(at, b"CD001")? || bytes.has_magic(at, b"BEA01")?;
        unknown = if is_known { 0 } else { unknown + 1 };
        if unknown == 16 {
            break;
        }
    }
    Ok(false)
}

pub(super) fn open(bytes: &Bytes, session: u32, options: &Options) -> Result<UdfTree> {
    UdfTree::new(volume::Volume::open(bytes, session)?, options)
}
