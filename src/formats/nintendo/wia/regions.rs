//! Which chunks hold each part of the disc.

use std::sync::Arc;

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::chunk::Chunks;
use super::header::Header;
use super::region::{PartitionData, Region};
use crate::error::{Context, Result, corrupt};
use crate::formats::nintendo::partition::NO_ENCRYPTION_AT;
use crate::formats::nintendo::sector::{Key, SECTOR};
use crate::limits::Limit;

const REGIONS: Limit = Limit::new("raw regions or partitions in a WIA or RVZ", 4096);

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct RawRow {
    start: U64,
    len: U64,
    first_chunk: U32,
    chunks: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct PartitionRow {
    key: [u8; 16],
    /// Up to the end of the file table, and the rest.
    halves: [Half; 2],
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Half {
    first_sector: U32,
    sectors: U32,
    first_chunk: U32,
    chunks: U32,
}

impl Half {
    fn start(&self) -> u64 {
        u64::from(self.first_sector.get()) * SECTOR
    }

    fn end(&self) -> u64 {
        self.start() + u64::from(self.sectors.get()) * SECTOR
    }
}

/// In the order of the disc.
pub(super) struct Regions(Vec<Region>);

impl Regions {
    pub fn read(header: &Header, chunks: &Chunks) -> Result<Self> {
        let table = &header.layout.raw_regions;
        let count = REGIONS.check(table.count.get())?;
        let raw = chunks.table::<RawRow>(table, count).context("table of regions")?;
        let mut regions: Vec<_> = raw.iter().filter(|row| row.len != 0).map(raw_region).collect();
        let is_encrypted = header.layout.disc_head[NO_ENCRYPTION_AT as usize] == 0;
        let partitions = header.partitions(&chunks.file)?;
        REGIONS.check(partitions.len())?;
        for row in partitions {
            regions.extend(partition_regions(&row, is_encrypted)?);
        }
        regions.sort_by_key(|region| region.start);
        if regions.windows(2).any(|pair| pair[0].end > pair[1].start) {
            return Err(corrupt!("corrupt table of regions: two of them overlap"));
        }
        Ok(Self(regions))
    }

    pub fn at(&self, offset: u64) -> Result<&Region> {
        let region = self.0.get(self.0.partition_point(|region| region.end <= offset));
        let region = region.filter(|region| region.start <= offset);
        region.ok_or_else(|| corrupt!("no chunk holds byte {offset} of the disc"))
    }
}

/// The chunks begin with a whole sector, though the first row leaves out the disc's header.
fn raw_region(row: &RawRow) -> Region {
    Region {
        start: row.start.get() / SECTOR * SECTOR,
        end: row.start.get().saturating_add(row.len.get()),
        first_chunk: row.first_chunk.get().into(),
        chunks: row.chunks.get().into(),
        partition: None,
    }
}

fn partition_regions(row: &PartitionRow, is_encrypted: bool) -> Result<Vec<Region>> {
    let halves: Vec<_> = row.halves.iter().filter(|half| half.sectors != 0).collect();
    let (start, end) = match halves[..] {
        [] => return Ok(Vec::new()),
        [only] => (only.start(), only.end()),
        [first, second] if first.end() == second.start() => (first.start(), second.end()),
        _ => return Err(corrupt!("corrupt partition table: a partition's halves do not meet")),
    };
    let key = is_encrypted.then(|| Key::new(row.key));
    let partition = Arc::new(PartitionData { start, end, key });
    let region = |half: &Half| Region {
        start: half.start(),
        end: half.end(),
        first_chunk: half.first_chunk.get().into(),
        chunks: half.chunks.get().into(),
        partition: Some(partition.clone()),
    };
    Ok(halves.into_iter().map(region).collect())
}
