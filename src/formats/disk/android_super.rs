//! Android's `super`: named partitions, each a list of extents. Only the first slot is read.

use std::ops::Range;

use serde_json::json;
use sha2::{Digest, Sha256};
use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32, U64};

use super::part::SECTOR;
use crate::bytes::{Bytes, Extents, Fields};
use crate::error::{Context, Error, ErrorKind, Result, corrupt, unsupported};
use crate::formats::audit::{Audit, Covers, checksum_holds};
use crate::formats::layer::{Holds, Input, Layer, Partition};
use crate::limits::Limit;
use crate::text::{padded, printable};

const TABLE_BYTES: Limit = Limit::new("bytes in the tables of an Android super", 1 << 20);
const EXTENTS: Limit = Limit::new("extents in all partitions of an Android super", 1 << 16);

const GEOMETRY_MAGIC: &[u8] = b"gDla";
const HEADER_MAGIC: [u8; 4] = *b"0PLA";

/// The geometry, and its backup.
const GEOMETRIES_AT: [u64; 2] = [4096, 8192];
const GEOMETRY_ROOM: usize = 4096;
const GEOMETRY_DIGEST: Range<usize> = 8..40;

/// Every slot's header and tables, and then the backups of all.
const SLOTS_AT: u64 = 12288;
const HEADER_DIGEST: Range<usize> = 12..44;

/// In a partition's flags: its name is stored without the suffix of its slot.
const LACKS_SUFFIX: u32 = 0x2;

const STORED: u32 = 0;
const ZEROS: u32 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct Geometry {
    _magic: U32,
    len: U32,
    _digest: [u8; 32],
    slot_len: U32,
    slot_count: U32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    major: U16,
    minor: U16,
    len: U32,
    _digest: [u8; 32],
    tables_len: U32,
    tables_digest: [u8; 32],
    partitions: Table,
    extents: Table,
}

#[derive(FromBytes)]
#[repr(C)]
struct Table {
    at: U32,
    count: U32,
    row_len: U32,
}

