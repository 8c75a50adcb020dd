//! The sum that `implantisomd5` writes into the primary descriptor, as Fedora's images have it.

use super::super::record::SECTOR;
use super::super::volume::Volume;
use super::sum::{Sum, parse_digest};
use crate::bytes::{Bytes, Extents};
use crate::error::{Result, corrupt};

/// The descriptor's field for applications.
const FIELD_AT: u64 = 883;
const FIELD_LEN: u64 = 512;

/// Adds the sum, if there is one. Returns the volume as it was before, with spaces in the field.
pub(super) fn find(volume: &Volume, sums: &mut Vec<Sum>) -> Result<Bytes> {
    let bytes = &volume.bytes;
    let mut descriptors = (16..32).map(|sector| sector * SECTOR);
    let primary = descriptors.find(|at| bytes.has_magic(*at, b"\x01CD001").unwrap_or(false));
    let Some(primary) = primary else { return Ok(bytes.clone()) };
    let (start, end) = (primary + FIELD_AT, primary + FIELD_AT + FIELD_LEN);
    let field = bytes.read_vec(start, FIELD_LEN as usize)?;
    let field = String::from_utf8_lossy(&field);
    let value = |key: &str| field.split(';').find_map(|entry| entry.trim().strip_prefix(key));
    let Some(digest) = value("ISO MD5SUM = ") else { return Ok(bytes.clone()) };

    let sectors = u64::from(u32::from_le_bytes(bytes.read_struct(primary + 80)?));
    let skipped = value("SKIPSECTORS = ").map_or(Some(0), |count| count.parse().ok());
    let covered = skipped.and_then(|skipped| sectors.checked_sub(skipped));
    let (stated, covered) =
        parse_digest(digest).zip(covered).ok_or_else(|| corrupt!("its text is garbled"))?;
    sums.push(Sum { subject: "implanted MD5".into(), range: 0..covered * SECTOR, stated });

    let mut before = Extents::default();
    before.push(bytes.slice(0, start))?;
    before.push(Bytes::from_memory(vec![b' '; FIELD_LEN as usize], bytes.cache()))?;
    before.push(bytes.slice(end, bytes.len() - end))?;
    Ok(before.finish(bytes.cache()))
}
