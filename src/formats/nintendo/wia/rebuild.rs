//! Turns the stored data of a Wii partition back into the sectors of the disc.

use std::sync::Arc;

use super::chunk::{Chunks, Exception};
use super::region::{PartitionData, Region};
use super::regions::Regions;
use crate::bytes::{Bytes, Weigh};
use crate::error::Result;
use crate::formats::nintendo::sector::{self, DATA, GROUP, HASHES, SECTOR};

/// A decoded chunk of a partition.
struct Chunk {
    data: Vec<u8>,
    exceptions: Vec<Exception>,
}

impl Weigh for Chunk {
    fn weight(&self) -> usize {
        self.data.weight() + self.exceptions.weight()
    }
}

pub(super) struct Rebuilder<'a> {
    pub regions: &'a Regions,
    pub chunks: &'a Chunks,
    pub places: &'a Bytes,
    pub partition: &'a PartitionData,
}

impl Rebuilder<'_> {
    /// Fills `out` with the group of sectors at byte `at` of the disc.
    pub fn group(&self, at: u64, out: &mut [u8]) -> Result<()> {
        if out.len() as u64 == GROUP {
            return self.rebuild(at, out);
        }
        // A short last group is hashed as if zeros followed.
        let mut whole = vec![0; GROUP as usize];
        self.rebuild(at, &mut whole)?;
        out.copy_from_slice(&whole[..out.len()]);
        Ok(())
    }

    fn rebuild(&self, start: u64, group: &mut [u8]) -> Result<()> {
        group.fill(0);
        let (mut at, end) = (start, self.partition.end.min(start + GROUP));
        let mut exceptions = Vec::new();
        while at < end {
            let region = self.regions.at(at)?;
            let chunk_at = at - (at - region.start) % self.chunks.size;
            let chunk_end = region.end.min(chunk_at + self.chunks.size);
            let chunk = self.load(region, chunk_at, chunk_end)?;
            let shared = at..chunk_end.min(end);
            let data = chunk.data.chunks(DATA as usize).skip(((at - chunk_at) / SECTOR) as usize);
            for (sector, data) in
                group[(at - start) as usize..].chunks_mut(SECTOR as usize).zip(data)
            {
                sector[HASHES as usize..].copy_from_slice(data);
            }
            let placed = chunk.exceptions.iter().map(|found| (chunk_at + found.at, found.hash));
            exceptions.extend(placed.filter(|(at, _)| shared.contains(at)));
            at = shared.end;
        }
        sector::hash_group(group);
        for (at, hash) in exceptions {
            group[(at - start) as usize..][..hash.len()].copy_from_slice(&hash);
        }
        if let Some(key) = &self.partition.key {
            key.encrypt_sectors(group);
        }
        Ok(())
    }

    /// Only a chunk that serves several groups is worth a place in the cache.
    fn load(&self, region: &Region, at: u64, end: u64) -> Result<Arc<Chunk>> {
        let decode = || {
            let mut data = vec![0; ((end - at) / SECTOR * DATA) as usize];
            let exceptions = self.chunks.decode(region, at, &mut data)?;
            Ok(Chunk { data, exceptions })
        };
        if end - at > GROUP {
            self.places.cached("WIA chunk", at, decode)
        } else {
            decode().map(Arc::new)
        }
    }
}
