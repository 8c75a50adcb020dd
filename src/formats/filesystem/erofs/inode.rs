//! Inodes, in their compact and extended forms.

use zerocopy::little_endian::{I64, U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::encoding::{block_address, join};
use super::superblock::{Feature, Superblock};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::tree::{Attributes, FileKind, Timestamp, split_device};

const EXTENDED: u16 = 0x1;
/// On a compact inode that is not a folder. On a folder, the bit says that `.` is not stored.
const SINGLE_LINK: u16 = 0x10;
const KNOWN_FORMAT_BITS: u16 = 0x1F;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Compact {
    format: U16,
    xattr_count: U16,
    mode: U16,
    links_or_high: U16,
    size: U32,
    seconds_after_epoch: U32,
    layout_word: U32,
    _serial: U32,
    uid: U16,
    gid: U16,
    _reserved: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Extended {
    _as_in_compact: [u8; 6],
    high: U16,
    size: U64,
    _layout_word: U32,
    _serial: U32,
    uid: U32,
    gid: U32,
    seconds: I64,
    nanos: U32,
    links: U32,
    _reserved: [u8; 16],
}

/// How an inode's data is stored.
#[derive(Clone, Copy)]
pub(super) enum Layout {
    /// In one piece from this block, or else a hole.
    Flat {
        block: Option<u64>,
    },
    /// In one piece, but for the last block, which follows the inode.
    InlineTail {
        block: Option<u64>,
    },
    Chunked {
        format: u16,
    },
    Compressed {
        is_compact: bool,
        blocks: u64,
    },
}

pub(super) struct Inode<'a> {
    /// The image or the metabox: what the positions here refer to.
    pub space: &'a Bytes,
    pub start: u64,
    pub xattr_start: u64,
    /// Where the xattrs end, and an inline tail or an index may begin.
    pub end: u64,
    pub layout: Layout,
    pub attributes: Attributes,
}

/// Reads inodes, with what they need to know of the superblock.
pub(super) struct InodeReader {
    block_bits: u8,
    has_wide_addresses: bool,
    epoch: Timestamp,
}

impl InodeReader {
    pub fn new(superblock: &Superblock) -> Self {
        Self {
            block_bits: superblock.block_bits,
            has_wide_addresses: superblock.has(Feature::WIDE_ADDRESSES),
            epoch: Timestamp::new(superblock.epoch.get(), superblock.epoch_nanos.get()),
        }
    }

    pub fn read<'a>(&self, space: &'a Bytes, start: u64) -> Result<Inode<'a>> {
        let compact: Compact = space.read_struct(start)?;
        let (format, mode) = (compact.format.get(), compact.mode.get());
        if format & !KNOWN_FORMAT_BITS != 0 {
            return Err(corrupt!("unknown inode format {format:#x}"));
        }
        let kind = FileKind::from_mode(mode.into())
            .ok_or_else(|| corrupt!("mode {mode:#o} is of no known file type"))?;
        let (len, high, mut attributes) = if format & EXTENDED != 0 {
            let extended: Extended = space.read_struct(start)?;
            (size_of::<Extended>(), Some(extended.high.get()), extended.attributes(kind))
        } else {
            (size_of::<Compact>(), compact.high(kind), compact.attributes(kind, self.epoch))
        };

        let word = compact.layout_word.get();
        let layout = Layout::new(format, high.filter(|_| self.has_wide_addresses), word)?;
        attributes.permissions = mode & 0o7777;
        attributes.stored = self.stored(layout, attributes.size);
        if matches!(kind, FileKind::CharDevice | FileKind::BlockDevice) {
            attributes.device = split_device(word);
        }

        let xattr_start = start + len as u64;
        let xattr_len = match u64::from(compact.xattr_count) {
            0 => 0,
            count => 8 + 4 * count,
        };
        Ok(Inode { space, start, xattr_start, end: xattr_start + xattr_len, layout, attributes })
    }

    fn stored(&self, layout: Layout, size: u64) -> u64 {
        match layout {
            Layout::Flat { block: None } => 0,
            // A file that is all fragment or inline tail counts no blocks, but is no hole.
            Layout::Compressed { blocks: 0, .. } => size.min(1 << self.block_bits),
            Layout::Compressed { blocks, .. } => blocks << self.block_bits,
            _ => size,
        }
    }
}

impl Layout {
    fn new(format: u16, high: Option<u16>, word: u32) -> Result<Self> {
        let (block, blocks) = (block_address(high, word), join(high.unwrap_or(0), word));
        Ok(match format >> 1 & 7 {
            0 => Self::Flat { block },
            1 => Self::Compressed { is_compact: false, blocks },
            2 => Self::InlineTail { block },
            3 => Self::Compressed { is_compact: true, blocks },
            4 => Self::Chunked { format: word as u16 },
            other => return Err(corrupt!("unknown data layout {other}")),
        })
    }
}

impl Compact {
    /// Bits 32 to 47 of the layout word, which take the place of a link count of 1.
    fn high(&self, kind: FileKind) -> Option<u16> {
        let is_stored = self.format.get() & SINGLE_LINK != 0 && kind != FileKind::Directory;
        is_stored.then(|| self.links_or_high.get())
    }

    fn attributes(&self, kind: FileKind, epoch: Timestamp) -> Attributes {
        let seconds = epoch.seconds.saturating_add(self.seconds_after_epoch.get().into());
        Attributes {
            uid: self.uid.into(),
            gid: self.gid.into(),
            links: if self.high(kind).is_some() { 1 } else { self.links_or_high.into() },
            ..Attributes::new(kind, self.size.into(), Timestamp { seconds, ..epoch })
        }
    }
}

impl Extended {
    fn attributes(&self, kind: FileKind) -> Attributes {
        let time = Timestamp::new(self.seconds.get(), self.nanos.get());
        Attributes {
            uid: self.uid.get(),
            gid: self.gid.get(),
            links: self.links.get(),
            ..Attributes::new(kind, self.size.get(), time)
        }
    }
}
