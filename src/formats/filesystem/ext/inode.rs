//! Inodes: 128 bytes that all have, more fields if there is room, and then xattrs.

use zerocopy::FromBytes;
use zerocopy::little_endian::{I32, U16, U32};

use super::checksum::Crc;
use super::disk::Disk;
use super::superblock::{Feature, OLD_INODE_LEN};
use crate::bytes::Fields;
use crate::error::{Result, corrupt};
use crate::tree::{Attributes, FileKind, Timestamp, split_device};

const CHECKSUM_LOW_AT: usize = 0x7C;

/// Counted from the end of the 128 bytes.
const CHECKSUM_HIGH_AT: usize = 2;
const CHANGED_AT: usize = 4;
const MODIFIED_AT: usize = 8;
const ACCESSED_AT: usize = 12;

/// Other systems use the checksum's bytes for something else.
const MADE_BY_LINUX: u32 = 0;

/// Block numbers, the root of an extent tree, a device number, or data.
pub(super) type Body = [u8; 60];

#[derive(Clone, Copy)]
pub(super) enum Flag {
    Encrypted = 0x800,
    Hashed = 0x1000,
    CountsWholeBlocks = 0x4_0000,
    Extents = 0x8_0000,
    XattrValue = 0x20_0000,
    Inline = 0x1000_0000,
    FoldsCase = 0x4000_0000,
}

#[derive(FromBytes)]
#[repr(C)]
struct Fixed {
    mode: U16,
    uid_low: U16,
    size_low: U32,
    accessed: I32,
    changed: I32,
    modified: I32,
    _deleted: U32,
    gid_low: U16,
    links: U16,
    sectors_low: U32,
    flags: U32,
    _version: U32,
    body: Body,
    generation: [u8; 4],
    xattr_block_low: U32,
    size_high: U32,
    _fragment: U32,
    sectors_high: U16,
    xattr_block_high: U16,
    uid_high: U16,
    gid_high: U16,
    checksum_low: U16,
    _reserved: U16,
}

pub(super) struct Inode {
    pub number: u32,
    pub kind: FileKind,
    pub size: u64,
    /// What the checksums of its blocks start from, if there are any.
    pub seed: Option<Crc>,
    fixed: Fixed,
    raw: Vec<u8>,
    /// Where the further fields end.
    fields_end: usize,
}

fn join(high: impl Into<u64>, low: U32) -> u64 {
    high.into() << 32 | u64::from(low)
}

impl Inode {
    pub fn read(disk: &Disk, number: u32) -> Result<Self> {
        Self::parse(disk, number).map_err(|error| error.context(format_args!("inode {number}")))
    }

    fn parse(disk: &Disk, number: u32) -> Result<Self> {
        let mut raw =
            disk.image.read_vec(disk.inode_place(number)?, disk.superblock.inode_len())?;
        let fixed: Fixed = raw.struct_at(0)?;
        let more_len = if raw.len() > OLD_INODE_LEN { raw.le16(OLD_INODE_LEN)? } else { 0 };
        let fields_end = OLD_INODE_LEN + usize::from(more_len);
        if fields_end > raw.len() {
            return Err(corrupt!("its fields overrun it"));
        }
        let seed =
            disk.seed.map(|seed| seed.and([number.to_le_bytes(), fixed.generation].as_flattened()));
        if let Some(seed) = seed.filter(|_| disk.superblock.creator == MADE_BY_LINUX) {
            check(seed, &mut raw, fields_end, fixed.checksum_low.get())?;
        }
        let kind = FileKind::from_mode(fixed.mode.into()).filter(|_| fixed.links != 0);
        let kind = kind.ok_or_else(|| corrupt!("it is not in use"))?;
        let is_wide = kind == FileKind::File || disk.superblock.has(Feature::LARGE_FOLDERS);
        let size = join(if is_wide { fixed.size_high.get() } else { 0 }, fixed.size_low);
        // Blocks are numbered in 32 bits.
        if size > disk.block_size << 32 {
            return Err(corrupt!("a file cannot have {size} bytes"));
        }
        Ok(Self { number, kind, size, seed, fixed, raw, fields_end })
    }

