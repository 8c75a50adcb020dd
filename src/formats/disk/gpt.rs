//! The GUID partition table, which has a backup at the end of the disk.

use super::part::Part;
use crate::bytes::{Bytes, Fields};
use crate::error::{ErrorKind, Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::limits::Limit;
use crate::text::padded;

const ARRAY_BYTES: Limit = Limit::new("bytes in a GPT's array of slots", 1 << 20);

const MAGIC: &[u8] = b"EFI PART";

/// The table does not state which the disk has, but begins in its second sector.
const SECTOR_SIZES: [u64; 4] = [512, 4096, 1024, 2048];

/// `None` if the medium has no GPT. The backup is looked for if the primary is damaged, or if that
/// is gone and the MBR has `announced` one.
pub(crate) fn partitions(medium: &Bytes, announced: bool) -> Result<Option<Vec<Part>>> {
    let damage = match primary(medium) {
        Ok(None) => None,
        Err(error) if error.kind() != ErrorKind::Io => Some(error),
        found => return found,
    };
    if (announced || damage.is_some())
        && let Some(parts) = SECTOR_SIZES.into_iter().find_map(|sector| backup(medium, sector))
    {
        tracing::warn!("the GPT is damaged, so its backup is used");
        return Ok(Some(parts));
    }
    damage.map_or(Ok(None), Err)
}

/// Fails if the backup had to stand in.
pub(super) fn check_primary(medium: &Bytes) -> Result<()> {
    primary(medium)?.map(drop).ok_or_else(|| corrupt!("only the backup is left"))
}

fn primary(medium: &Bytes) -> Result<Option<Vec<Part>>> {
    for sector in SECTOR_SIZES {
        if medium.has_magic(sector, MAGIC)? {
            return Header::read(medium, sector, sector)?.parts(medium).map(Some);
        }
    }
    Ok(None)
}

/// It is where the primary header says, or else last, which differs on a disk that has grown.
fn backup(medium: &Bytes, sector: u64) -> Option<Vec<Part>> {
    let read = |number: u64| {
        Header::read(medium, number.checked_mul(sector)?, sector).ok()?.parts(medium).ok()
    };
    let stated = Header::read(medium, sector, sector).and_then(|primary| primary.data.le64(32));
    stated.ok().and_then(read).or_else(|| read((medium.len() / sector).checked_sub(1)?))
}

struct Header {
    data: [u8; 512],
    sector: u64,
}

impl Header {
    fn read(medium: &Bytes, at: u64, sector: u64) -> Result<Self> {
        let mut data: [u8; 512] = medium.read_struct(at)?;
        let stated = data.le32(16)?;
        data[16..20].fill(0);
        check_crc(stated, data.bytes_at(0, (data.le32(12)? as usize).max(92))?)?;
        // The last sector may be that of another disk, in this one's last partition.
        if !data.starts_with(MAGIC) || at > sector && data.le64(24)? != at / sector {
            return Err(corrupt!("its header belongs elsewhere"));
        }
        Ok(Self { data, sector })
    }

    fn parts(&self, medium: &Bytes) -> Result<Vec<Part>> {
        let (count, slot_len) = (self.data.le32(80)?, self.data.le32(84)?);
        let array_len = ARRAY_BYTES.check(u64::from(count) * u64::from(slot_len))?;
        let array = medium.read_vec(self.data.le64(72)?.saturating_mul(self.sector), array_len)?;
        check_crc(self.data.le32(88)?, &array)?;

        let mut parts = Vec::new();
        for (entry, slot) in array.chunks(slot_len.max(1) as usize).zip(1..) {
            let (kind, first, last): ([u8; 16], _, _) =
                (entry.struct_at(0)?, entry.le64(32)?, entry.le64(40)?);
            if kind != [0; 16] {
                let len = last.saturating_add(1).saturating_sub(first).saturating_mul(self.sector);
                let name =
                    encoding_rs::UTF_16LE.decode_without_bom_handling(entry.bytes_at(56, 72)?).0;
                let (start, detail) = (first.saturating_mul(self.sector), padded(name.as_bytes()));
                parts.push(Part { table: "gpt", slot, start, len, kind: guid(&kind)?, detail });
            }
        }
        Ok(parts)
    }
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
