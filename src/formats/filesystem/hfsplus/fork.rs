//! Forks: a size and eight extents, with any further ones in a B-tree.

use std::ops::ControlFlow;

use super::btree::BTree;
use crate::bytes::{Bytes, Extents, Fields};
use crate::error::Result;
use crate::limits::Limit;

const EXTENTS: Limit = Limit::new("extents of one HFS+ file", 100_000);

pub(super) const CATALOG_ID: u32 = 4;
pub(super) const ATTRIBUTES_ID: u32 = 8;

pub(super) const FORK_LEN: usize = 80;
pub(super) const DATA: u8 = 0;
pub(super) const RESOURCE: u8 = 0xFF;

pub(super) struct Forks {
    volume: Bytes,
    pub block_size: u64,
    overflow_fork: Vec<u8>,
}

impl Forks {
    pub fn new(volume: &Bytes, block_size: u64, overflow_fork: &[u8]) -> Self {
        Self { volume: volume.clone(), block_size, overflow_fork: overflow_fork[..FORK_LEN].into() }
    }

    /// The [`DATA`] or [`RESOURCE`] fork of file `id`. Reads past what the extents cover fail.
    pub fn bytes(&self, id: u32, kind: u8, fork: &[u8]) -> Result<Bytes> {
        let (size, mut extents) = (fork.be64(0)?, self.own_extents(fork)?);
        if extents.len() < size {
            let overflow = self.own_extents(&self.overflow_fork)?.finish(self.volume.cache());
            let owner = |key: &[u8]| Ok((key.be32(2)?, key.u8_at(0)?));
            let mut count = 0;
            BTree::open(overflow)?.scan(
                |key| owner(key).map(|owner| owner < (id, kind)),
                |record| {
                    let start = u64::from(record.key.be32(6)?) * self.block_size;
                    if owner(record.key)? != (id, kind) || start != extents.len() {
                        return Ok(ControlFlow::Break(()));
                    }
                    count = EXTENTS.check(count + 8)?;
                    self.add_eight(&mut extents, record.body).map(ControlFlow::Continue)
                },
            )?;
        }
        Ok(extents.finish(self.volume.cache()).slice(0, size))
    }

    fn own_extents(&self, fork: &[u8]) -> Result<Extents> {
        let mut extents = Extents::default();
        self.add_eight(&mut extents, fork.bytes_at(16, 64)?)?;
        Ok(extents)
    }

    fn add_eight(&self, extents: &mut Extents, pairs: &[u8]) -> Result<()> {
        pairs.bytes_at(0, 64)?.chunks(8).try_for_each(|pair| {
            let [start, len] = [pair.be32(0)?, pair.be32(4)?].map(u64::from);
            extents.push(self.volume.slice(start * self.block_size, len * self.block_size))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(words: impl IntoIterator<Item = u32>, len: usize) -> Vec<u8> {
        let mut bytes: Vec<_> = words.into_iter().flat_map(u32::to_be_bytes).collect();
        bytes.resize(len, 0);
        bytes
    }

    /// libisofs never fragments a file, so this volume is made here: an overflow tree in blocks 0
    /// and 1, and file 20 in blocks 11 down to 2, each filled with its own number.
    #[test]
    fn a_ninth_extent_comes_from_the_overflow_tree() {
        let header = words([0, 0, 0, 0, 1, 0, 0, 0, 512 << 16], 512);
        let record = |id, pairs| [words([10 << 16, id, 8], 12), words(pairs, 64)].concat();
        let mut leaf = words([0, 0, 0xFF01_0002], 14);
        leaf.extend([record(19, [9, 9, 0, 0]), record(20, [3, 1, 2, 1])].concat());
        leaf.resize(508, 0);
        leaf.extend([0, 90, 0, 14]);
        let data = (2..12).flat_map(|block| [block; 512]);
        let volume = Bytes::for_test([header, leaf, data.collect()].concat());

        let forks = Forks::new(&volume, 512, &words([0, 1024, 0, 2, 0, 2], FORK_LEN));
        let extents = (4..12).rev().flat_map(|block| [block, 1]);
        let fork = words([0, 5000, 0, 10].into_iter().chain(extents), FORK_LEN);
        let wanted: Vec<u8> = (2..12).rev().flat_map(|block| [block; 512]).take(5000).collect();
        assert_eq!(forks.bytes(20, DATA, &fork).unwrap().read_vec(0, 5000).unwrap(), wanted);
        assert!(forks.bytes(21, DATA, &fork).unwrap().read_vec(0, 5000).is_err());
    }
}
