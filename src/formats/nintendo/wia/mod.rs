//! WIA, and RVZ, which extends it: a disc in compressed chunks.
//!
//! A disc is divided into regions. A *raw* region is stored as it is on the disc. The data of a Wii
//! partition is stored decrypted and without hashes, so that it compresses; reading it means
//! hashing and encrypting it again.

mod chunk;
mod header;
mod method;
mod rebuild;
mod region;
mod regions;

use self::chunk::Chunks;
use self::header::{DISC_HEAD, Header, RVZ_MAGIC, WIA_MAGIC};
use self::method::Method;
use self::rebuild::Rebuilder;
use self::region::Region;
use self::regions::Regions;
use super::container::{Container, places};
use super::nod;
use super::sector::GROUP;
use crate::bytes::{Block, Bytes, Decoder, Extents, Map, Run};
use crate::error::Result;
use crate::formats::layer::{Input, Layer};
use crate::formats::split::Parts;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let is_rvz = input.bytes.has_magic(0, RVZ_MAGIC)?;
    if is_rvz {
        nod::require("RVZ images")?;
    } else if !input.bytes.has_magic(0, WIA_MAGIC)? {
        return Ok(None);
    }
    let header = Header::read(&input.bytes)?;
    let mut parts = Parts::numbered(input);
    let file = parts.reaching(header.file_len())?;
    let stand_in = input.stand_in(header.disc_size(), Chunks::table_len(&header));
    Ok(Some(Box::new(Container {
        format: if is_rvz { "rvz" } else { "wia" },
        disc: stand_in.map_or_else(|| disc(&header, &file), Ok)?,
        stored: file.len(),
        block_size: Some(header.chunk_size()),
        crc32: None,
        codec: Method::of(&header.layout)?.name(),
        parts: parts.count(),
    })))
}

fn disc(header: &Header, file: &Bytes) -> Result<Bytes> {
    let (size, cache) = (header.disc_size(), file.cache());
    let chunks = Chunks::read(header, file)?;
    let wia =
        Wia { regions: Regions::read(header, &chunks)?, chunks, places: places(size, cache)? };
    let mut disc = Extents::default();
    disc.push(file.slice(DISC_HEAD.start, size.min(DISC_HEAD.end - DISC_HEAD.start)))?;
    disc.push(Bytes::from_map(wia, size, cache).slice(disc.len(), size - disc.len()))?;
    Ok(disc.finish(cache))
}

struct Wia {
    regions: Regions,
    chunks: Chunks,
    places: Bytes,
}

impl Wia {
    /// Where the block that holds `offset` starts, and its length: a chunk of a raw region, or a
    /// group of sectors that are hashed together.
    fn block_at(&self, region: &Region, offset: u64) -> (u64, u64) {
        let (origin, step, end) = match &region.partition {
            Some(partition) => (partition.start, GROUP, partition.end),
            None => (region.start, self.chunks.size, region.end),
        };
        let at = offset - (offset - origin) % step;
        (at, step.min(end - at))
    }
}

impl Map for Wia {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let region = self.regions.at(offset)?;
        let (at, len) = self.block_at(region, offset);
        if region.partition.is_none() && self.chunks.is_zeros(region, at)? {
            return Ok(Run::Zeros { len: at + len - offset });
        }
        let block = Block { below: &self.places, at, stored_len: 0, len, decoder: self };
        Ok(block.run_from(offset - at))
    }
}

impl Decoder for Wia {
    fn name(&self) -> &'static str {
        if self.chunks.is_rvz { "RVZ" } else { "WIA" }
    }

    fn decode(&self, at: u64, _stored: &[u8], out: &mut [u8]) -> Result<()> {
        let region = self.regions.at(at)?;
        match &region.partition {
            Some(partition) => {
                let Self { regions, chunks, places } = self;
                Rebuilder { regions, chunks, places, partition }.group(at, out)
            }
            None => self.chunks.decode(region, at, out).map(drop),
        }
    }

    fn is_checked(&self, _head: &[u8]) -> bool {
        // RVZ may leave any chunk uncompressed.
        !self.chunks.is_rvz && self.chunks.method.has_checksum()
    }
}