    pub fn has(&self, flag: Flag) -> bool {
        self.fixed.flags & flag as u32 != 0
    }

    pub fn body(&self) -> &Body {
        &self.fixed.body
    }

    /// What follows the fields.
    pub fn xattr_area(&self) -> &[u8] {
        if self.fields_end > OLD_INODE_LEN { &self.raw[self.fields_end..] } else { &[] }
    }

    pub fn xattr_block(&self, disk: &Disk) -> Option<u64> {
        let high =
            if disk.superblock.has(Feature::WIDE) { self.fixed.xattr_block_high.get() } else { 0 };
        Some(join(high, self.fixed.xattr_block_low)).filter(|block| *block != 0)
    }

    pub fn attributes(&self, disk: &Disk) -> Result<Attributes> {
        let fixed = &self.fixed;
        let id = |high: U16, low: U16| u32::from(high) << 16 | u32::from(low);
        let is_device = matches!(self.kind, FileKind::CharDevice | FileKind::BlockDevice);
        Ok(Attributes {
            kind: self.kind,
            permissions: fixed.mode.get() & 0o7777,
            uid: id(fixed.uid_high, fixed.uid_low),
            gid: id(fixed.gid_high, fixed.gid_low),
            links: fixed.links.into(),
            size: self.size,
            stored: self.stored(disk),
            device: match fixed.body.le32(0)? {
                _ if !is_device => (0, 0),
                0 => split_device(fixed.body.le32(4)?),
                old => split_device(old & 0xFFFF),
            },
            accessed: self.time(fixed.accessed, ACCESSED_AT),
            modified: self.time(fixed.modified, MODIFIED_AT),
            changed: self.time(fixed.changed, CHANGED_AT),
        })
    }

    pub fn stored(&self, disk: &Disk) -> u64 {
        let is_huge = disk.superblock.has(Feature::HUGE_FILES);
        let count =
            join(if is_huge { self.fixed.sectors_high.get() } else { 0 }, self.fixed.sectors_low);
        let unit = if is_huge && self.has(Flag::CountsWholeBlocks) { disk.block_size } else { 512 };
        // Inline data is not counted, and a wrong count must not make data look like a hole.
        let pointers = if self.has(Flag::Extents) { &self.body()[2..4] } else { self.body() };
        let has_data = self.has(Flag::Inline) || pointers.iter().any(|byte| *byte != 0);
        match count.saturating_mul(unit) {
            0 if has_data && self.kind == FileKind::File => self.size,
            stored => stored,
        }
    }

    /// A further field has two more bits of seconds, and then the nanoseconds.
    fn time(&self, seconds: I32, more_at: usize) -> Timestamp {
        let more = match self.raw[OLD_INODE_LEN..self.fields_end].get(more_at..more_at + 4) {
            Some(&[a, b, c, d]) => u32::from_le_bytes([a, b, c, d]),
            _ => 0,
        };
        Timestamp::new(i64::from(seconds) + (i64::from(more & 3) << 32), more >> 2)
    }
}

/// Leaves zeros in the checksum's fields. An inode without further fields has only its lower half.
fn check(seed: Crc, raw: &mut [u8], fields_end: usize, low: u16) -> Result<()> {
    let high_at = OLD_INODE_LEN + CHECKSUM_HIGH_AT;
    let high = (high_at + 2 <= fields_end).then(|| raw.le16(high_at)).transpose()?;
    for at in [Some(CHECKSUM_LOW_AT), high.map(|_| high_at)].into_iter().flatten() {
        raw[at..at + 2].fill(0);
    }
    let crc = seed.and(raw);
    crc.expect(high.map_or(crc.0 >> 16, u32::from) << 16 | u32::from(low), "it")
}
