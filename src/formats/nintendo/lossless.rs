//! NKit's addition to WBFS and CISO, which nod writes too, and from which the whole disc can be made.
//!
//! A block that is left out was padding from the console's generator, or zeros. Inside a Wii
//! partition it was so once decrypted, and has to be hashed and encrypted again.

use std::ops::Range;

use super::console::Console;
use super::container::places;
use super::nod;
use super::partition::{self, Partition};
use super::sector::{self, DATA, GROUP, HASHES, Key, SECTOR};
use crate::bytes::{Block, Bytes, Decoder, Fields, Map, Run};
use crate::error::{ErrorKind, Result, corrupt, unsupported};

const MAGIC: &[u8] = b"NKIT  v";

/// Flags for the first two of the header's optional fields.
const HAS_SIZE: u16 = 0x1;
const HAS_CRC32: u16 = 0x2;

/// Version 1 has no length or flags, but always a CRC-32, an MD5, a SHA-1 and an XXH64.
const VERSION_1_LEN: u16 = 8 + 4 + 16 + 20 + 8;

/// The bitmap covers a disc of two layers.
const COVERED: u64 = 8_511_160_320;

pub(super) struct Recipe {
    pub size: Option<u64>,
    pub crc32: Option<u32>,
    block_size: u64,
    /// A bit for each block that is padding, from the highest of each byte.
    junk: Vec<u8>,
}

impl Recipe {
    /// Without a sound one, the disc is still a scrubbed disc.
    pub fn read(file: &Bytes, at: u64, block_size: u64) -> Result<Option<Self>> {
        if !file.has_magic(at, MAGIC)? {
            return Ok(None);
        }
        match Self::parse(file, at, block_size) {
            Err(error) if error.kind() != ErrorKind::Io => {
                tracing::warn!("the NKit header is ignored, so padding reads as zeros: {error}");
                Ok(None)
            }
            recipe => recipe.map(Some),
        }
    }

    fn parse(file: &Bytes, at: u64, block_size: u64) -> Result<Self> {
        let header: [u8; 24] = file.read_struct(at)?;
        let (len, flags, fields) = match header[MAGIC.len()] {
            b'1' => (VERSION_1_LEN, HAS_CRC32, &header[8..]),
            b'2' => (header.be16(8)?, header.be16(10)?, &header[12..]),
            other => return Err(unsupported!("unknown version {}", other.escape_ascii())),
        };
        let size = (flags & HAS_SIZE != 0).then(|| fields.be64(0)).transpose()?;
        let crc_at = if size.is_some() { 8 } else { 0 };
        let crc32 = (flags & HAS_CRC32 != 0).then(|| fields.be32(crc_at)).transpose()?;
        if !block_size.is_multiple_of(SECTOR) || size.is_some_and(|size| size > 2 * COVERED) {
            return Err(corrupt!("the size of the disc or of its blocks is impossible"));
        }
        let junk_len = COVERED.div_ceil(block_size).div_ceil(8) as usize;
        Ok(Self { size, crc32, block_size, junk: file.read_vec(at + u64::from(len), junk_len)? })
    }

    /// The whole disc, from the one that has zeros for each block that `stored` has no place for.
    pub fn restore(self, scrubbed: Bytes, stored: &[Option<u64>]) -> Result<Bytes> {
        let (len, cache) = (scrubbed.len(), scrubbed.cache().clone());
        let header = scrubbed.read_struct(0)?;
        let partitions = match Console::of(&scrubbed)? {
            Some(Console::Wii) => partition::list(&scrubbed).unwrap_or_default(),
            _ => Vec::new(),
        };
        let hashed = partitions.iter().filter_map(|partition| Hashed::new(partition, header));
        let restored = Restored {
            recipe: self,
            is_stored: stored.iter().map(Option::is_some).collect(),
            partitions: hashed.collect(),
            places: places(len, &cache)?,
            header,
            scrubbed,
        };
        Ok(Bytes::from_map(restored, len, &cache))
    }
}

/// A Wii partition that has hashes.
struct Hashed {
    sectors: Range<u64>,
    key: Result<Option<Key>>,
    /// Its own copy of the disc's header, which seeds its padding.
    header: [u8; 7],
}

