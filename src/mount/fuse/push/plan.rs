//! Which files to push, and when to stop.
//!
//! Programs that read a tree take a folder's files in one of a few [orders](Order).
//! Once some have been read so, the next ones are pushed, up to an amount that grows with what the
//! reader has taken. A pushed file causes no request, so the next word from the reader is the read
//! of a file beyond that amount; if none comes, nothing more is done.

use std::collections::VecDeque;

use super::order::Order;
use crate::mount::fuse::lineage::Turn;
use crate::tree::NodeId;

/// How many of the files listed last are remembered. So many take 2 MiB.
const REMEMBERED: usize = 65_536;

/// Of a larger folder, only so many on either side of a file are looked at.
const NEIGHBOURS: usize = 512;

/// So many files must follow their predecessors before anything is pushed.
const PROOF: u32 = 2;

/// The least and the most that is pushed ahead of the reader.
const FIRST_LEAD: u64 = 128 << 10;
const LONGEST_LEAD: u64 = 8 << 20;

/// The most that one push carries.
const PIECE: u64 = 256 << 10;

const PAGE: u64 = 4096;

#[derive(Default)]
pub(super) struct Plan {
    files: VecDeque<Listed>,
    /// The turn of the first of `files`.
    first: Turn,
    /// The kernel has taken in the files before this. It would drop a push to any other.
    known: Turn,
    order: Order,
    /// The files to push next, the first of them from `next_offset`.
    upcoming: VecDeque<Turn>,
    next_offset: u64,
    /// In the order of listing, a reader goes on to the folders that were listed next.
    then: Option<Turn>,
    /// How many files in a row have followed their predecessors.
    streak: u32,
    /// The bytes read or pushed since the streak began.
    taken: u64,
    /// How many more may be pushed.
    credit: u64,
}

struct Listed {
    folder: NodeId,
    node: NodeId,
    size: u64,
    /// Read by the kernel, or pushed whole.
    is_done: bool,
}

#[derive(Debug, PartialEq)]
pub(super) struct Piece {
    pub file: NodeId,
    pub turn: Turn,
    pub offset: u64,
    pub len: u64,
}

impl Plan {
    /// Notes a file that is not empty.
    pub fn note_listed(&mut self, folder: NodeId, node: NodeId, size: u64) -> Turn {
        if self.files.len() == REMEMBERED {
            self.files.pop_front();
            self.first += 1;
        }
        self.files.push_back(Listed { folder, node, size, is_done: false });
        self.end() - 1
    }

    pub fn note_known(&mut self) {
        let new = std::mem::replace(&mut self.known, self.first + self.files.len() as u64)
            .max(self.first)..self.known;
        // A reader that goes by another order has just entered this folder.
        if self.is_following() && self.order != Order::Listed && !new.is_empty() {
            let entered = self.order.arrange(self.neighbours(new.end - 1));
            self.push_first(entered.into_iter().filter(|turn| new.contains(turn)));
        }
    }

    /// Notes the read of a file's start. A file that was not found by listing has no turn.
    pub fn note_read(&mut self, turn: Option<Turn>) {
        let Some((turn, file)) = turn.and_then(|turn| Some((turn, self.file(turn)?))) else {
            return self.end_streak();
        };
        file.is_done = true;
        let size = file.size;
        let neighbours = self.neighbours(turn);
        let mut orders = std::iter::once(self.order).chain(Order::ALL).map(|order| {
            let mut before = order.arrange(neighbours.clone());
            let after = before
                .split_off(before.iter().position(|other| *other == turn).map_or(0, |at| at + 1));
            before.pop();
            (order, before, after)
        });
        // A reader may pass over a file, such as a second hard link.
        let follows = |before: &[Turn]| before.iter().rev().take(2).any(|turn| self.is_done(*turn));
        let Some((order, before, after)) = orders.find(|(order, before, _)| {
            follows(before) || before.is_empty() && *order == self.order
        }) else {
            return self.end_streak();
        };
        let is_after_other_folder =
            order == Order::Listed && turn.checked_sub(1).is_some_and(|last| self.is_done(last));
        if !before.is_empty() || is_after_other_folder {
            self.streak = self.streak.saturating_add(1);
        }
        self.order = order;
        self.taken += size.min(PIECE);
        if self.is_following() {
            self.credit = (FIRST_LEAD + self.taken).min(LONGEST_LEAD);
            self.known = self.known.max(turn + 1);
            self.then = (order == Order::Listed).then_some(turn + 1);
            match self.then {
                Some(_) => (self.upcoming, self.next_offset) = Default::default(),
                None => self.push_first(after.into_iter()),
            }
        }
    }

