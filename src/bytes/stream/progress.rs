//! How far one segment has been decoded, and where its pieces are.

use super::packing::{Segment, Unpacker};
use crate::bytes::spill::Spilled;
use crate::error::Error;

pub(super) const PIECE: u64 = 128 << 10;

/// A reader waits for the check of a segment that is known to be no longer than this.
const WAITED_FOR: u64 = 256 << 20;

/// In any other, it waits until the decoder is this far past it. Most damage shows by then.
const LAG: u64 = 32 << 20;

/// A segment keeps so many copies of its decoder, evenly spread. For DEFLATE they take 6 MiB.
const CHECKPOINTS: usize = 128;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Slot {
    Zeros,
    Spilled(Spilled),
    /// In the cache, or nowhere.
    Lost,
}

#[derive(Clone, Default)]
pub(super) enum Verdict {
    #[default]
    Pending,
    Sound {
        was_checked: bool,
    },
    /// What came before the cut is served, though no check can vouch for it.
    Cut(Error),
    Damaged(Error),
}

#[derive(Default)]
pub(super) struct Progress {
    /// How many of the segment's bytes have been decoded.
    pub reached: u64,
    pub verdict: Verdict,
    /// Whether any were handed out that no check had covered.
    pub is_provisional: bool,
    /// Where each run of pieces ends, and its slot.
    slots: Vec<(u64, Slot)>,
    checkpoints: Vec<(u64, Box<dyn Unpacker>)>,
    checkpoint_shift: u32,
}

/// How far `segment` must have been decoded before the piece at `offset` in it is handed out.
pub(super) fn release_point(segment: &Segment, offset: u64) -> u64 {
    if segment.len <= WAITED_FOR { u64::MAX } else { offset + PIECE + LAG }
}

impl Progress {
    pub fn is_pending(&self) -> bool {
        matches!(self.verdict, Verdict::Pending)
    }

    pub fn has_reached(&self, point: u64) -> bool {
        self.reached >= point || !self.is_pending()
    }

    pub fn push(&mut self, len: u64, slot: Slot) {
        self.reached += len;
        self.slots.pop_if(|(_, last)| *last == slot);
        self.slots.push((self.reached, slot));
    }

    /// The slot of the piece at `offset`, and where the pieces like it end.
    pub fn slot(&self, offset: u64) -> Option<(u64, Slot)> {
        self.slots.get(self.slots.partition_point(|(end, _)| *end <= offset)).copied()
    }

    pub fn spilled(&self) -> impl Iterator<Item = Spilled> {
        self.slots.iter().filter_map(|(_, slot)| match slot {
            Slot::Spilled(place) => Some(*place),
            _ => None,
        })
    }

    /// Keeps a copy of the leading decoder, if one is due.
    pub fn add_checkpoint(&mut self, leader: &mut dyn Unpacker) {
        let last = self.checkpoints.last().map_or(0, |(position, _)| *position);
        if self.reached - last < (8 * PIECE) << self.checkpoint_shift {
            return;
        }
        self.checkpoints.extend(leader.fork().map(|copy| (self.reached, copy)));
        if self.checkpoints.len() == CHECKPOINTS {
            let mut keeps = [false, true].into_iter().cycle();
            self.checkpoints.retain(|_| keeps.next() == Some(true));
            self.checkpoint_shift += 1;
        }
    }

    pub fn checkpoint_before(&mut self, offset: u64) -> Option<&mut (u64, Box<dyn Unpacker>)> {
        self.checkpoints.iter_mut().rfind(|(position, _)| *position <= offset)
    }

    pub fn drop_checkpoints(&mut self) {
        self.checkpoints = Vec::new();
    }
}
