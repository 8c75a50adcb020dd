//! Pushing ahead of a reader that goes through one file, where the kernel's own read-ahead is short.
//!
//! A pushed page causes no request, and a push that meets a pending read must wait for it. So the
//! two share the file: while the reader asks for the pages of one *gap*, those after it are pushed.
//! When it nears the end of that gap, the next is left, so it never catches up with a push.

use std::collections::VecDeque;
use std::ops::Range;

use crate::bytes::WIDE_READ;
use crate::tree::NodeId;

/// The kernel's reads are no longer than this, unless root has widened its read-ahead.
const NARROW_READ: u64 = 128 << 10;

/// So much must have been read in order before anything is pushed.
const PROOF: u64 = 2 << 20;

const LONGEST_LEAD: u64 = 16 << 20;

/// The kernel has two reads in flight, which may arrive in either order.
const DISORDER: u64 = 2 * NARROW_READ;

/// The most that one push carries.
const PIECE: u64 = WIDE_READ;

/// Short enough that those who decode ahead take the pushes on either side for one stream.
const GAP: u64 = 3 * PIECE;

const FOLLOWED: usize = 8;

/// The most recently read first.
#[derive(Default)]
pub(super) struct Runs(VecDeque<Run>);

struct Run {
    file: NodeId,
    start: u64,
    /// Where the furthest read ended.
    position: u64,
    gap_end: u64,
    /// Where pushing goes on, and where it stops unless the reader is heard of again.
    next: u64,
    limit: u64,
}

impl Runs {
    /// Returns whether the read belongs to a run that is being pushed.
    pub fn note_read(&mut self, file: NodeId, size: u64, read: Range<u64>) -> bool {
        let goes_on = |run: &Run| {
            let slack = if run.position - run.start < PROOF {
                (run.position - run.start).min(DISORDER) / 2
            } else {
                DISORDER
            };
            run.file == file
                && (run.position.saturating_sub(DISORDER)..=run.position.max(run.next) + slack)
                    .contains(&read.start)
        };
        let found = self.0.iter().position(goes_on).and_then(|index| self.0.remove(index));
        if read.end - read.start > NARROW_READ || size < 2 * PROOF {
            return false;
        }
        let mut run = found.unwrap_or(Run {
            file,
            start: read.start,
            position: 0,
            gap_end: 0,
            next: 0,
            limit: 0,
        });
        run.position = run.position.max(read.end);
        let taken = run.position - run.start;
        if taken >= PROOF {
            if run.gap_end <= run.position + PIECE {
                run.gap_end = run.next.max(run.position) + GAP;
                run.next = run.gap_end;
            }
            run.limit = size.min(run.position + taken.min(LONGEST_LEAD));
        }
        self.0.truncate(FOLLOWED - 1);
        self.0.push_front(run);
        taken >= PROOF
    }

    pub fn has_work(&self) -> bool {
        self.0.iter().any(|run| run.next < run.limit)
    }

    /// The file, offset and length of the next piece.
    pub fn next_piece(&mut self) -> Option<(NodeId, u64, u64)> {
        let run = self.0.iter_mut().find(|run| run.next < run.limit)?;
        let (offset, end) = (run.next, run.limit.min((run.next / PIECE + 1) * PIECE));
        run.next = end;
        Some((run.file, offset, end - offset))
    }

    /// How many of the `len` bytes from `offset` the reader has asked for meanwhile, or is about to.
    pub fn overtaken(&self, file: NodeId, offset: u64, len: u64) -> u64 {
        let runs =
            self.0.iter().filter(|run| run.file == file && (run.start..run.next).contains(&offset));
        let position = runs.map(|run| run.position).max().filter(|position| *position > offset);
        position.map_or(0, |position| (position + DISORDER - offset).min(len))
    }
}
