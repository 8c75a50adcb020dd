//! Counting the sectors that do not read as the medium had them.

use std::ops::Range;

use hashbrown::HashSet;

use super::{Entry, LONGEST_SPAN, Level, Status, Table};

#[derive(Debug, Default, PartialEq)]
pub(in super::super) struct Census {
    pub not_dumped: u64,
    pub with_errors: u64,
    /// In a damaged subtable, or with a status that has no stored bytes.
    pub unreadable: u64,
}

impl Table {
    /// Decodes every subtable, so a mount never asks for it.
    pub fn census(&self) -> Census {
        let mut walk = Walk { table: self, entered: HashSet::new(), census: Census::default() };
        walk.level(&self.root, 0, self.slot_of(0)..self.slot_of(self.sector_count));
        walk.census
    }
}

struct Walk<'a> {
    table: &'a Table,
    /// No writer shares a subtable, and an image that did could make the walk endless.
    entered: HashSet<u64>,
    census: Census,
}

impl Walk<'_> {
    /// `slots` count from the first of `level`.
    fn level(&mut self, level: &Level, depth: u8, mut slots: Range<u64>) {
        let share = self.table.slots_in_entry(depth);
        while !slots.is_empty() {
            let first = slots.start / share;
            let end = slots.end.div_ceil(share).min(first.saturating_add(LONGEST_SPAN));
            let batch = first..end.min(level.header.entry_count).max(first + 1);
            let Ok(entries) = level.scan(batch, |stored| Vec::from_iter(level.parse_all(stored)))
            else {
                self.census.unreadable += slots.end - slots.start;
                return;
            };
            if depth + 1 == self.table.levels() {
                slots.start += entries.len() as u64;
                entries.iter().for_each(|entry| self.sector(entry.status));
                continue;
            }
            for entry in entries {
                let skip = slots.start % share;
                let count = (share - skip).min(slots.end - slots.start);
                self.subtable(entry, depth + 1, skip..skip + count);
                slots.start += count;
            }
        }
    }

    fn subtable(&mut self, entry: Entry, depth: u8, slots: Range<u64>) {
        match self.table.subtable(entry) {
            Ok(None) => self.census.not_dumped += slots.end - slots.start,
            Ok(Some(level)) if self.entered.insert(entry.pointer) => {
                self.level(&level, depth, slots)
            }
            _ => self.census.unreadable += slots.end - slots.start,
        }
    }

    fn sector(&mut self, status: Status) {
        match status {
            Status::NOT_DUMPED => self.census.not_dumped += 1,
            Status::WITH_ERRORS => self.census.with_errors += 1,
            _ => self.census.unreadable += u64::from(!status.is_stored()),
        }
    }
}