    fn push_first(&mut self, turns: impl DoubleEndedIterator<Item = Turn>) {
        turns
            .rev()
            .filter(|turn| *turn < self.known)
            .for_each(|turn| self.upcoming.push_front(turn));
        self.upcoming.truncate(2 * NEIGHBOURS);
        self.next_offset = 0;
    }

    /// The files that were listed together with the one at `turn`, which is among them.
    fn neighbours(&self, turn: Turn) -> Vec<(Turn, NodeId)> {
        let at = (turn - self.first) as usize;
        let is_beside = |other: &usize| self.files[*other].folder == self.files[at].folder;
        let start = at - (0..at).rev().take(NEIGHBOURS).take_while(is_beside).count();
        let all = (start..self.files.len().min(at + NEIGHBOURS)).take_while(is_beside);
        all.map(|index| (self.first + index as u64, self.files[index].node)).collect()
    }

    fn is_done(&self, turn: Turn) -> bool {
        turn.checked_sub(self.first)
            .and_then(|at| self.files.get(at as usize))
            .is_some_and(|file| file.is_done)
    }

    /// Notes that the kernel is reading further into a file by itself.
    pub fn note_read_on(&mut self, turn: Turn) {
        if let Some(file) = self.file(turn) {
            file.is_done = true;
        }
    }

    pub fn is_following(&self) -> bool {
        self.streak >= PROOF
    }

    pub fn has_work(&self) -> bool {
        self.credit > 0
            && (!self.upcoming.is_empty() || self.then.is_some_and(|next| next < self.known))
    }

    pub fn next_piece(&mut self) -> Option<Piece> {
        while self.has_work() {
            let offset = std::mem::take(&mut self.next_offset);
            let turn = self.upcoming.pop_front().or_else(|| self.then.replace(self.then? + 1))?;
            let Some(&mut Listed { node, size, is_done, .. }) = self.file(turn) else { continue };
            if is_done {
                // It is part of the lead too. Otherwise each dropped page would lengthen the lead.
                self.spend(size - offset);
                continue;
            }
            let piece = Piece { file: node, turn, offset, len: PIECE.min(size - offset) };
            if offset + piece.len < size {
                self.upcoming.push_front(turn);
                self.next_offset = offset + piece.len;
            }
            self.taken += self.spend(piece.len);
            return Some(piece);
        }
        None
    }

    /// Whether `piece`, now decoded, is still wanted.
    pub fn claim(&mut self, piece: &Piece) -> bool {
        self.file(piece.turn).is_some_and(|file| {
            let is_wanted = !file.is_done;
            file.is_done |= piece.offset + piece.len == file.size;
            is_wanted
        })
    }

    /// Takes the pages that `len` bytes fill from the credit, and returns their size.
    fn spend(&mut self, len: u64) -> u64 {
        let cost = len.div_ceil(PAGE).saturating_mul(PAGE);
        self.credit = self.credit.saturating_sub(cost);
        cost
    }

    fn end_streak(&mut self) {
        (self.streak, self.taken, self.credit) = (0, 0, 0);
        (self.upcoming, self.next_offset) = Default::default();
    }

    fn end(&self) -> Turn {
        self.first + self.files.len() as u64
    }

    fn file(&mut self, turn: Turn) -> Option<&mut Listed> {
        self.files.get_mut(turn.checked_sub(self.first)?.try_into().ok()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lead_is_bounded_in_pages_however_small_the_files() {
        let mut plan = Plan::default();
        for node in 0..20_000 {
            plan.note_listed(0, node, 100);
        }
        plan.note_known();
        // The kernel has dropped every push, so the reader asks for each file.
        for turn in 0..100 {
            plan.note_read(Some(turn));
            while let Some(piece) = plan.next_piece() {
                assert!(plan.claim(&piece));
                assert!(piece.turn - turn <= LONGEST_LEAD / PAGE, "{piece:?} after {turn}");
            }
        }
        assert_eq!(plan.then, Some(100 + LONGEST_LEAD / PAGE));
    }
}
