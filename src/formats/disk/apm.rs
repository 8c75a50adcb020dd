//! Apple's partition map.

use super::part::{Part, SECTOR};
use crate::bytes::{Bytes, Fields};
use crate::error::Result;
use crate::limits::Limit;
use crate::text::padded;

const SLOTS: Limit = Limit::new("slots in an Apple partition map", 1024);

pub(crate) fn partitions(medium: &Bytes) -> Result<Vec<Part>> {
    if !medium.has_magic(0, b"ER")? {
        return Ok(Vec::new());
    }
    // Some discs state blocks of 2048 bytes, and lay their map out in 512.
    let block = match u16::from_be_bytes(medium.read_struct(2)?).into() {
        stated if stated >= SECTOR && medium.has_magic(stated, b"PM")? => stated,
        _ if medium.has_magic(SECTOR, b"PM")? => SECTOR,
        _ => return Ok(Vec::new()),
    };
    let mut parts = Vec::new();
    for slot in 1..=SLOTS.check(u32::from_be_bytes(medium.read_struct(block + 4)?))? {
        let entry: [u8; 80] = medium.read_struct(slot as u64 * block)?;
        if !entry.starts_with(b"PM") {
            break;
        }
        if let count @ 1.. = entry.be32(12)? {
            let (start, len) = (u64::from(entry.be32(8)?) * block, u64::from(count) * block);
            let (kind, detail) = (padded(&entry[48..]), padded(&entry[16..48]));
            parts.push(Part { table: "apm", slot, start, len, kind, detail });
        }
    }
    Ok(parts)
}
