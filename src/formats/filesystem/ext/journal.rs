//! Replaying the journal in memory. Its committed copies of blocks are laid over the image, which is
//! never written. All its numbers are big-endian.

use std::collections::BTreeMap;
use std::ops::Range;

use super::checksum::Crc;
use crate::bytes::{Block, Bytes, Decoder, Fields, Map, Run};
use crate::error::{Result, corrupt, unsupported};
use crate::limits::Limit;

const CHANGES: Limit = Limit::new("blocks copied or revoked in an ext journal", 1 << 21);

const MAGIC: [u8; 4] = [0xC0, 0x3B, 0x39, 0x98];
/// The magic, the kind of block, and the number of its transaction.
const HEADER_LEN: usize = 12;

const DESCRIPTOR: u32 = 1;
const COMMIT: u32 = 2;
const OLD_SUPERBLOCK: u32 = 3;
const SUPERBLOCK: u32 = 4;
const REVOKE: u32 = 5;

const WIDE: u32 = 0x2;
const CHECKSUMS_V2: u32 = 0x8;
const CHECKSUMS_V3: u32 = 0x10;
const FAST_COMMITS: u32 = 0x20;
const KNOWN_FEATURES: u32 = 0x3F;
const USUAL_FAST_COMMIT_BLOCKS: u32 = 256;

/// In a tag: the copy began with the magic, and has zeros there.
const ESCAPED: u16 = 0x1;
const SAME_UUID: u16 = 0x2;
const LAST_TAG: u16 = 0x8;

/// The medium as it is after the transactions in `log`, and how many those are.
pub(super) fn replay(medium: &Bytes, log: Bytes, block_size: u64) -> Result<(Bytes, u32)> {
    let Some(mut reader) = Reader::open(&log, block_size)? else { return Ok((medium.clone(), 0)) };
    let (mut copies, mut transactions) = (BTreeMap::new(), 0);
    while let Some(Transaction { copied, revoked }) = reader.transaction()? {
        copies.extend(copied);
        revoked.iter().for_each(|block| _ = copies.remove(block));
        transactions += 1;
    }
    let replayed = Replayed { medium: medium.clone(), log, block_size, copies };
    Ok((Bytes::from_map(replayed, i64::MAX as u64, medium.cache()), transactions))
}

#[derive(Default)]
struct Transaction {
    copied: Vec<(u64, LoggedBlock)>,
    /// Blocks whose copies so far, in this transaction too, are void.
    revoked: Vec<u64>,
}

/// A newer state of a block. Its checksum is tested when it is read.
struct LoggedBlock {
    /// In the log.
    index: u32,
    is_escaped: bool,
    /// Where it starts from, what it should be, and which of its bits are stored.
    checksum: Option<(Crc, u32, u32)>,
}

struct Reader<'a> {
    log: &'a Bytes,
    block_size: u64,
    features: u32,
    seed: Option<Crc>,
    /// The blocks that the log goes round in.
    ring: Range<u32>,
    next: u32,
    sequence: u32,
    blocks_read: usize,
    changes: usize,
}

impl<'a> Reader<'a> {
    /// `None` if the log is empty.
    fn open(log: &'a Bytes, block_size: u64) -> Result<Option<Self>> {
        let head: [u8; 0x58] = log.read_struct(0)?;
        let features = match head.be32(4)? {
            OLD_SUPERBLOCK if head.starts_with(&MAGIC) => 0,
            SUPERBLOCK if head.starts_with(&MAGIC) => head.be32(0x28)?,
            _ => return Err(corrupt!("it has no superblock")),
        };
        let mut ring = head.be32(0x14)?..head.be32(0x10)?;
        let (sequence, next) = (head.be32(0x18)?, head.be32(0x1C)?);
        if next == 0 {
            return Ok(None);
        }
        if features & !KNOWN_FEATURES != 0 {
            return Err(unsupported!("unsupported features {features:#x}"));
        }
        if features & FAST_COMMITS != 0 {
            tracing::warn!(
                "the journal's fast commits are not replayed: the last changes may be missing"
            );
            let count = Some(head.be32(0x54)?).filter(|count| *count != 0);
            ring.end = ring.end.saturating_sub(count.unwrap_or(USUAL_FAST_COMMIT_BLOCKS));
        }
        if u64::from(head.be32(0xC)?) != block_size || !ring.contains(&next) {
            return Err(corrupt!("its superblock is corrupt"));
        }
        let has_checksums = features & (CHECKSUMS_V2 | CHECKSUMS_V3) != 0;
        let seed = has_checksums.then(|| Crc::START.and(&head[0x30..0x40]));
        Ok(Some(Self {
            log,
            block_size,
            features,
            seed,
            ring,
            next,
            sequence,
            blocks_read: 0,
            changes: 0,
        }))
    }

