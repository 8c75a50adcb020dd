//! The partition maps. Whatever its kind, a partition comes out as bytes in the order of its blocks.

use hashbrown::HashMap;

use super::descriptor::{Address, Descriptor, id};
use super::entry::{self, FileEntry};
use super::partitions::Partitions;
use crate::bytes::{Bytes, Extents, Fields, Map, Run};
use crate::error::{Result, corrupt, unsupported};
use crate::limits::Limit;
use crate::text::padded;

const MAPS: Limit = Limit::new("UDF partition maps", 64);

/// How many blocks from the image's end a virtual partition's table is looked for.
const TABLE_SEARCH_BLOCKS: usize = 1024;

impl Partitions {
    /// `physical` has the start and length of each partition number, and `volume` is the logical
    /// volume's descriptor.
    pub fn new(
        bytes: &Bytes,
        block_size: u64,
        physical: &HashMap<u16, (u64, u64)>,
        volume: &[u8],
    ) -> Result<Self> {
        let mut partitions = Self { block_size, maps: Vec::new() };
        // Those that lie within another partition: their index, that one's number, and their map.
        let (mut inner, mut outer) = (Vec::new(), HashMap::new());
        let mut at = 440;
        for index in 0..MAPS.check(volume.le32(268)?)? {
            let map = volume.bytes_at(at, volume.u8_at(at + 1)?.into())?;
            at += map.len();
            let (kind, number) = match map.u8_at(0)? {
                1 => (String::new(), map.le16(4)?),
                2 => (padded(map.bytes_at(5, 23)?), map.le16(38)?),
                other => return Err(unsupported!("unsupported partition map of type {other}")),
            };
            let missing = || corrupt!("partition {number} is missing");
            let (start, len) = *physical.get(&number).ok_or_else(missing)?;
            partitions.maps.push(match &kind[..] {
                "*UDF Sparable Partition" => sparable(bytes, (start, len), block_size, map)?,
                _ => bytes.slice(start, len),
            });
            match &kind[..] {
                "" | "*UDF Sparable Partition" => _ = outer.insert(number, index),
                _ => inner.push((index, number, kind, map, start)),
            }
        }
        for (index, number, kind, map, start) in inner {
            // Without a map of its own, the outer partition is still in this one's place.
            let outer = *outer.get(&number).unwrap_or(&index) as u16;
            partitions.maps[index] = match &kind[..] {
                "*UDF Metadata Partition" => partitions.metadata(outer, map),
                "*UDF Virtual Partition" => {
                    partitions.virtual_partition(outer, bytes.len().saturating_sub(start))
                }
                _ => Err(unsupported!("this kind of partition is not supported")),
            }
            .map_err(|error| error.context(kind.trim_start_matches('*')))?;
        }
        Ok(partitions)
    }

    /// The blocks of the metadata file, or of its mirror.
    fn metadata(&self, partition: u16, map: &[u8]) -> Result<Bytes> {
        let file =
            |at| FileEntry::read(self, Address { block: map.le32(at)?, partition })?.bytes(self);
        file(40).or_else(|fault| file(44).map_err(|_| fault))
    }

    /// A write-once disc ends with a table of where each block was last written.
    fn virtual_partition(&self, partition: u16, recorded: u64) -> Result<Bytes> {
        const OLD_TRAILER: u64 = 36;
        let below = self.get(partition)?.clone();
        let blocks = 0..(recorded.min(below.len()) / self.block_size) as u32;
        for block in blocks.rev().take(TABLE_SEARCH_BLOCKS) {
            let Ok(entry) = FileEntry::read(self, Address { block, partition }) else { continue };
            let Ok(file) = entry.bytes(self) else { continue };
            let old_end = file.len().saturating_sub(OLD_TRAILER);
            let table = match entry.file_type() {
                entry::ALLOCATION_TABLE => {
                    let header = u64::from(u16::from_le_bytes(file.read_struct(0)?));
                    file.slice(header, file.len().saturating_sub(header))
                }
                0 if file.has_magic(old_end + 1, b"*UDF Virtual Alloc Tbl")? => {
                    file.slice(0, old_end)
                }
                _ => continue,
            };
            let len = (table.len() / 4).min(u32::MAX.into()) * self.block_size;
            let map = Virtual { below, table, block_size: self.block_size };
            return Ok(Bytes::from_map(map, len, self.cache()));
        }
        Err(corrupt!("its allocation table is not at the image's end"))
    }
}

/// A rewritable disc moves worn packets elsewhere.
fn sparable(bytes: &Bytes, (start, len): (u64, u64), block_size: u64, map: &[u8]) -> Result<Bytes> {
    let packet = u64::from(map.le16(40)?) * block_size;
    let read_copy = |copy: usize| {
        let block = map.le32(48 + 4 * copy)?;
        let head = Descriptor::read(bytes, block, block_size)?;
        let count = usize::from(head.expect(id::SPARING_TABLE, "the sparing table")?.le16(48)?);
        bytes.read_vec(u64::from(block) * block_size + 56, count * 8)
    };
    let copies = 1..usize::from(map.u8_at(42)?.min(4));
    let table = copies.fold(read_copy(0), |table, copy| table.or_else(|_| read_copy(copy)))?;
    let mut moves = Vec::new();
    for pair in table.chunks(8) {
        moves.push([pair.le32(0)?, pair.le32(4)?].map(|block| u64::from(block) * block_size));
    }
    moves.sort_unstable();
    let mut whole = Extents::default();
    // Unused entries have an origin past any partition's end.
    for [origin, replacement] in moves.into_iter().filter(|[origin, _]| *origin < len) {
        let done = whole.len();
        let gap = origin.checked_sub(done).ok_or_else(|| corrupt!("spared packets overlap"))?;
        whole.push(bytes.slice(start + done, gap))?;
        whole.push(bytes.slice(replacement, packet))?;
    }
    whole.push(bytes.slice(start + whole.len(), len.saturating_sub(whole.len())))?;
    Ok(whole.finish(bytes.cache()))
}

struct Virtual {
    below: Bytes,
    table: Bytes,
    block_size: u64,
}

impl Map for Virtual {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (block, skip) = (offset / self.block_size, offset % self.block_size);
        let at =
            u64::from(u32::from_le_bytes(self.table.read_struct(block * 4)?)) * self.block_size;
        Ok(Run::Stored { below: &self.below, at: at + skip, len: self.block_size - skip })
    }
}
