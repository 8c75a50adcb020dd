//! Extent trees, whose root is in the inode.

use std::sync::Arc;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::super::runs::{Runs, Span};
use super::checksum::Crc;
use super::disk::Disk;
use super::inode::Inode;
use crate::bytes::{Bytes, Fields, Map, Run, Weigh};
use crate::error::{Result, corrupt};

const MAGIC: u16 = 0xF30A;
const MOST_DEPTH: u16 = 5;

/// A header and each entry have this length.
const ENTRY_LEN: usize = 12;

/// A length over this marks blocks that were never written, and counts on from it.
const LONGEST: u16 = 32768;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: U16,
    count: U16,
    room: U16,
    depth: U16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Extent {
    first: U32,
    len: U16,
    block_high: U16,
    block_low: U32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Branch {
    first: U32,
    block_low: U32,
    block_high: U16,
}

struct Node {
    depth: u16,
    /// The seed under which its checksum held.
    seed: Option<Crc>,
    entries: Entries,
}

enum Entries {
    /// Where each child's bytes begin in the file, and its block.
    Branches(Vec<(u64, u64)>),
    Leaves(Arc<Runs>),
}

impl Weigh for Node {
    fn weight(&self) -> usize {
        match &self.entries {
            Entries::Branches(branches) => branches.weight(),
            Entries::Leaves(runs) => runs.weight(),
        }
    }
}

impl Node {
    fn parse(disk: &Disk, data: &[u8], seed: Option<Crc>) -> Result<Self> {
        let Header { magic, count, room, depth } = data.struct_at(0)?;
        let end = ENTRY_LEN * (1 + usize::from(room));
        let is_empty_branch = depth != 0 && count == 0;
        if magic != MAGIC
            || count > room
            || end > data.len()
            || depth > MOST_DEPTH
            || is_empty_branch
        {
            return Err(corrupt!("an extent tree has a corrupt header"));
        }
        if let Some(seed) = seed {
            seed.and(&data[..end]).expect(data.le32(end)?, "a block of extents")?;
        }
        let entries = data[ENTRY_LEN..].chunks_exact(ENTRY_LEN).take(count.into());
        let entries = match depth.get() {
            0 => Entries::Leaves(Arc::new(leaves(disk, entries)?)),
            _ => Entries::Branches(branches(disk, entries)?),
        };
        Ok(Self { depth: depth.get(), seed, entries })
    }
}

fn block(high: U16, low: U32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

fn leaves<'a>(disk: &Disk, entries: impl Iterator<Item = &'a [u8]>) -> Result<Runs> {
    let mut runs = Runs::default();
    for entry in entries {
        let Extent { first, len, block_high, block_low } = entry.struct_at(0)?;
        if len == 0 {
            return Err(corrupt!("the extent from block {first} is empty"));
        }
        if len <= LONGEST {
            let (start, len) =
                (u64::from(first) * disk.block_size, u64::from(len) * disk.block_size);
            runs.push(Span { start, len, at: disk.place(block(block_high, block_low))? })?;
        }
    }
    Ok(runs)
}

fn branches<'a>(disk: &Disk, entries: impl Iterator<Item = &'a [u8]>) -> Result<Vec<(u64, u64)>> {
    let parse = |entry: &[u8]| {
        let Branch { first, block_low, block_high } = entry.struct_at(0)?;
        Ok((u64::from(first) * disk.block_size, block(block_high, block_low)))
    };
    let branches = entries.map(parse).collect::<Result<Vec<_>>>()?;
    match branches.is_sorted_by(|earlier, later| earlier.0 < later.0) {
        true => Ok(branches),
        false => Err(corrupt!("the branches of an extent tree are out of order")),
    }
}

pub(super) fn open(disk: &Arc<Disk>, inode: &Inode) -> Result<Bytes> {
    // The inode's own checksum covers the root.
    let root = Node::parse(disk, inode.body(), None)?;
    Ok(match root.entries {
        Entries::Leaves(runs) => runs.into_bytes(&disk.image, inode.size),
        Entries::Branches(_) => {
            let tree = ExtentTree { disk: disk.clone(), seed: inode.seed, root: Arc::new(root) };
            Bytes::from_map(tree, inode.size, disk.image.cache())
        }
    })
}

struct ExtentTree {
    disk: Arc<Disk>,
    seed: Option<Crc>,
    root: Arc<Node>,
}

impl ExtentTree {
    fn child(&self, block: u64, depth: u16) -> Result<Arc<Node>> {
        let load = || Node::parse(&self.disk, &self.disk.read_block(block)?, self.seed);
        let node = self.disk.image.cached("ext extents", block, load)?;
        if (node.depth, node.seed) != (depth, self.seed) {
            return Err(corrupt!("block {block} belongs elsewhere in an extent tree"));
        }
        Ok(node)
    }
}

impl Map for ExtentTree {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (mut node, mut end) = (self.root.clone(), u64::MAX);
        loop {
            let branches = match &node.entries {
                Entries::Branches(branches) => branches,
                Entries::Leaves(runs) => {
                    return Ok(runs.run_at(&self.disk.image, offset).at_most(end - offset));
                }
            };
            // What lies before the first branch is its business too.
            let next = branches.partition_point(|(start, _)| *start <= offset).max(1);
            end = branches.get(next).map_or(end, |(start, _)| end.min(*start));
            node = self.child(branches[next - 1].1, node.depth - 1)?;
        }
    }
}
