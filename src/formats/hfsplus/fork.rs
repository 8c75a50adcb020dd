//! Forks: a size and eight extents, with any further ones in a B-tree.

use std::ops::ControlFlow;

use super::btree::BTree;
use crate::bytes::{Bytes, Extents, Fields};
use crate::error::Result;
use crate::limit::Limit;

const EXTENTS: Limit = Limit::new("extents of one HFS+ file", 100_000);

pub(super) const CATALOG_ID: u32 = 4;

const FORK_LEN: usize = 80;
const DATA_FORK: u8 = 0;

pub(super) struct Forks {
    volume: Bytes,
    pub block_size: u64,
    overflow_fork: Vec<u8>,
}

impl Forks {
    pub fn new(volume: &Bytes, block_size: u64, overflow_fork: &[u8]) -> Self {
        Self { volume: volume.clone(), block_size, overflow_fork: overflow_fork[..FORK_LEN].into() }
    }

    /// The data fork of file `id`. Reads past what the extents cover fail.
    pub fn bytes(&self, id: u32, fork: &[u8]) -> Result<Bytes> {
        let (size, mut extents) = (fork.be64(0)?, self.own_extents(fork)?);
        if extents.len() < size {
            let overflow = self.own_extents(&self.overflow_fork)?.finish(self.volume.cache());
            let owner = |key: &[u8]| Ok((key.be32(2)?, key.u8_at(0)?));
            let mut count = 0;
            BTree::open(overflow)?.scan(
                |key| owner(key).map(|owner| owner < (id, DATA_FORK)),
                |record| {
                    let start = u64::from(record.key.be32(6)?) * self.block_size;
                    if owner(record.key)? != (id, DATA_FORK) || start != extents.len() {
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
