//! Putting files into the kernel's page cache before they are asked for, which saves a round trip
//! for each.
//!
//! A push waits for any page that a pending read has locked, and no signal ends that wait. So it
//! has a thread of its own, and is done only where the supervisor can abort the connection.

mod order;
mod plan;
mod relay;
mod runs;

use std::convert::Infallible;
use std::io;
use std::ops::Range;

use parking_lot::{Condvar, Mutex, MutexGuard};
use plan::{Piece, Plan};
pub(super) use relay::relay;
use runs::Runs;

use super::lineage::Turn;
use super::served::Served;
use crate::bytes::{BusyLock, Counter};
use crate::error::{Result, contain_panic};
use crate::tree::NodeId;

/// Puts bytes of a file, from an offset, into the kernel's cache.
type Store<'a> = dyn Fn(NodeId, u64, &[u8]) -> io::Result<()> + 'a;

#[derive(Default)]
pub(super) struct Pusher {
    work: BusyLock<Work>,
    work_waits: Condvar,
    /// Held from the reading of a piece until the kernel has it.
    under_way: Mutex<()>,
    pub pushed: Counter,
}

#[derive(Default)]
struct Work {
    plan: Plan,
    /// Absent while there is no thread to push them.
    runs: Option<Runs>,
}

/// What a read is a part of.
pub(super) enum Following {
    Nothing,
    /// A run through the files of a tree.
    Tree,
    /// A run through one file, which the pushing thread leads.
    File,
}

impl Pusher {
    /// Notes something, and wakes the thread if that gives it work.
    fn update<T>(&self, change: impl FnOnce(&mut Work) -> T) -> T {
        let mut work = self.work.lock();
        let outcome = change(&mut work);
        if work.plan.has_work() || work.runs.as_ref().is_some_and(Runs::has_work) {
            self.work_waits.notify_one();
        }
        outcome
    }

    pub fn note_listed(&self, folder: NodeId, file: NodeId, size: u64) -> Turn {
        self.work.lock().plan.note_listed(folder, file, size)
    }

    /// The kernel asks for more of a listing only when it has taken in what came before.
    pub fn note_listing_goes_on(&self) {
        self.update(|work| work.plan.note_known());
    }

    pub fn note_read(
        &self,
        turn: Option<Turn>,
        file: NodeId,
        size: u64,
        read: Range<u64>,
    ) -> Following {
        self.update(|Work { plan, runs }| {
            match (turn, read.start) {
                (_, 0) => plan.note_read(turn),
                (Some(turn), _) => plan.note_read_on(turn),
                (None, _) => {}
            }
            match runs.as_mut().is_some_and(|runs| runs.note_read(file, size, read)) {
                true => Following::File,
                false if plan.is_following() => Following::Tree,
                false => Following::Nothing,
            }
        })
    }

    pub fn run(&self, served: &Served, store: &Store) -> Infallible {
        let (mut work, mut scratch) = (self.work.lock(), Vec::new());
        loop {
            // Errors are left for the reader to meet.
            if let Some(piece) = work.runs.get_or_insert_default().next_piece() {
                let push = || self.push_of_run(served, piece, store, &mut scratch);
                let _ = self.attempt(&mut work, push);
            } else if let Some(piece) = work.plan.next_piece() {
                let push = || self.push_of_tree(served, &piece, store, &mut scratch);
                if self.attempt(&mut work, push).is_err() {
                    work.plan.note_read_on(piece.turn);
                }
            } else {
                self.work_waits.wait(&mut work);
            }
        }
    }

    /// Returns once the piece that is being pushed, if any, is with the kernel.
    pub fn wait_for_piece(&self) {
        drop(self.under_way.lock());
    }

    fn attempt(
        &self,
        work: &mut MutexGuard<Work>,
        push: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        MutexGuard::unlocked(work, || {
            let _under_way = self.under_way.lock();
            contain_panic(push)
        })
    }

    fn push_of_run(
        &self,
        served: &Served,
        (file, offset, len): (NodeId, u64, u64),
        store: &Store,
        scratch: &mut Vec<u8>,
    ) -> Result<()> {
        let bytes = served.open(file)?;
        served.ahead.note_read(&bytes, offset, len);
        bytes.with_range(offset, len as usize, scratch, |data| {
            let skip =
                self.work.lock().runs.as_ref().map_or(0, |runs| runs.overtaken(file, offset, len));
            self.hand_over(served, store, file, offset + skip, &data[skip as usize..])
        })?
    }

    fn push_of_tree(
        &self,
        served: &Served,
        piece: &Piece,
        store: &Store,
        scratch: &mut Vec<u8>,
    ) -> Result<()> {
        let Piece { file, offset, len, .. } = *piece;
        let bytes = served.open(file)?;
        served.ahead.note_read_beneath(&bytes, offset, len);
        bytes.with_range(offset, len as usize, scratch, |data| {
            let is_wanted = self.work.lock().plan.claim(piece);
            self.hand_over(served, store, file, offset, if is_wanted { data } else { &[] })
        })?
    }

    fn hand_over(
        &self,
        served: &Served,
        store: &Store,
        file: NodeId,
        offset: u64,
        data: &[u8],
    ) -> Result<()> {
        if !data.is_empty() {
            served.image.check_unchanged(file)?;
            store(file, offset, data)?;
            self.pushed.add(data.len() as u64);
        }
        Ok(())
    }
}
