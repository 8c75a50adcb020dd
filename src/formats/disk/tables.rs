//! The three partition tables, which can coexist.

use super::Part;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::limits::Limit;
use crate::text::padded;

const GPT_BYTES: Limit = Limit::new("bytes in a GPT's array of slots", 1 << 20);
const APM_SLOTS: Limit = Limit::new("slots in an Apple partition map", 1024);

const UNIT: u64 = 512;

pub(super) fn mbr_partitions(medium: &Bytes) -> Result<Vec<Part>> {
    if !medium.has_magic(510, &[0x55, 0xAA])? {
        return Ok(Vec::new());
    }
    let slots: [[u8; 16]; 4] = medium.read_struct(446)?;
    let mut parts = Vec::new();
    for (entry, slot) in slots.iter().zip(1..) {
        // The boot sector of a filesystem has the same signature, and code in this place.
        if entry[0] & 0x7F != 0 {
            return Ok(Vec::new());
        }
        // Not by its type: isohybrid gives its main partition type 0.
        if let count @ 1.. = entry.le32(12)? {
            let (start, len) = (u64::from(entry.le32(8)?) * UNIT, u64::from(count) * UNIT);
            let kind = format!("{:#04x}", entry[4]);
            parts.push(Part { table: "mbr", slot, start, len, kind, detail: String::new() });
        }
    }
    Ok(parts)
}

pub(super) fn gpt_partitions(medium: &Bytes) -> Result<Vec<Part>> {
    if !medium.has_magic(UNIT, b"EFI PART")? {
        return Ok(Vec::new());
    }
    let mut header: [u8; UNIT as usize] = medium.read_struct(UNIT)?;
    let stated = header.le32(16)?;
    header[16..20].fill(0);
    check_crc(stated, header.bytes_at(0, header.le32(12)? as usize)?)?;
    let (count, slot_len) = (header.le32(80)?, header.le32(84)?);
    let array_len = GPT_BYTES.check(u64::from(count) * u64::from(slot_len))?;
    let array = medium.read_vec(header.le64(72)?.saturating_mul(UNIT), array_len)?;
    check_crc(header.le32(88)?, &array)?;

    let mut parts = Vec::new();
    for (entry, slot) in array.chunks(slot_len.max(1) as usize).zip(1..) {
        let (kind, first, last): ([u8; 16], _, _) =
            (entry.struct_at(0)?, entry.le64(32)?, entry.le64(40)?);
        if kind != [0; 16] {
            let len = last.saturating_add(1).saturating_sub(first).saturating_mul(UNIT);
            let name = encoding_rs::UTF_16LE.decode_without_bom_handling(entry.bytes_at(56, 72)?).0;
            let (start, detail) = (first.saturating_mul(UNIT), padded(name.as_bytes()));
            parts.push(Part { table: "gpt", slot, start, len, kind: guid(&kind)?, detail });
        }
    }
    Ok(parts)
}

fn check_crc(stated: u32, data: &[u8]) -> Result<()> {
    match checksum_holds(stated, crc_fast::crc32_iso_hdlc(data)) {
        true => Ok(()),
        false => Err(corrupt!("it fails its CRC")),
    }
}

fn guid(bytes: &[u8]) -> Result<String> {
    let (first, second, third) = (bytes.le32(0)?, bytes.le16(4)?, bytes.le16(6)?);
    let (fourth, last) = (bytes.be16(8)?, bytes.be64(8)? & 0xFFFF_FFFF_FFFF);
    Ok(format!("{first:08x}-{second:04x}-{third:04x}-{fourth:04x}-{last:012x}"))
}

pub(crate) fn apple_partitions(medium: &Bytes) -> Result<Vec<Part>> {
    if !medium.has_magic(0, b"ER")? {
        return Ok(Vec::new());
    }
    // Some discs state blocks of 2048 bytes, and lay their map out in 512.
    let block = match u16::from_be_bytes(medium.read_struct(2)?).into() {
        stated if stated >= UNIT && medium.has_magic(stated, b"PM")? => stated,
        _ if medium.has_magic(UNIT, b"PM")? => UNIT,
        _ => return Ok(Vec::new()),
    };
    let mut parts = Vec::new();
    for slot in 1..=APM_SLOTS.check(u32::from_be_bytes(medium.read_struct(block + 4)?))? {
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
