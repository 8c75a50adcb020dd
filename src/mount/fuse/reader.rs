//! Answering reads.

use std::cell::RefCell;
use std::collections::VecDeque;

use fuser::ReplyData;
use parking_lot::MutexGuard;

use super::push::{Following, Pusher};
use super::served::Served;
use crate::bytes::BusyLock;
use crate::tree::NodeId;

thread_local! {
    static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// Lets only so many threads read at once. The others leave their read here, and stay free.
pub(super) struct Reader {
    turns: usize,
    /// So that a slow file leaves turns to the others.
    turns_for_one_file: usize,
    queue: BusyLock<Queue>,
}

#[derive(Default)]
struct Queue {
    being_read: Vec<NodeId>,
    /// As long as the kernel has reads in flight, at most.
    waiting: VecDeque<ReadRequest>,
}

pub(super) struct ReadRequest {
    pub file: NodeId,
    pub offset: u64,
    pub len: u64,
    /// Whether it passes the page cache by.
    pub is_direct: bool,
    pub reply: ReplyData,
}

impl Reader {
    pub fn new(turns: usize, turns_for_one_file: usize) -> Self {
        Self { turns, turns_for_one_file, queue: BusyLock::default() }
    }

    pub fn read(&self, served: &Served, pusher: &Pusher, request: ReadRequest) {
        let mut queue = self.queue.lock();
        queue.waiting.push_back(request);
        while let Some(request) = self.take_turn(&mut queue) {
            let file = request.file;
            queue.being_read.push(file);
            MutexGuard::unlocked(&mut queue, || answer(served, pusher, request));
            let own = queue.being_read.iter().position(|other| *other == file);
            queue.being_read.swap_remove(own.expect("it was noted above"));
        }
    }

    fn take_turn(&self, Queue { being_read, waiting }: &mut Queue) -> Option<ReadRequest> {
        let has_turn = |request: &ReadRequest| {
            being_read.iter().filter(|file| **file == request.file).count()
                < self.turns_for_one_file
        };
        let next = (being_read.len() < self.turns).then(|| waiting.iter().position(has_turn))?;
        waiting.remove(next?)
    }
}

fn answer(served: &Served, pusher: &Pusher, request: ReadRequest) {
    let ReadRequest { file, offset, len, is_direct, reply } = request;
    let mut reply = Some(reply);
    served.reads.add(1);
    let outcome = served.attempt(file, || {
        served.image.check_unchanged(file)?;
        let bytes = served.open(file)?;
        let len = len.min(bytes.len().saturating_sub(offset));
        let turn = served.lineage.place(file).and_then(|place| place.turn);
        match (!is_direct).then(|| pusher.note_read(turn, file, bytes.len(), offset..offset + len))
        {
            Some(Following::File) => {}
            Some(Following::Tree) => served.ahead.note_read_beneath(&bytes, offset, len),
            Some(Following::Nothing) | None => served.ahead.note_read(&bytes, offset, len),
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
