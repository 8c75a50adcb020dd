//! The lcluster index: an entry for each equal stretch of the file, an *lcluster*.
//!
//! An entry is the *head* of an extent that starts in its lcluster, or else it says how far away
//! the heads on either side are. So a look-up reads only the entries near its offset.

mod table;

use std::ops::Range;

use super::super::encoding::join;
use super::super::inode::Inode;
use super::super::storage::Storage;
use super::index::{Encoding, Extent, Index, MapHeader, Pcluster, Source};
use crate::error::{Result, corrupt};
use crate::limits::Limit;
use table::{Cursor, Entry, Head, HeadKind, Table};

/// Distances are capped, so a long extent takes several steps to cross.
const STEPS: Limit = Limit::new("index entries read to find one EROFS extent", 1 << 18);

/// One look-up confirms at most so many entries, however much is wanted.
const CONFIRMED_AT_ONCE: u64 = 256;

pub(super) struct Lclusters {
    table: Table,
    header: MapHeader,
    block_bits: u8,
    size: u64,
}

impl Lclusters {
    pub fn new(
        storage: &Storage,
        inode: &Inode,
        header: MapHeader,
        header_end: u64,
        is_compact: bool,
    ) -> Self {
        let table =
            Table::new(inode, header, header_end, header.lcluster_bits(storage), is_compact);
        Self { table, header, block_bits: storage.block_bits, size: inode.attributes.size }
    }

    /// The last head that starts at or before `offset`, with its index.
    fn head_before(&self, cursor: &mut Cursor, offset: u64) -> Result<(u64, Head)> {
        let (mut index, mut steps) = (self.table.index_of(offset), 0);
        loop {
            let back = match cursor.entry(index)? {
                Entry::Head(head) if head.start <= offset => return Ok((index, head)),
                Entry::Head(_) => 1,
                Entry::Inside { back, .. } => u64::from(back),
                Entry::Count { .. } => 1,
            };
            if back == 0 || back > index {
                return Err(corrupt!("index entry {index} leads back to no extent"));
            }
            index -= back;
            steps = STEPS.check(steps + 1)?;
        }
    }

    /// Where the first extent from entry `index` on starts, or else the file ends.
    fn start_from(&self, cursor: &mut Cursor, mut index: u64) -> Result<u64> {
        let mut steps = 0;
        while index < self.table.count {
            index += match cursor.entry(index)? {
                // A last head may lie past the file's end, only to mark it.
                Entry::Head(head) => return Ok(head.start.min(self.size)),
                Entry::Inside { ahead, .. } => u64::from(ahead.max(1)),
                Entry::Count { .. } => 1,
            };
            steps = STEPS.check(steps + 1)?;
        }
        Ok(self.size)
    }

    /// Whether every byte of `range` leads back to entry `head`, as its first is known to.
    fn all_lead_to(&self, cursor: &mut Cursor, head: u64, range: Range<u64>) -> Result<bool> {
        let first = self.table.index_of(range.start);
        for index in first.max(head + 1)..=self.table.index_of(range.end - 1) {
            let agrees = match cursor.entry(index)? {
                Entry::Head(next) => next.start >= range.end,
                Entry::Count { .. } => true,
                Entry::Inside { back, .. } => match index.saturating_sub(back.into()) {
                    target if target == head || (first..index).contains(&target) => true,
                    _ => self.head_before(cursor, self.table.start_of(index))?.0 == head,
                },
            };
            if !agrees {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn pcluster_blocks(&self, cursor: &mut Cursor, index: u64, head: Head) -> Result<u64> {
        let may_be_big = self.header.advises(match head.kind {
            HeadKind::Head1 => MapHeader::BIG_HEAD1,
            HeadKind::Head2 | HeadKind::Plain => MapHeader::BIG_HEAD2_AND_PLAIN,
        });
        if may_be_big
            && index + 1 < self.table.count
            && let Entry::Count { blocks } = cursor.entry(index + 1)?
        {
            return Ok(blocks.into());
        }
        Ok(1)
    }

    fn source(&self, cursor: &mut Cursor, index: u64, head: Head, is_last: bool) -> Result<Source> {
        let header = &self.header;
        if is_last && header.advises(MapHeader::FRAGMENT_TAIL) {
            let high = if self.table.is_compact { 0 } else { cursor.block_of(index)? };
            return Ok(Source::Fragment(join(high, header.word)));
        }
        let is_inline = is_last && header.advises(MapHeader::INLINE_TAIL);
        let (at, len) = if is_inline {
            (self.table.end(), u64::from(header.word.get() >> 16))
        } else {
            let (block, blocks) =
                (cursor.block_of(index)?, self.pcluster_blocks(cursor, index, head)?);
            (block << self.block_bits, blocks << self.block_bits)
        };
        let encoding = match head.kind {
            HeadKind::Head1 => Encoding::Compressed { algorithm: header.algorithms & 0xF },
            HeadKind::Head2 => Encoding::Compressed { algorithm: header.algorithms >> 4 },
            // An inline tail is no whole block, and mkfs.erofs does not rotate it.
            HeadKind::Plain if header.advises(MapHeader::INTERLACED) && !is_inline => {
                Encoding::Interlaced
            }
            HeadKind::Plain => Encoding::Plain,
        };
        Ok(Source::Pcluster(Pcluster { is_inline, at, len, encoding }))
    }
}

impl Index for Lclusters {
    fn extent_at(&self, offset: u64, want: u64) -> Result<(Extent, u64)> {
        let mut cursor = self.table.cursor();
        let (index, head) = self.head_before(&mut cursor, offset)?;
        let end = self.start_from(&mut cursor, index + 1)?;
        let len = end.saturating_sub(offset).min(want).min(self.table.start_of(CONFIRMED_AT_ONCE));
        if len == 0 || !self.all_lead_to(&mut cursor, index, offset..offset + len)? {
            return Err(corrupt!("the index entries around byte {offset} disagree"));
        }
        let source = self.source(&mut cursor, index, head, end == self.size)?;
        Ok((Extent { start: head.start, end, source }, len))
    }
}