    /// The index of the next block.
    fn advance(&mut self) -> Result<u32> {
        self.blocks_read += 1;
        if self.blocks_read > self.ring.len() + 1 {
            return Err(corrupt!("it overtakes its own start"));
        }
        let after = if self.next + 1 == self.ring.end { self.ring.start } else { self.next + 1 };
        Ok(std::mem::replace(&mut self.next, after))
    }

    /// `None` where the log ends, which may be in the middle of a transaction.
    fn transaction(&mut self) -> Result<Option<Transaction>> {
        let mut transaction = Transaction::default();
        loop {
            let at = u64::from(self.advance()?) * self.block_size;
            let block = self.log.read_vec(at, self.block_size as usize)?;
            let kind = block.be32(4)?;
            let checksum_at = if kind == COMMIT { 16 } else { block.len() - 4 };
            let stated = block.be32(checksum_at)?;
            let is_torn =
                |seed: Crc| !seed.and_without(&block, checksum_at..checksum_at + 4).matches(stated);
            if !block.starts_with(&MAGIC)
                || block.be32(8)? != self.sequence
                || self.seed.is_some_and(is_torn)
            {
                return Ok(None);
            }
            let body = if self.seed.is_some() { &block[..checksum_at] } else { &block };
            match kind {
                DESCRIPTOR => self.read_tags(body, &mut transaction)?,
                REVOKE => self.read_revoked(body, &mut transaction)?,
                COMMIT => break,
                _ => return Ok(None),
            }
        }
        self.sequence = self.sequence.wrapping_add(1);
        Ok(Some(transaction))
    }

    /// Each tag names the block whose copy is the next in the log.
    fn read_tags(&mut self, descriptor: &[u8], transaction: &mut Transaction) -> Result<()> {
        let [is_wide, is_v2, is_v3] =
            [WIDE, CHECKSUMS_V2, CHECKSUMS_V3].map(|bit| self.features & bit != 0);
        let len = if is_v3 { 16 } else { 8 + 4 * usize::from(is_wide) + 2 * usize::from(is_v2) };
        let seed = self.seed.map(|seed| seed.and(&self.sequence.to_be_bytes()));
        let mut at = HEADER_LEN;
        while let Some(tag) = descriptor.get(at..at + len) {
            let (high, flags) = (if is_wide { tag.be32(8)? } else { 0 }, tag.be16(6)?);
            let (stated, mask) =
                if is_v3 { (tag.be32(12)?, u32::MAX) } else { (tag.be16(4)?.into(), 0xFFFF) };
            let checksum = seed.map(|seed| (seed, stated, mask));
            let copy =
                LoggedBlock { index: self.advance()?, is_escaped: flags & ESCAPED != 0, checksum };
            self.changes = CHANGES.check(self.changes + 1)?;
            transaction.copied.push((u64::from(high) << 32 | u64::from(tag.be32(0)?), copy));
            if flags & LAST_TAG != 0 {
                break;
            }
            at += len + if flags & SAME_UUID == 0 { 16 } else { 0 };
        }
        Ok(())
    }

    fn read_revoked(&mut self, block: &[u8], transaction: &mut Transaction) -> Result<()> {
        let numbers = block.get(HEADER_LEN + 4..block.be32(HEADER_LEN)? as usize);
        let numbers =
            numbers.ok_or_else(|| corrupt!("a list of revoked blocks overruns its block"))?;
        let numbers = numbers.chunks_exact(if self.features & WIDE != 0 { 8 } else { 4 });
        self.changes = CHANGES.check(self.changes + numbers.len())?;
        let value = |digits: &[u8]| digits.iter().fold(0, |high, low| high << 8 | u64::from(*low));
        transaction.revoked.extend(numbers.map(value));
        Ok(())
    }
}

/// It has no end of its own: the superblock that it shows says where the filesystem ends.
struct Replayed {
    medium: Bytes,
    log: Bytes,
    block_size: u64,
    copies: BTreeMap<u64, LoggedBlock>,
}

impl Map for Replayed {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (number, len) = (offset / self.block_size, self.block_size);
        Ok(match self.copies.range(number..).next() {
            Some((next, copy)) if *next == number => {
                let at = u64::from(copy.index) * len;
                Block { below: &self.log, at, stored_len: len, len, decoder: copy }
                    .run_from(offset % len)
            }
            next => {
                let end = next.map_or(u64::MAX, |(next, _)| next.saturating_mul(len));
                Run::Stored { below: &self.medium, at: offset, len: end - offset }
            }
        })
    }
}

impl Decoder for LoggedBlock {
    fn name(&self) -> &'static str {
        "journal"
    }

    fn decode(&self, _at: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        if let Some((seed, stated, mask)) = self.checksum {
            Crc(seed.and(stored).0 & mask).expect(stated, "it")?;
        }
        out.copy_from_slice(stored);
        if self.is_escaped {
            out[..MAGIC.len()].copy_from_slice(&MAGIC);
        }
        Ok(())
    }

    fn is_cheap(&self) -> bool {
        true
    }
}
