//! Extended attributes: inline after an inode, or shared between inodes, with prefixes by number.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, IntoBytes};

use super::encoding::read_record;
use super::inode::Inode;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::tree::{NAME_MAX, Xattr};

/// An index from here on names a long prefix.
const FIRST_LONG_PREFIX: u8 = 0x80;

/// Opens an inode's xattrs. The ids of its shared ones follow, and then its own entries.
#[derive(FromBytes)]
#[repr(C)]
struct AreaHeader {
    _name_filter: U32,
    shared_count: u8,
    _reserved: [u8; 7],
}

/// Followed by the rest of the name, and the value.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct EntryHeader {
    name_len: u8,
    prefix_index: u8,
    value_len: U16,
}

impl EntryHeader {
    fn body_len(&self) -> usize {
        usize::from(self.name_len) + usize::from(self.value_len)
    }
}

pub(super) struct Xattrs {
    /// Shared ids count words from the start of this.
    shared: Bytes,
    /// Each in full, or `None` where it is a hidden one.
    long_prefixes: Vec<Option<Vec<u8>>>,
}

impl Xattrs {
    /// The table of `prefix_count` long prefixes is at `prefix_table` in `prefix_space`.
    pub fn open(
        shared: Bytes,
        prefix_space: &Bytes,
        mut prefix_table: u64,
        prefix_count: u8,
    ) -> Result<Self> {
        let read_prefix = |_| match &read_record(prefix_space, &mut prefix_table)?[..] {
            [index, infix @ ..] if infix.len() <= NAME_MAX => {
                Ok(short_prefix(*index).map(|prefix| [prefix, infix].concat()))
            }
            _ => Err(corrupt!("a prefix is longer than any name")),
        };
        Ok(Self {
            shared,
            long_prefixes: (0..prefix_count).map(read_prefix).collect::<Result<_>>()?,
        })
    }

    /// The inode's own xattrs and then its shared ones, as Linux lists them.
    pub fn of(&self, inode: &Inode) -> Result<Vec<Xattr>> {
        let mut xattrs = Vec::new();
        if inode.end == inode.xattr_start {
            return Ok(xattrs);
        }
        let area =
            inode.space.read_vec(inode.xattr_start, (inode.end - inode.xattr_start) as usize)?;
        let overrun = |_| corrupt!("the xattrs at byte {} overrun their room", inode.xattr_start);
        let shared_count = usize::from(area.struct_at::<AreaHeader>(0)?.shared_count);
        let ids = area.bytes_at(size_of::<AreaHeader>(), 4 * shared_count).map_err(overrun)?;

        let mut at = size_of::<AreaHeader>() + ids.len();
        while at < area.len() {
            let header: EntryHeader = area.struct_at(at)?;
            at += size_of::<EntryHeader>();
            xattrs.extend(
                self.xattr(&header, area.bytes_at(at, header.body_len()).map_err(overrun)?),
            );
            at += header.body_len().next_multiple_of(4);
        }
        for id in ids.as_chunks().0 {
            let at = 4 * u64::from(u32::from_le_bytes(*id));
            let header: EntryHeader = self.shared.read_struct(at)?;
            let body =
                self.shared.read_vec(at + size_of::<EntryHeader>() as u64, header.body_len())?;
            xattrs.extend(self.xattr(&header, &body));
        }
        Ok(xattrs)
    }

    /// `None` for an entry that is not to be shown.
    fn xattr(&self, header: &EntryHeader, body: &[u8]) -> Option<Xattr> {
        let prefix = match header.prefix_index.checked_sub(FIRST_LONG_PREFIX) {
            Some(index) => self.long_prefixes.get(usize::from(index))?.as_deref()?,
            None => short_prefix(header.prefix_index)?,
        };
        let (name, value) = body.split_at(header.name_len.into());
        Some(Xattr { name: [prefix, name].concat(), value: value.to_vec() })
    }
}

fn short_prefix(index: u8) -> Option<&'static [u8]> {
    Some(match index {
        1 => b"user.",
        2 => b"system.posix_acl_access",
        3 => b"system.posix_acl_default",
        4 => b"trusted.",
        6 => b"security.",
        _ => return None,
    })
}
