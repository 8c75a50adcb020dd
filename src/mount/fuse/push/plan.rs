//! Which files to push, and when to stop.
//!
//! Programs that read a tree mostly take a folder's files in the order in which they were listed.
//! Once some have been read so, the next ones are pushed, up to an amount that grows with what the
//! reader has taken. A pushed file causes no request, so the next word from the reader is the read
//! of a file beyond that amount; if none comes, nothing more is done.

use std::collections::VecDeque;

use crate::mount::fuse::lineage::Turn;
use crate::tree::NodeId;

/// How many of the files listed last are remembered. So many take 1.5 MiB.
const REMEMBERED: usize = 65_536;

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
    /// Where pushing goes on.
    next: Turn,
    next_offset: u64,
    /// How many files in a row have followed their predecessors.
    streak: u32,
    /// The bytes read or pushed since the streak began.
    taken: u64,
    /// How many more may be pushed.
    credit: u64,
}

struct Listed {
    node: NodeId,
    size: u64,
    opens_folder: bool,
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
    /// Notes a file that is not empty. `opens_folder` if no other of its folder came before it.
    pub fn note_listed(&mut self, node: NodeId, size: u64, opens_folder: bool) -> Turn {
        if self.files.len() == REMEMBERED {
            self.files.pop_front();
            self.first += 1;
        }
        self.files.push_back(Listed { node, size, opens_folder, is_done: false });
        self.end() - 1
    }

    pub fn note_known(&mut self) {
        self.known = self.end();
    }

    /// Notes the read of a file's start. A file that was not found by listing has no turn.
    pub fn note_read(&mut self, turn: Option<Turn>) {
        let is_done = |plan: &mut Self, turn: Option<Turn>| {
            turn.and_then(|turn| plan.file(turn)).is_some_and(|file| file.is_done)
        };
        // A reader may pass over a file, such as a second hard link.
        let follows =
            (1..=2).any(|back| is_done(self, turn.and_then(|turn| turn.checked_sub(back))));
        let Some((turn, file)) = turn.and_then(|turn| Some((turn, self.file(turn)?))) else {
            return self.end_streak();
        };
        file.is_done = true;
        let (size, opens_folder) = (file.size, file.opens_folder);
        if follows {
            self.streak = self.streak.saturating_add(1);
        } else if !opens_folder {
            return self.end_streak();
        }
        self.taken += size.min(PIECE);
        if self.is_following() {
            self.credit = (FIRST_LEAD + self.taken).min(LONGEST_LEAD);
            (self.next, self.next_offset) = (turn + 1, 0);
            self.known = self.known.max(turn + 1);
        }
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
        self.credit > 0 && self.next < self.known
    }

    pub fn next_piece(&mut self) -> Option<Piece> {
        while self.has_work() {
            let (turn, offset) = (self.next, self.next_offset);
            (self.next, self.next_offset) = (turn + 1, 0);
            let Some(&mut Listed { node, size, is_done, .. }) = self.file(turn) else { continue };
            if is_done {
                // It is part of the lead too. Otherwise each dropped page would lengthen the lead.
                self.spend(size - offset);
                continue;
            }
            let piece = Piece { file: node, turn, offset, len: PIECE.min(size - offset) };
            if offset + piece.len < size {
                (self.next, self.next_offset) = (turn, offset + piece.len);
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
            plan.note_listed(node, 100, node == 0);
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
        assert_eq!(plan.next, 100 + LONGEST_LEAD / PAGE);
    }
}
