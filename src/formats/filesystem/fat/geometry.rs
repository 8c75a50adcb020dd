//! Where the tables, the root and the clusters lie.

use super::super::dos::clusters::{Clusters, Width};
use super::super::dos::tree::{ENTRY_LEN, Place};
use crate::bytes::{Bytes, Fields};
use crate::error::Result;

const MOST_FAT12_CLUSTERS: u64 = 4084;

/// In FAT32's flags: only the table that the low bits name is kept up to date.
const ONE_ACTIVE_TABLE: u16 = 0x80;

/// Marks a boot sector that has a serial number next.
const HAS_SERIAL: u8 = 0x29;

/// The size in KiB, the media byte, the sectors in a cluster and in a table, and the root's entries.
const EARLY_FLOPPIES: [(u64, u8, u64, u64, u64); 4] =
    [(160, 0xFE, 1, 1, 64), (180, 0xFC, 1, 2, 64), (320, 0xFF, 2, 1, 112), (360, 0xFD, 2, 2, 112)];

/// All but the two sizes count sectors.
#[derive(Default)]
pub(super) struct Geometry {
    sector_size: u64,
    root_size: u64,
    cluster: u64,
    reserved: u64,
    table: u64,
    tables: u64,
    active_table: u64,
    total: u64,
    /// Only FAT32 has one.
    root_cluster: Option<u32>,
    pub serial: Option<u32>,
}

impl Geometry {
    /// What the boot sector says, if that is sane and a table lies where it should. A partitioned
    /// disk may keep the boot sector of a volume that is gone.
    pub fn stated(volume: &Bytes) -> Result<Option<Self>> {
        let Some(boot) = volume.try_struct::<[u8; 90]>(0)? else { return Ok(None) };
        let geometry = Self::parse(&boot)?;
        let is_sane = matches!(geometry.sector_size, 512 | 1024 | 2048 | 4096)
            && geometry.cluster.is_power_of_two()
            && geometry.reserved > 0
            && geometry.table > 0
            && geometry.active_table < geometry.tables
            && geometry.first_cluster() < geometry.total
            && (geometry.root_size > 0 || geometry.root_cluster.is_some());
        let table_at = geometry.reserved * geometry.sector_size;
        let has_table = is_sane
            && matches!(volume.try_struct::<[u8; 2]>(table_at)?, Some([0xF0 | 0xF8.., 0xFF]));
        Ok(has_table.then_some(geometry))
    }

    fn parse(boot: &[u8]) -> Result<Self> {
        let narrow_or_wide = |narrow, wide| match boot.le16(narrow)? {
            0 => boot.le32(wide).map(u64::from),
            count => Ok(count.into()),
        };
        // Not by the number of clusters, as the specification has it: mkfs.fat makes small FAT32.
        let is_fat32 = boot.le16(22)? == 0;
        let (flags, extension) = if is_fat32 { (boot.le16(40)?, 66) } else { (0, 38) };
        Ok(Self {
            sector_size: boot.le16(11)?.into(),
            cluster: boot[13].into(),
            reserved: boot.le16(14)?.into(),
            tables: boot[16].into(),
            root_size: u64::from(boot.le16(17)?) * ENTRY_LEN,
            total: narrow_or_wide(19, 32)?,
            table: narrow_or_wide(22, 36)?,
            active_table: if flags & ONE_ACTIVE_TABLE != 0 { u64::from(flags & 0xF) } else { 0 },
            root_cluster: is_fat32.then_some(boot.le32(44)?),
            serial: (boot[extension] == HAS_SERIAL).then_some(boot.le32(extension + 1)?),
        })
    }

    pub fn of_early_floppy(volume: &Bytes) -> Result<Option<Self>> {
        for (kib, media, cluster, table, root_entries) in EARLY_FLOPPIES {
            if volume.has_magic(512, &[media, 0xFF, 0xFF])?
                && volume.holds(0, kib << 10)
                && !volume.holds(kib << 10, 1)
            {
                return Ok(Some(Self {
                    sector_size: 512,
                    root_size: root_entries * ENTRY_LEN,
                    cluster,
                    reserved: 1,
                    table,
                    tables: 2,
                    total: kib * 2,
                    ..Self::default()
                }));
            }
        }
        Ok(None)
    }

    fn tables_end(&self) -> u64 {
        self.reserved + self.tables * self.table
    }

    fn first_cluster(&self) -> u64 {
        self.tables_end() + self.root_size.div_ceil(self.sector_size)
    }

    /// Its place, and its length if that is fixed.
    pub fn root(&self) -> (Place, u64) {
        match self.root_cluster {
            Some(first) => (Place::WholeChain(first), 0),
            None => (Place::Fixed(self.tables_end() * self.sector_size), self.root_size),
        }
    }

    pub fn clusters(&self, volume: &Bytes) -> Clusters {
        let count = (self.total - self.first_cluster()) / self.cluster;
        let (width, most) = match self.root_cluster {
            Some(_) => (Width::Fat32, 0xFFF_FFF5),
            None if count <= MOST_FAT12_CLUSTERS => (Width::Fat12, count),
            None => (Width::Fat16, 0xFFF5),
        };
        let table_at = (self.reserved + self.active_table * self.table) * self.sector_size;
        Clusters {
            volume: volume.clone(),
            table: volume.slice(table_at, self.table * self.sector_size),
            width,
            start: self.first_cluster() * self.sector_size,
            size: self.cluster * self.sector_size,
            count: count.min(most) as u32,
        }
    }
}
