//! Answering reads.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::num::NonZero;

use fuser::ReplyData;
use lru::LruCache;
use parking_lot::Mutex;

use super::Served;
use crate::bytes::Bytes;
use crate::error::Result;
use crate::tree::{NodeId, Tree};

/// The kernel does not say which files are open, so the last few that were read stay open.
const OPEN_FILES: NonZero<usize> = NonZero::new(32).unwrap();

thread_local! {
    static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct Reader {
    open_files: Mutex<LruCache<NodeId, Bytes>>,
    queue: Mutex<Queue>,
}

/// Lets only so many threads read at once. The others leave their read here, and stay free.
struct Queue {
    free_turns: usize,
    /// As long as the kernel has reads in flight, at most.
    waiting: VecDeque<ReadRequest>,
}

pub(super) struct ReadRequest {
    pub file: NodeId,
    pub offset: u64,
    pub len: u64,
    pub reply: ReplyData,
}

impl Reader {
    pub fn new(threads: usize) -> Self {
        Self {
            open_files: Mutex::new(LruCache::new(OPEN_FILES)),
            queue: Mutex::new(Queue { free_turns: threads, waiting: VecDeque::new() }),
        }
    }
}

impl Served {
    pub(super) fn open(&self, file: NodeId) -> Result<Bytes> {
        if let Some(bytes) = self.reader.open_files.lock().get(&file) {
            return Ok(bytes.clone());
        }
        let bytes = self.image.view.open(file)?;
        Ok(self.reader.open_files.lock().get_or_insert(file, || bytes).clone())
    }

    pub(super) fn read(&self, request: ReadRequest) {
        let mut queue = self.reader.queue.lock();
        queue.waiting.push_back(request);
        if queue.free_turns > 0 {
            queue.free_turns -= 1;
            while let Some(request) = queue.waiting.pop_front() {
                parking_lot::MutexGuard::unlocked(&mut queue, || self.answer(request));
            }
            queue.free_turns += 1;
        }
    }

    fn answer(&self, ReadRequest { file, offset, len, reply }: ReadRequest) {
        let mut reply = Some(reply);
        let outcome = self.attempt(file, || {
            self.image.check_unchanged(file)?;
            let bytes = self.open(file)?;
            let len = len.min(bytes.len().saturating_sub(offset));
            let turn = self.lineage.place(file).and_then(|place| place.turn);
            if self.pusher.note_read(turn, offset) {
                self.ahead.note_read_beneath(&bytes, offset, len);
            } else {
                self.ahead.note_read(&bytes, offset, len);
            }
            SCRATCH.with_borrow_mut(|scratch| {
                bytes.with_range(offset, len as usize, scratch, |data| {
                    reply.take().map(|reply| reply.data(data))
                })
            })
        });
        if let (Err(errno), Some(reply)) = (outcome, reply) {
            reply.error(errno);
        }
    }
}
