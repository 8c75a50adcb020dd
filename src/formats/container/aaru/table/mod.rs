//! The deduplication table, which maps each sector to an item of a block.
//!
//! The table has a *slot* for each sector, and may have more for the lead-in and lead-out. It is a
//! tree: above the leaves, an entry points to the subtable for its share of the slots. Subtables are
//! decoded when first needed, into the shared cache.

mod census;
mod header;
mod level;
#[cfg(test)]
mod tests;

use super::index;
use super::media::MediaType;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt, unsupported};
use header::{Header, Layout};
pub(super) use level::{Entry, Level, Status};

/// The most entries that are looked at for one span: a block, as the writers make it by default.
const LONGEST_SPAN: u64 = 4096;

/// The slots of a DVD's lead-in and lead-out, as Aaru dumps it.
const DVD_NEGATIVE: u64 = 0x30000;
const DVD_OVERFLOW: u64 = 15000;

/// Sectors that follow one another, and are stored so too.
#[derive(Debug, PartialEq)]
pub(super) struct Span {
    pub count: u64,
    /// Where the first one is, unless they were not dumped.
    pub first: Option<Item>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Item {
    pub block_at: u64,
    pub index: u64,
}

pub(super) struct Table {
    file: Bytes,
    root: Level,
    pub sector_count: u64,
}

impl Table {
    pub fn open(file: &Bytes, at: u64, media_type: MediaType) -> Result<Self> {
        let root = Level::open(file, at)?;
        let Header { layout, levels, negative, mut overflow, .. } = root.header;
        let Header { align_shift, data_shift, table_shift, .. } = root.header;
        if levels == 0 || align_shift.max(data_shift).max(table_shift) >= 64 {
            return Err(corrupt!("its levels or shifts are out of range"));
        }

        let mut table = Self { file: file.clone(), root, sector_count: 0 };
        let slots = table.root.header.slots.map_or_else(|| table.slots_covered(), Ok)?;
        if slots.div_ceil(table.slots_in_entry(0)) > table.root.header.entry_count {
            return Err(corrupt!("it is too short for its {slots} slots"));
        }
        // The lead-in's count wrapped to 0 in the early layout, so its slots trail unused.
        if (layout, negative, overflow) == (Layout::Early, 0, DVD_OVERFLOW) && media_type.is_dvd() {
            overflow += DVD_NEGATIVE;
        }
        table.sector_count = slots
            .checked_sub(negative + overflow)
            .ok_or_else(|| corrupt!("its lead-in and lead-out exceed its {slots} slots"))?;
        Ok(table)
    }

    /// Decodes the root, and so tests its checksum.
    pub fn check_root(&self) -> Result<()> {
        self.root.entry(0).map(drop)
    }

    pub fn levels(&self) -> u8 {
        self.root.header.levels
    }

    pub fn has_current_layout(&self) -> bool {
        self.root.header.layout == Layout::Current
    }

    pub fn slot_of(&self, sector: u64) -> u64 {
        sector + self.root.header.negative
    }

    /// The span that starts at `sector`. It is not made longer than `want` at any cost.
    pub fn span_at(&self, sector: u64, want: u64) -> Result<Span> {
        let (mut slot, mut subtable) = (self.slot_of(sector), None);
        let mut slots_left = self.sector_count - sector;
        for depth in 0..self.levels() - 1 {
            let share = self.slots_in_entry(depth);
            let entry = subtable.as_ref().unwrap_or(&self.root).entry(slot / share)?;
            slot %= share;
            slots_left = slots_left.min(share - slot);
            subtable = self.subtable(entry)?;
            if subtable.is_none() {
                return Ok(Span { count: slots_left, first: None });
            }
        }
        let leaf = subtable.as_ref().unwrap_or(&self.root);
        let present = leaf.header.entry_count.saturating_sub(slot);
        let count = want.min(slots_left).min(present).clamp(1, LONGEST_SPAN);
        leaf.scan(slot..slot + count, |stored| self.merge(sector, leaf.parse_all(stored)))?
    }

    fn merge(&self, sector: u64, mut entries: impl Iterator<Item = Entry>) -> Result<Span> {
        let Some(first) = entries.next().filter(|first| first.status != Status::NOT_DUMPED) else {
            let more = entries.take_while(|entry| entry.status == Status::NOT_DUMPED).count();
            return Ok(Span { count: 1 + more as u64, first: None });
        };
        if !first.status.is_stored() {
            let Status(status) = first.status;
            return Err(unsupported!("sector {sector} is not stored: its status is {status}"));
        }
        let data_shift = self.root.header.data_shift;
        let (block, index) = (first.pointer >> data_shift, first.pointer % (1 << data_shift));
        let follows = |(entry, next): &(Entry, u64)| {
            entry.status.is_stored() && entry.pointer == (block << data_shift | next)
        };
        let more = entries.zip(index + 1..1 << data_shift).take_while(follows).count();
        Ok(Span {
            count: 1 + more as u64,
            first: Some(Item { block_at: self.offset(block), index }),
        })
    }

    /// How many slots an entry stands for at `depth`, where the root is at 0.
    fn slots_in_entry(&self, depth: u8) -> u64 {
        let levels_below = u32::from(self.levels() - 1 - depth);
        2u64.saturating_pow(u32::from(self.root.header.table_shift) * levels_below)
    }

    fn offset(&self, aligned: u64) -> u64 {
        aligned.saturating_mul(1 << self.root.header.align_shift)
    }

    /// What an entry above the leaves points to. Its status means nothing: the writer leaves it 0.
    fn subtable(&self, entry: Entry) -> Result<Option<Level>> {
        if entry.pointer == 0 {
            return Ok(None);
        }
        let at = self.offset(entry.pointer);
        let subtable = Level::open(&self.file, at)?;
        if !matches!(subtable.header.id, index::SUBTABLE | index::EARLY_SUBTABLE) {
            return Err(corrupt!("the table at byte {at} is no subtable"));
        }
        Ok(Some(subtable))
    }

    /// The draft states no count of slots: it has as many as its last entries reach.
    fn slots_covered(&self) -> Result<u64> {
        let (mut slots, mut subtable) = (0u64, None);
        for depth in 0..self.levels() {
            let level = subtable.as_ref().unwrap_or(&self.root);
            let (last, share) = (level.header.entry_count - 1, self.slots_in_entry(depth));
            slots = slots.saturating_add(last.saturating_mul(share));
            let is_leaf = depth + 1 == self.levels();
            subtable = if is_leaf { None } else { self.subtable(level.entry(last)?)? };
            if subtable.is_none() {
                return Ok(slots.saturating_add(share));
            }
        }
        Ok(slots)
    }
}
