//! What is wanted of a stream, and which decoder goes on next. No decoding happens here.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashMap;

use super::packing::{Segment, Unpacker};
use super::progress::{Progress, Slot, Verdict};
use crate::bytes::budget::Charge;

#[derive(Default)]
pub(super) struct Schedule {
    /// Without an index, the last is the one that the pass is in.
    pub segments: Vec<Segment>,
    pub progress: HashMap<usize, Progress>,
    /// The oldest first.
    pub wants: Vec<Want>,
    /// Segments to decode when no reader waits.
    pub ahead: VecDeque<usize>,
    /// The decoders that no worker holds, the longest unused first.
    pub parked: Vec<Cursor>,
    /// The segment and position of those that workers hold.
    pub busy: Vec<(usize, u64)>,
    pub workers: usize,
    /// Whether a piece has found no room in the spill file.
    pub has_lost: bool,
    pub slots_used: usize,
    pub next_want: u64,
}

/// What a waiting reader needs.
pub(super) struct Want {
    pub id: u64,
    pub segment: usize,
    /// The segment must have been decoded this far.
    pub until: u64,
    /// The offset in the segment of the piece that it needs, if it needs one.
    pub piece: Option<u64>,
    /// That piece, packed, if it is in no slot.
    pub packed: Option<Arc<Vec<u8>>>,
}

pub(super) struct Cursor {
    pub segment: usize,
    /// In the segment's decoded bytes.
    pub position: u64,
    /// Absent until the first piece.
    pub unpacker: Option<Box<dyn Unpacker>>,
    pub memory: Option<Charge>,
}

/// Whom a decoder would serve.
#[derive(Clone, Copy)]
struct Goal {
    segment: usize,
    offset: u64,
    is_awaited: bool,
}

impl Schedule {
    pub fn progress(&mut self, segment: usize) -> &mut Progress {
        self.progress.entry(segment).or_default()
    }

    /// The offset that must be decoded next for `want`, unless it has all that it needs.
    pub fn lack(&self, want: &Want) -> Option<u64> {
        let Some(progress) = self.progress.get(&want.segment) else { return Some(0) };
        let is_lost = |piece: &u64| matches!(progress.slot(*piece), Some((_, Slot::Lost)));
        match &progress.verdict {
            Verdict::Damaged(_) => None,
            _ if !progress.has_reached(want.until) => Some(progress.reached),
            _ => want.piece.filter(|piece| want.packed.is_none() && is_lost(piece)),
        }
    }

    /// The decoder that a worker should advance by a piece. At most `most` exist at once.
    pub fn next_cursor(&mut self, most: usize) -> Option<Cursor> {
        let progress = &self.progress;
        self.ahead.retain(|segment| progress.get(segment).is_none_or(Progress::is_pending));
        let awaited = self.wants.iter().filter_map(|want| {
            Some(Goal { segment: want.segment, offset: self.lack(want)?, is_awaited: true })
        });
        let ahead = self.ahead.iter().take(most).map(|&segment| {
            let offset = progress.get(&segment).map_or(0, |progress| progress.reached);
            Goal { segment, offset, is_awaited: false }
        });
        let goals: Vec<_> = awaited.chain(ahead).collect();
        let cursor = goals.into_iter().find_map(|goal| self.cursor_for(goal, most))?;
        self.busy.push((cursor.segment, cursor.position));
        Some(cursor)
    }

    fn cursor_for(
        &mut self,
        Goal { segment, offset, is_awaited }: Goal,
        most: usize,
    ) -> Option<Cursor> {
        let leads_there =
            |of: usize, position: u64| (of == segment && position <= offset).then_some(position);
        let busy = self.busy.iter().filter_map(|(of, position)| leads_there(*of, *position)).max();
        let parked = self.parked.iter().enumerate().filter_map(|(index, cursor)| {
            Some((leads_there(cursor.segment, cursor.position)?, index))
        });
        let parked = parked.max();
        let restart =
            self.progress(segment).checkpoint_before(offset).map_or(0, |(position, _)| *position);
        if busy >= Some(restart) && busy >= parked.map(|(position, _)| position) {
            return None;
        }
        if let Some((_, index)) = parked.filter(|(position, _)| *position >= restart) {
            return Some(self.parked.remove(index));
        }
        if self.parked.len() + self.busy.len() >= most {
            let is_leading = |cursor: &Cursor| {
                let progress = &self.progress[&cursor.segment];
                progress.is_pending() && progress.reached == cursor.position
            };
            match self.parked.iter().position(|cursor| !is_leading(cursor)) {
                _ if self.parked.is_empty() => return None,
                Some(index) => drop(self.parked.remove(index)),
                // Its work would have to be done again, so it makes room by finishing.
                None if !self.has_lost || !is_awaited => return Some(self.parked.remove(0)),
                None => drop(self.parked.remove(0)),
            }
        }
        let checkpoint = self.progress(segment).checkpoint_before(offset);
        let copy = checkpoint.and_then(|(position, unpacker)| Some((*position, unpacker.fork()?)));
        let (position, unpacker) = copy.unzip();
        Some(Cursor { segment, position: position.unwrap_or(0), unpacker, memory: None })
    }
}