impl Hashed {
    fn new(partition: &Partition, disc_header: [u8; 7]) -> Option<Self> {
        let sectors = partition.sectors().ok()?;
        let header = partition.open(true).and_then(|data| data.read_struct(0));
        (partition.has_hashes().ok()? && sectors.start.is_multiple_of(SECTOR)).then(|| Self {
            sectors,
            key: partition.key(),
            header: header.unwrap_or(disc_header),
        })
    }
}

struct Restored {
    recipe: Recipe,
    scrubbed: Bytes,
    is_stored: Vec<bool>,
    header: [u8; 7],
    partitions: Vec<Hashed>,
    places: Bytes,
}

impl Restored {
    fn is_stored(&self, at: u64) -> bool {
        self.is_stored.get((at / self.recipe.block_size) as usize) == Some(&true)
    }

    fn is_junk(&self, at: u64) -> bool {
        let block = (at / self.recipe.block_size) as usize;
        self.recipe.junk.get(block / 8).is_some_and(|bits| bits & 0x80 >> (block % 8) != 0)
    }

    /// The partition in whose decrypted data the writer judged the block at `at`. It takes a block
    /// that reaches the partition's last sector as it is on the disc.
    fn partition_around(&self, at: u64) -> Option<&Hashed> {
        let start = at - at % self.recipe.block_size;
        let end = self.places.len().min(start + self.recipe.block_size);
        let mut partitions = self.partitions.iter();
        partitions.find(|partition| partition.sectors.start <= start && end < partition.sectors.end)
    }

    /// The group of sectors from byte `start` of the disc. Stored ones keep the H0s that they have.
    fn rebuild(&self, partition: &Hashed, start: u64) -> Result<Vec<u8>> {
        let key = partition.key.as_ref().map_err(Clone::clone)?;
        let end = partition.sectors.end.min(self.places.len());
        let mut group = vec![0; GROUP as usize];
        for (sector, at) in
            group.chunks_mut(SECTOR as usize).zip((start..).step_by(SECTOR as usize))
        {
            if at + SECTOR <= end && self.is_stored(at) {
                self.scrubbed.read_at(at, sector)?;
                let (hashes, data) = sector.split_at_mut(HASHES as usize);
                key.iter().for_each(|key| key.decrypt(hashes, data));
                continue;
            }
            if at < end && self.is_junk(at) {
                let in_data = (at - partition.sectors.start) / SECTOR * DATA;
                nod::fill_with_disc_junk(
                    partition.header,
                    in_data,
                    &mut sector[HASHES as usize..],
                )?;
            }
            sector::hash_data(sector);
        }
        sector::hash_hashes(&mut group);
        key.iter().for_each(|key| key.encrypt_sectors(&mut group));
        Ok(group)
    }
}

impl Map for Restored {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let len = self.recipe.block_size - offset % self.recipe.block_size;
        if self.is_stored(offset) {
            return Ok(Run::Stored { below: &self.scrubbed, at: offset, len });
        }
        if self.partition_around(offset).is_none() && !self.is_junk(offset) {
            return Ok(Run::Zeros { len });
        }
        let at = offset - offset % SECTOR;
        let len = SECTOR.min(self.places.len() - at);
        Ok(Block { below: &self.places, at, stored_len: 0, len, decoder: self }
            .run_from(offset - at))
    }
}

impl Decoder for Restored {
    fn name(&self) -> &'static str {
        "left-out"
    }

    fn decode(&self, at: u64, _stored: &[u8], out: &mut [u8]) -> Result<()> {
        let Some(partition) = self.partition_around(at) else {
            return nod::fill_with_disc_junk(self.header, at, out);
        };
        let skip = (at - partition.sectors.start) % GROUP;
        let rebuild = || self.rebuild(partition, at - skip);
        let group = self.places.cached("rebuilt group", at - skip, rebuild)?;
        out.copy_from_slice(&group[skip as usize..][..out.len()]);
        Ok(())
    }

    fn is_cheap(&self) -> bool {
        true
    }
}
