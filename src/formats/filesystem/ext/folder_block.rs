//! One block of a folder: a chain of entries. In a hashed folder, the nodes of the index hide in
//! what looks like unused room, so a plain scan still finds every name.

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::checksum::Crc;
use crate::bytes::{Fields, Weigh};
use crate::error::{Result, corrupt};

/// An unused entry that ends a block of names, with the checksum for its name.
const TAIL: [u8; 8] = [0, 0, 0, 0, 12, 0, 0, 0xDE];
const TAIL_LEN: usize = 12;

/// The root of an index follows `.` and `..` and a header. Any other node follows an unused entry.
const DOT_LEN: usize = 12;
const HASH_VERSION_AT: usize = 28;
const LEVELS_AT: usize = 30;
const ROOT_SLOTS_AT: usize = 32;
const NODE_SLOTS_AT: usize = 8;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    inode: U32,
    len: U16,
    name_len: u8,
    file_type: u8,
}

pub(super) struct Record<'a> {
    pub inode: u32,
    pub file_type: u8,
    pub name: &'a [u8],
    /// In the block.
    pub end: usize,
}

/// Leads to the block for hashes from its own on. The first slot has counts in place of a hash.
#[derive(FromBytes, zerocopy::Immutable)]
#[repr(C)]
pub(super) struct Slot {
    pub hash: U32,
    block: U32,
}

impl Slot {
    pub fn block(&self) -> u64 {
        u64::from(self.block) & 0xFFF_FFFF
    }
}

pub(super) struct FolderBlock(pub Vec<u8>);

impl Weigh for FolderBlock {
    fn weight(&self) -> usize {
        self.0.weight()
    }
}

impl FolderBlock {
    /// The entries that are in use, without `.` and `..`. An error is the last.
    pub fn records(&self) -> impl Iterator<Item = Result<Record<'_>>> {
        let mut at = 0;
        let all = std::iter::from_fn(move || {
            let record = (at < self.0.len()).then(|| self.record(at))?;
            at = record.as_ref().map_or(usize::MAX, |record| record.end);
            Some(record)
        });
        all.filter(|record| {
            !matches!(record, Ok(Record { inode: 0, .. } | Record { name: b"." | b"..", .. }))
        })
    }

    fn record(&self, at: usize) -> Result<Record<'_>> {
        let header: Header = self.0.struct_at(at)?;
        let len = match header.len.get() {
            0 | u16::MAX if self.0.len() == 1 << 16 => 1 << 16,
            len => usize::from(len),
        };
        let room = self.0.get(at + size_of::<Header>()..at + len).filter(|_| len.is_multiple_of(4));
        let name = room.and_then(|room| room.get(..header.name_len.into()));
        let name = name.ok_or_else(|| corrupt!("a folder entry cannot have {len} bytes"))?;
        Ok(Record { inode: header.inode.get(), file_type: header.file_type, name, end: at + len })
    }

    /// Where the slots begin, if this may be a node of an index.
    fn slots_at(&self) -> Option<usize> {
        match self.record(0).ok()? {
            Record { inode: 0, end, .. } if end == self.0.len() => Some(NODE_SLOTS_AT),
            Record { name: b".", end: DOT_LEN, .. } => {
                (self.record(DOT_LEN).ok()?.end == self.0.len()).then_some(ROOT_SLOTS_AT)
            }
            _ => None,
        }
    }

    /// The slots of a node of an index, of which there is at least one.
    pub fn slots(&self) -> Result<&[Slot]> {
        let damaged = || corrupt!("a folder's index is corrupt");
        let at = self.slots_at().ok_or_else(damaged)?;
        let (room, count) = (self.0.le16(at)?, self.0.le16(at + 2)?);
        let slots = <[Slot]>::ref_from_prefix_with_elems(&self.0[at..], count.into()).ok();
        slots.map(|(slots, _)| slots).filter(|_| (1..=room).contains(&count)).ok_or_else(damaged)
    }

    /// For the root of an index: which hash it uses, and how many levels of nodes lie below it.
    pub fn index_header(&self) -> Result<(u8, u8)> {
        Ok((self.0.u8_at(HASH_VERSION_AT)?, self.0.u8_at(LEVELS_AT)?))
    }

    pub fn check(&self, seed: Crc) -> Result<()> {
        let data = &self.0;
        let Some(at) = self.slots_at() else {
            let (names, tail) = data.split_at(data.len() - TAIL_LEN);
            let stated = tail
                .strip_prefix(&TAIL)
                .ok_or_else(|| corrupt!("a folder block has no checksum"))?;
            return seed.and(names).expect(stated.le32(0)?, "a folder block");
        };
        let tail = data.bytes_at(at + usize::from(data.le16(at)?) * size_of::<Slot>(), 8)?;
        let crc = seed.and(&data[..at + size_of_val(self.slots()?)]).and_without(tail, 4..8);
        crc.expect(tail.le32(4)?, "a folder's index")
    }
}
