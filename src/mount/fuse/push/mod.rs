//! Putting files into the kernel's page cache before they are asked for, which saves a round trip
//! for each.
//!
//! A push waits for any page that a pending read has locked, and no signal ends that wait. So it
//! has a thread of its own, and is done only where the supervisor can abort the connection.

mod plan;

use fuser::{INodeNo, Notifier};
use parking_lot::{Condvar, Mutex};
use plan::{Piece, Plan};

use super::lineage::Turn;
use super::served::Served;
use crate::bytes::Counter;
use crate::error::{Result, contain_panic};

#[derive(Default)]
pub(super) struct Pusher {
    plan: Mutex<Plan>,
    work_waits: Condvar,
    pub pushed: Counter,
}

impl Pusher {
    /// Tells the plan something, and wakes the thread if that gives it work.
    fn update<T>(&self, change: impl FnOnce(&mut Plan) -> T) -> T {
        let mut plan = self.plan.lock();
        let outcome = change(&mut plan);
        if plan.has_work() {
            self.work_waits.notify_one();
        }
        outcome
    }

    pub fn note_listed(&self, file: crate::tree::NodeId, size: u64, opens_folder: bool) -> Turn {
        self.plan.lock().note_listed(file, size, opens_folder)
    }

    /// The kernel asks for more of a listing only when it has taken in what came before.
    pub fn note_listing_goes_on(&self) {
        self.update(Plan::note_known);
    }

    /// Returns whether the read belongs to a run through the tree.
    pub fn note_read(&self, turn: Option<Turn>, offset: u64) -> bool {
        self.update(|plan| {
            match (turn, offset) {
                (_, 0) => plan.note_read(turn),
                (Some(turn), _) => plan.note_read_on(turn),
                (None, _) => {}
            }
            plan.is_following()
        })
    }

    fn wait_for_piece(&self) -> Piece {
        let mut plan = self.plan.lock();
        loop {
            match plan.next_piece() {
                Some(piece) => return piece,
                None => self.work_waits.wait(&mut plan),
            }
        }
    }

    pub fn run(&self, served: &Served, kernel: &Notifier) -> ! {
        let mut scratch = Vec::new();
        loop {
            let piece = self.wait_for_piece();
            // Errors are left for the reader to meet.
            if contain_panic(|| self.push(served, &piece, kernel, &mut scratch)).is_err() {
                self.plan.lock().note_read_on(piece.turn);
            }
        }
    }

    fn push(
        &self,
        served: &Served,
        piece: &Piece,
        kernel: &Notifier,
        scratch: &mut Vec<u8>,
    ) -> Result<()> {
        let Piece { file, offset, len, .. } = *piece;
        let bytes = served.open(file)?;
        served.ahead.note_read_beneath(&bytes, offset, len);
        bytes.with_range(offset, len as usize, scratch, |data| {
            if self.plan.lock().claim(piece) {
                served.image.check_unchanged(file)?;
                kernel.store(INodeNo(file), offset, data)?;
                self.pushed.add(len);
            }
            Ok(())
        })?
    }
}
