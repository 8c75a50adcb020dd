//! Reading many files on several threads, so that each encoded block is decoded once.
//!
//! Files are taken in the order of the image, not of the tree. Those that share a block are then
//! neighbours, and go to one thread, while the others decode other blocks.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::inventory::{Index, Inventory, Item};
use super::progress::Meter;
use crate::bytes::{Bytes, DecodeAhead, Location};
use crate::error::{Result, contain_panic};
use crate::formats::audit::Progress;
use crate::tree::Tree;

/// Small enough to stay in the processor's cache between decoding and writing.
const READ_LEN: u64 = 256 << 10;

/// Reads start at multiples of this, the size of a filesystem's block.
pub(super) const ALIGNMENT: u64 = 4096;

/// A batch ends at the first change of block after this much work, in bytes.
const BATCH_WORK: u64 = 4 << 20;

/// The bytes that cost about as much as making a file.
const WORK_PER_FILE: u64 = 16 << 10;

pub(super) struct Sweep<'a> {
    pub tree: &'a dyn Tree,
    pub inventory: &'a Inventory,
    pub meter: &'a Meter,
    pub threads: usize,
}

/// Hands one thread the data of one file.
pub(super) struct FileReader<'a> {
    pub index: Index,
    pub bytes: Bytes,
    meter: &'a Meter,
    ahead: &'a DecodeAhead,
    scratch: &'a mut Vec<u8>,
    position: u64,
}

impl Sweep<'_> {
    /// Calls a worker for each regular file, and reports its failures. Each thread makes its own.
    pub fn run<Worker>(&self, new_worker: impl Fn() -> Worker + Sync)
    where
        Worker: FnMut(&mut FileReader) -> Result<()>,
    {
        let (batches, next) = (self.batches(), AtomicUsize::new(0));
        let ahead = DecodeAhead::new(self.threads);
        let work = || {
            let (mut worker, mut scratch) = (new_worker(), Vec::new());
            while let Some(batch) = batches.get(next.fetch_add(1, Ordering::Relaxed)) {
                for index in batch {
                    let outcome = self.visit(*index, &ahead, &mut scratch, &mut worker);
                    if let Err(error) = outcome {
                        self.meter.fault(&self.inventory.blame(*index, error));
                    }
                }
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..self.threads.min(batches.len()) {
                // Fewer threads still do all the work.
                let _ = std::thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
    }

    /// Calls `worker` for one more file, on this thread.
    pub fn run_one(
        &self,
        index: Index,
        worker: impl FnOnce(&mut FileReader) -> Result<()>,
    ) -> Result<()> {
        self.meter.expect(self.inventory.items[index].size);
        self.visit(index, &DecodeAhead::new(self.threads), &mut Vec::new(), worker)
    }

    fn visit(
        &self,
        index: Index,
        ahead: &DecodeAhead,
        scratch: &mut Vec<u8>,
        worker: impl FnOnce(&mut FileReader) -> Result<()>,
    ) -> Result<()> {
        contain_panic(|| {
            let bytes = self.tree.open(self.inventory.items[index].node)?;
            worker(&mut FileReader { index, bytes, meter: self.meter, ahead, scratch, position: 0 })
        })
    }

    fn batches(&self) -> Vec<Vec<Index>> {
        let items = &self.inventory.items;
        let locate = |index: Index| {
            let location = contain_panic(|| Ok(self.tree.open(items[index].node)?.tail_location()));
            (location.ok().flatten(), index)
        };
        let mut files: Vec<(Option<Location>, Index)> =
            self.inventory.select(Item::has_data).map(locate).collect();
        files.sort_unstable();
        let (mut batches, mut batch, mut work) = (Vec::new(), Vec::new(), 0u64);
        for neighbours in files.chunk_by(|a, b| a.0.is_some() && a.0 == b.0) {
            for (_, index) in neighbours {
                self.meter.expect(items[*index].size);
                work = work.saturating_add(items[*index].size + WORK_PER_FILE);
                batch.push(*index);
            }
            if work >= BATCH_WORK {
                batches.push(std::mem::take(&mut batch));
                work = 0;
            }
        }
        batches.push(batch);
        batches
    }
}

impl FileReader<'_> {
    /// Shows `visit` each stretch of the file and its offset, in order, passing over long holes.
    pub fn read(&mut self, mut visit: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let size = self.bytes.len();
        while let Some(data_at) = self.next_data() {
            let offset = data_at - data_at % ALIGNMENT;
            let len = READ_LEN.min(size - offset);
            // A file that is a batch by itself may be the only one left to keep the cores busy.
            if size > BATCH_WORK {
                self.ahead.note_read(&self.bytes, offset, len);
            }
            self.bytes
                .with_range(offset, len as usize, self.scratch, |data| visit(offset, data))??;
            self.meter.advance(offset + len - self.position);
            self.position = offset + len;
        }
        Ok(())
    }

    fn next_data(&self) -> Option<u64> {
        match self.bytes.len() - self.position {
            0 => None,
            // Not worth the search.
            1..=READ_LEN => Some(self.position),
            _ => self.bytes.next_data(self.position),
        }
    }
}

impl Drop for FileReader<'_> {
    fn drop(&mut self) {
        self.meter.advance(self.bytes.len() - self.position);
    }
}
