//! El Torito's boot catalog, and the true sizes of its images, which it does not state.

use hashbrown::{HashMap, HashSet};

use super::mbr::Mbr;
use super::part::{BOOT_TABLE, Part};
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::limits::Limit;

const SECTOR: u64 = 2048;

const CATALOG_ENTRIES: Limit = Limit::new("entries in a boot catalog", 1024);

const HARD_DISK: u8 = 4;

struct BootEntry {
    platform: u8,
    emulation: u8,
    start: u64,
    /// How much the firmware loads.
    loaded: u64,
}

/// The images of the catalog in `sector`. `file_lengths` finds the disc's files by where they start.
pub(crate) fn images(
    medium: &Bytes,
    sector: u32,
    partitions: &[Part],
    file_lengths: impl FnOnce(HashSet<u64>) -> HashMap<u64, u64>,
) -> Result<Vec<Part>> {
    let entries = read_catalog(medium, u64::from(sector) * SECTOR)?;
    let files = file_lengths(entries.iter().map(|entry| entry.start).collect());
    let part = |(entry, slot): (&BootEntry, usize)| Part {
        table: BOOT_TABLE,
        slot,
        start: entry.start,
        len: entry.len(medium, files.get(&entry.start).copied(), partitions),
        kind: match entry.platform {
            0 => "BIOS".into(),
            1 => "PowerPC".into(),
            2 => "Mac".into(),
            0xEF => "EFI".into(),
            other => format!("{other:#04x}"),
        },
        detail: ["none", "1.2M floppy", "1.44M floppy", "2.88M floppy", "hard disk"]
            .get(usize::from(entry.emulation))
            .map_or("unknown".into(), |name| (*name).into()),
    };
    Ok(entries.iter().zip(1..).map(part).collect())
}

fn read_catalog(medium: &Bytes, at: u64) -> Result<Vec<BootEntry>> {
    const MORE_SECTIONS: u8 = 0x90;
    const LAST_SECTION: u8 = 0x91;
    const EXTENSION: u8 = 0x44;
    let mut count = 0;
    let mut next = || loop {
        let entry: [u8; 32] = medium.read_struct(at + 32 * count as u64)?;
        count = CATALOG_ENTRIES.check(count + 1)?;
        if entry[0] != EXTENSION {
            break Ok::<_, crate::Error>(entry);
        }
    };
    let validation = next()?;
    let words = validation.as_chunks().0.iter().map(|word| u16::from_le_bytes(*word));
    if validation[0] != 1 || !checksum_holds(0, words.fold(0, u16::wrapping_add)) {
        return Err(corrupt!("its validation entry is corrupt"));
    }
    let (mut entries, mut section) = (Vec::new(), (MORE_SECTIONS, validation[1], 1));
    loop {
        let (kind, platform, len) = section;
        for _ in 0..len {
            let entry = next()?;
            entries.push(BootEntry {
                platform,
                emulation: entry[1] & 0x0F,
                start: u64::from(entry.le32(8)?) * SECTOR,
                loaded: u64::from(entry.le16(6)?) * 512,
            });
        }
        match (kind == MORE_SECTIONS).then(&mut next).transpose()? {
            Some(header @ [MORE_SECTIONS | LAST_SECTION, ..]) => {
                section = (header[0], header[1], header.le16(2)?);
            }
            _ => return Ok(entries),
        }
    }
}

impl BootEntry {
    /// From the most trustworthy source that there is.
    fn len(&self, medium: &Bytes, file_len: Option<u64>, partitions: &[Part]) -> u64 {
        let image = medium.slice(self.start, medium.len().saturating_sub(self.start));
        let floppy = [None, Some(1_228_800), Some(1_474_560), Some(2_949_120)];
        let own_partitions = || {
            let parts = Mbr::read(&image).ok().filter(|_| self.emulation == HARD_DISK)?.primaries();
            parts.iter().map(|part| part.start + part.len).max()
        };
        let partition = || partitions.iter().find(|part| part.start == self.start);
        let first_sector = image.read_struct::<[u8; 512]>(0).ok();
        (floppy.get(usize::from(self.emulation)).copied().flatten())
            .or(file_len)
            .or_else(own_partitions)
            .or_else(|| partition().map(|part| part.len))
            .or_else(|| fat_len(&first_sector?))
            .or_else(|| self.len_from_info_table(&first_sector?))
            .unwrap_or(self.loaded.max(SECTOR))
    }

    fn len_from_info_table(&self, sector: &[u8]) -> Option<u64> {
        let is_table = u64::from(sector.le32(12).ok()?) * SECTOR == self.start;
        sector.le32(16).ok().map(u64::from).filter(|len| is_table && *len > 0)
    }
}

fn fat_len(sector: &[u8; 512]) -> Option<u64> {
    let [0xEB | 0xE9, .., 0x55, 0xAA] = sector else { return None };
    let sector_size = sector.le16(11).ok().filter(|size| size.is_power_of_two() && *size >= 512)?;
    let count = match sector.le16(19).ok()? {
        0 => sector.le32(32).ok()?,
        count => count.into(),
    };
    (count > 0).then(|| u64::from(sector_size) * u64::from(count))
}
