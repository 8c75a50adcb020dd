//! Block maps: twelve block numbers in the inode, then three that lead to more through one, two and
//! three levels of blocks. A 0 at any level is a hole.

use std::sync::Arc;

use super::super::runs::{Runs, Span};
use super::disk::Disk;
use super::inode::Inode;
use crate::bytes::{Bytes, Fields, Map, Run};
use crate::error::{Result, corrupt};

const DIRECT: usize = 12;
const NUMBER_LEN: u64 = 4;

pub(super) fn open(disk: &Arc<Disk>, inode: &Inode) -> Result<Bytes> {
    let (numbers, roots) = inode.body().split_at(DIRECT * NUMBER_LEN as usize);
    let direct = runs(disk, numbers)?;
    if inode.size <= DIRECT as u64 * disk.block_size {
        return Ok(Arc::new(direct).into_bytes(&disk.image, inode.size));
    }
    let roots = [roots.le32(0)?, roots.le32(4)?, roots.le32(8)?];
    Ok(Bytes::from_map(
        BlockMap { disk: disk.clone(), direct, roots },
        inode.size,
        disk.image.cache(),
    ))
}

fn runs(disk: &Disk, numbers: &[u8]) -> Result<Runs> {
    let (mut runs, len) = (Runs::default(), disk.block_size);
    for (number, index) in numbers.as_chunks().0.iter().zip(0..) {
        if let block @ 1.. = u32::from_le_bytes(*number) {
            runs.push(Span { start: index * len, len, at: disk.place(block.into())? })?;
        }
    }
    Ok(runs)
}

struct BlockMap {
    disk: Arc<Disk>,
    direct: Runs,
    roots: [u32; 3],
}

impl BlockMap {
    /// The run at `offset` of the `span` bytes that `block` maps.
    fn descend(&self, block: u32, offset: u64, span: u64) -> Result<Run<'_>> {
        let disk = &*self.disk;
        let child_span = span / (disk.block_size / NUMBER_LEN);
        if block == 0 {
            Ok(Run::Zeros { len: span - offset })
        } else if child_span == disk.block_size {
            let load = || runs(disk, &disk.read_block(block.into())?);
            let runs = disk.image.cached("ext block map", block.into(), load)?;
            Ok(runs.run_at(&disk.image, offset).at_most(span - offset))
        } else {
            let at = disk.place(block.into())? + offset / child_span * NUMBER_LEN;
            let child = u32::from_le_bytes(disk.image.read_struct(at)?);
            self.descend(child, offset % child_span, child_span)
        }
    }
}

impl Map for BlockMap {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let Disk { image, block_size, .. } = &*self.disk;
        let direct_len = DIRECT as u64 * block_size;
        let Some(mut rest) = offset.checked_sub(direct_len) else {
            return Ok(self.direct.run_at(image, offset).at_most(direct_len - offset));
        };
        let mut span = *block_size;
        for root in self.roots {
            span *= block_size / NUMBER_LEN;
            match rest.checked_sub(span) {
                Some(later) => rest = later,
                None => return self.descend(root, rest, span),
            }
        }
        Err(corrupt!("no block map reaches byte {offset}"))
    }
}
