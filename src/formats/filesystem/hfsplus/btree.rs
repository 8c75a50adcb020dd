//! The B-trees of the catalog and of overflowing extents.

use std::ops::ControlFlow;

use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::limits::Limit;

const DEPTH: Limit = Limit::new("levels of an HFS+ B-tree", 16);

const LEAF: u8 = 0xFF;
const INDEX: u8 = 0;

pub(super) struct BTree {
    pub bytes: Bytes,
    root: u32,
    node_size: usize,
    /// Set where the keys of index nodes all take this much room, whatever their length.
    fixed_key_len: Option<usize>,
}

pub(super) struct Record<'a> {
    /// Without its length.
    pub key: &'a [u8],
    pub body: &'a [u8],
    /// Where they are in the tree's bytes.
    key_at: u64,
    pub body_at: u64,
}

impl BTree {
    pub fn open(bytes: Bytes) -> Result<Self> {
        const VARIABLE_INDEX_KEYS: u32 = 4;
        let header: [u8; 56] = bytes.read_struct(0)?;
        let node_size = usize::from(header.be16(32)?);
        if node_size < 512 || !node_size.is_power_of_two() {
            return Err(corrupt!("corrupt B-tree: a node size of {node_size}"));
        }
        let is_fixed = header.be32(52)? & VARIABLE_INDEX_KEYS == 0;
        let fixed_key_len = is_fixed.then_some(header.be16(34)?.into());
        Ok(Self { bytes, root: header.be32(16)?, node_size, fixed_key_len })
    }

    /// Shows `visit` the records in order, from the first whose key is not `is_before` the wanted ones.
    pub fn scan(
        &self,
        is_before: impl Fn(&[u8]) -> Result<bool>,
        mut visit: impl FnMut(Record) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (mut number, mut depth) = (self.root, 0);
        let mut leaves_seen = hashbrown::HashSet::new();
        while number != 0 {
            let at = u64::from(number) * self.node_size as u64;
            let node = self.bytes.read_vec(at, self.node_size)?;
            let mut records = self.records(&node, at)?;
            match node[8] {
                INDEX => {
                    depth = DEPTH.check(depth + 1)?;
                    let first = records.next().ok_or_else(|| corrupt!("an empty B-tree node"))?;
                    number = first?.body.be32(0)?;
                    for record in records {
                        match record? {
                            record if is_before(record.key)? => number = record.body.be32(0)?,
                            _ => break,
                        }
                    }
                }
                LEAF if !leaves_seen.insert(number) => {
                    return Err(corrupt!("a loop in the leaves of a B-tree, at node {number}"));
                }
                LEAF => {
                    for record in records {
                        let record = record?;
                        if !is_before(record.key)? && visit(record)?.is_break() {
                            return Ok(());
                        }
                    }
                    number = node.be32(0)?;
                }
                kind => return Err(corrupt!("B-tree node {number} is of kind {kind}")),
            }
        }
        Ok(())
    }

    /// Keys may not overlap, or a node could hold thousands that are each as long as itself.
    fn records<'a>(
        &self,
        node: &'a [u8],
        node_at: u64,
    ) -> Result<impl Iterator<Item = Result<Record<'a>>>> {
        let mut earliest = node_at;
        Ok((0..node.be16(10)?).map(move |index| {
            let record = self.record(node, node_at, index.into())?;
            if record.key_at < std::mem::replace(&mut earliest, record.body_at) {
                return Err(corrupt!("the records of a B-tree node overlap"));
            }
            Ok(record)
        }))
    }

    /// The offsets of the records run backwards from the node's end.
    fn record<'a>(&self, node: &'a [u8], node_at: u64, index: usize) -> Result<Record<'a>> {
        let slot = node.len().checked_sub(2 * (index + 1));
        let start = usize::from(node.be16(slot.unwrap_or(node.len()))?);
        if start % 2 != 0 {
            return Err(corrupt!("a B-tree record starts at an odd place"));
        }
        let key = node.bytes_at(start + 2, node.be16(start)?.into())?;
        let room = self.fixed_key_len.filter(|_| node[8] == INDEX).unwrap_or(key.len());
        let body = start + 2 + room.next_multiple_of(2);
        Ok(Record {
            key,
            body: node.get(body..).unwrap_or_default(),
            key_at: node_at + start as u64,
            body_at: node_at + body as u64,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The number of records in a leaf that has keys of eight bytes at 14 and 24, and these offsets.
    fn count(offsets: [u8; 2]) -> Result<usize> {
        let mut data = vec![0; 1024];
        (data[19], data[32]) = (1, 2);
        let leaf = &mut data[512..];
        (leaf[8], leaf[11], leaf[15], leaf[25]) = (LEAF, 2, 8, 8);
        [leaf[511], leaf[509]] = offsets;
        let mut count = 0;
        let visit = |_: Record| {
            count += 1;
            Ok(ControlFlow::Continue(()))
        };
        BTree::open(Bytes::for_test(data))?.scan(|_| Ok(false), visit)?;
        Ok(count)
    }

    #[test]
    fn records_may_not_overlap() {
        assert_eq!(count([14, 24]).unwrap(), 2);
        for offsets in [[14, 14], [14, 22], [24, 14]] {
            assert!(count(offsets).unwrap_err().to_string().contains("overlap"));
        }
    }
}
