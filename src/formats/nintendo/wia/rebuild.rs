//! Turns the stored data of a Wii partition back into the sectors of the disc.

use std::sync::Arc;

use super::chunk::Exception;
use super::region::{PartitionData, Region};
use super::{GROUP, Wia};
use crate::bytes::Weigh;
use crate::error::Result;
use crate::formats::nintendo::sector::{self, DATA, HASHES, SECTOR};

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

/// Fills `out` with the group of sectors at byte `at` of the disc.
pub(super) fn group(wia: &Wia, partition: &PartitionData, at: u64, out: &mut [u8]) -> Result<()> {
    if out.len() as u64 == GROUP {
        return rebuild(wia, partition, at, out);
    }
    // A short last group is hashed as if zeros followed.
    let mut whole = vec![0; GROUP as usize];
    rebuild(wia, partition, at, &mut whole)?;
    out.copy_from_slice(&whole[..out.len()]);
    Ok(())
}

fn rebuild(wia: &Wia, partition: &PartitionData, start: u64, group: &mut [u8]) -> Result<()> {
    group.fill(0);
    let (mut at, end) = (start, partition.end.min(start + GROUP));
    let mut exceptions = Vec::new();
    while at < end {
        let region = wia.regions.at(at)?;
        let chunk_at = at - (at - region.start) % wia.chunks.size;
        let chunk_end = region.end.min(chunk_at + wia.chunks.size);
        let chunk = load(wia, region, chunk_at, chunk_end)?;
        let shared = at..chunk_end.min(end);
        let data = chunk.data.chunks(DATA as usize).skip(((at - chunk_at) / SECTOR) as usize);
        for (sector, data) in group[(at - start) as usize..].chunks_mut(SECTOR as usize).zip(data) {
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
    if let Some(key) = &partition.key {
        for sector in group.chunks_mut(SECTOR as usize) {
            let (hashes, data) = sector.split_at_mut(HASHES as usize);
            key.encrypt(hashes, data);
        }
    }
    Ok(())
}

/// Only a chunk that serves several groups is worth a place in the cache.
fn load(wia: &Wia, region: &Region, at: u64, end: u64) -> Result<Arc<Chunk>> {
    let decode = || {
        let mut data = vec![0; ((end - at) / SECTOR * DATA) as usize];
        let exceptions = wia.chunks.decode(region, at, &mut data)?;
        Ok(Chunk { data, exceptions })
    };
    if end - at > GROUP {
        wia.places.cached("WIA chunk", at, decode)
    } else {
        decode().map(Arc::new)
    }
}
