//! UDF 1.02 to 2.60.

mod descriptor;
mod entry;
mod partition;
mod tree;
mod volume;

pub(super) use tree::UdfTree;

use crate::bytes::Bytes;
use crate::error::Result;

/// Whether the recognition sequence of the session at sector `session` announces UDF.
pub(super) fn is_present(bytes: &Bytes, session: u32) -> Result<bool> {
    const STEPS_SEARCHED: u64 = 64;
    let first = u64::from(session) * 2048 + 32768;
    let mut unknown = 0;
    for at in (0..STEPS_SEARCHED).map(|step| first + step * 2048 + 1) {
        if !bytes.holds(at, 5) {
            break;
        }
        match &bytes.read_struct(at)? {
            b"NSR02" | b"NSR03" => return Ok(true),
            b"BEA01" | b"TEA01" | b"CD001" | b"BOOT2" | b"CDW02" => unknown = 0,
            // Blocks of up to 32 KiB leave gaps between the identifiers.
            _ if unknown == 15 => break,
            _ => unknown += 1,
        }
    }
    Ok(false)
}

pub(super) fn open(bytes: &Bytes, session: u32) -> Result<UdfTree> {
    UdfTree::new(volume::Volume::open(bytes, session)?)
}