impl Table {
    fn rows<T: FromBytes>(&self, tables: &[u8]) -> Result<Vec<T>> {
        let row_len = self.row_len.get().max(1) as usize;
        let len = row_len.saturating_mul(self.count.get() as usize);
        let rows = tables.bytes_at(self.at.get() as usize, len)?.chunks(row_len);
        rows.map(|row| row.struct_at(0)).collect()
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct PartitionRow {
    name: [u8; 36],
    flags: U32,
    first_extent: U32,
    extent_count: U32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Extent {
    sectors: U64,
    kind: U32,
    first_sector: U64,
    device: U32,
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    if !input.bytes.has_magic(GEOMETRIES_AT[0], GEOMETRY_MAGIC)? {
        return Ok(None);
    }
    Ok(Some(Box::new(Super::open(&input.bytes).context("Android super")?)))
}

struct Super {
    medium: Bytes,
    header: Header,
    partitions: Vec<PartitionRow>,
    extents: Vec<Extent>,
    /// Why a backup had to be used.
    damage: Option<Error>,
}

impl Super {
    fn open(medium: &Bytes) -> Result<Self> {
        let mut damage = None;
        let geometry = or_backup(GEOMETRIES_AT, &mut damage, |at| read_geometry(medium, at))?;
        let slots_len = u64::from(geometry.slot_len) * u64::from(geometry.slot_count);
        let places = [SLOTS_AT, SLOTS_AT + slots_len];
        let (header, tables) = or_backup(places, &mut damage, |at| read_slot(medium, at))?;
        damage
            .iter()
            .for_each(|damage| tracing::warn!("Android super: {damage}; using the backup"));
        let (partitions, extents) =
            (header.partitions.rows(&tables)?, header.extents.rows(&tables)?);
        let this = Self { medium: medium.clone(), header, partitions, extents, damage };
        EXTENTS
            .check(this.partitions.iter().map(|row| u64::from(row.extent_count)).sum::<u64>())?;
        Ok(this)
    }

    fn partition(&self, row: &PartitionRow) -> Result<Partition> {
        let mut name = padded(&row.name);
        if name.is_empty() || !name.bytes().all(|c| c.is_ascii_alphanumeric() || b"_-".contains(&c))
        {
            return Err(corrupt!("no partition may have that name"));
        }
        if row.flags & LACKS_SUFFIX != 0 {
            name += "_a";
        }
        let extents = self.extents.get(row.first_extent.get() as usize..);
        let extents = extents.and_then(|rest| rest.get(..row.extent_count.get() as usize));
        let mut joined = Extents::default();
        for extent in extents.ok_or_else(|| corrupt!("its extents are not in the table"))? {
            let [at, len] = [extent.first_sector, extent.sectors]
                .map(|count| count.get().saturating_mul(SECTOR));
            match (extent.kind.get(), extent.device.get()) {
                (STORED, 0) => joined.push(self.medium.slice(at, len))?,
                (STORED, _) => return Err(unsupported!("some of it lies on another device")),
                (ZEROS, _) => joined.push_zeros(len)?,
                (kind, _) => return Err(unsupported!("it has an extent of unknown type {kind}")),
            }
        }
        if i64::try_from(joined.len()).is_err() {
            return Err(corrupt!("it cannot have {} bytes", joined.len()));
        }
        Ok(Partition { name: name.into(), bytes: joined.finish(self.medium.cache()) })
    }

    /// Those of the slot that is not in use have no extents.
    fn filled_partitions(&self) -> impl Iterator<Item = Result<Partition>> {
        self.partitions.iter().filter(|row| row.extent_count != 0).map(|row| {
            let name = printable(padded(&row.name));
            self.partition(row).context(format_args!("partition {name} is left out"))
        })
    }
}

/// Reads at the first of two places, or else at the second, and then notes the `damage`.
fn or_backup<T>(
    [primary, backup]: [u64; 2],
    damage: &mut Option<Error>,
    read: impl Fn(u64) -> Result<T>,
) -> Result<T> {
    read(primary).or_else(|error| {
        let sound = read(backup).ok().filter(|_| error.kind() == ErrorKind::Corrupt);
        sound.ok_or(damage.insert(error).clone())
    })
}

fn read_geometry(medium: &Bytes, at: u64) -> Result<Geometry> {
    let data = medium.read_vec(at, GEOMETRY_ROOM)?;
    let geometry: Geometry = data.struct_at(0)?;
    let len = size_of::<Geometry>().max(geometry.len.get() as usize);
    check_own_digest(data.bytes_at(0, len)?, GEOMETRY_DIGEST).context("the geometry")?;
    Ok(geometry)
}

/// The header at `at`, and its tables.
fn read_slot(medium: &Bytes, at: u64) -> Result<(Header, Vec<u8>)> {
    let data = medium.read_vec(at, GEOMETRY_ROOM)?;
    let header: Header = data.struct_at(0)?;
    if header.magic != HEADER_MAGIC {
        return Err(corrupt!("the table of partitions has no header"));
    }
    let len = size_of::<Header>().max(header.len.get() as usize);
    check_own_digest(data.bytes_at(0, len)?, HEADER_DIGEST).context("the header")?;
    if header.major != 10 {
        return Err(unsupported!("unsupported version {}.{}", header.major, header.minor));
    }
    let tables = medium.read_vec(at + len as u64, TABLE_BYTES.check(header.tables_len.get())?)?;
    check_digest(&header.tables_digest, &tables).context("the table of partitions")?;
    Ok((header, tables))
}

/// The digest in `field` is taken with zeros there.
fn check_own_digest(record: &[u8], field: Range<usize>) -> Result<()> {
    let mut blanked = record.to_vec();
    blanked[field.clone()].fill(0);
    check_digest(&record[field], &blanked)
}

fn check_digest(stated: &[u8], data: &[u8]) -> Result<()> {
    match checksum_holds(stated, &Sha256::digest(data)) {
        true => Ok(()),
        false => Err(corrupt!("it fails its checksum")),
    }
}

impl Layer for Super {
    fn format(&self) -> &'static str {
        "android-super"
    }

    fn holds(&self) -> Result<Holds> {
        let usable =
            |partition: Result<_>| partition.inspect_err(|why| tracing::warn!("{why}")).ok();
        Ok(Holds::Partitions(self.filled_partitions().filter_map(usable).collect()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let empty = self.partitions.iter().filter(|row| row.extent_count == 0);
        Ok(json!({
            "version": format!("{}.{}", self.header.major, self.header.minor),
            "partitions": self.partitions.len(),
            "empty_partitions": empty.map(|row| padded(&row.name)).collect::<Vec<_>>(),
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        let outcome = self.damage.clone().map_or(Ok(()), Err);
        audit.record("Android super SHA-256", Covers::Part, outcome);
        for error in self.filled_partitions().filter_map(Result::err) {
            match error.kind() {
                ErrorKind::Unsupported => audit.unchecked.push(error.to_string()),
                _ => audit.record("Android super", Covers::Part, Err(error)),
            }
        }
    }
}
