//! Lists of xattrs, as an inode and an xattr block store them.

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::inode::Inode;
use crate::bytes::Fields;
use crate::error::{Result, corrupt};

pub(super) const MAGIC: [u8; 4] = 0xEA02_0000u32.to_le_bytes();

const SYSTEM_PREFIX: u8 = 7;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    name_len: u8,
    prefix: u8,
    value_at: U16,
    value_inode: U32,
    value_len: U32,
    _hash: U32,
}

pub(super) struct Entry<'a> {
    pub prefix: u8,
    pub name: &'a [u8],
    pub value: Value<'a>,
}

pub(super) enum Value<'a> {
    Here(&'a [u8]),
    /// The data of another inode.
    InInode {
        number: u32,
        len: u32,
    },
}

/// The entries from `at` in `area`, from whose start their values are found.
pub(super) fn parse(area: &[u8], mut at: usize) -> Result<Vec<Entry<'_>>> {
    let mut entries = Vec::new();
    while area.get(at..at + 4).is_some_and(|word| word != [0; 4]) {
        let header: Header = area.struct_at(at)?;
        let name = area.bytes_at(at + size_of::<Header>(), header.name_len.into())?;
        let value = match (header.value_inode.get(), header.value_len.get()) {
            (0, 0) => Value::Here(&[]),
            (0, len) => Value::Here(area.bytes_at(header.value_at.into(), len as usize)?),
            (number, len) => Value::InInode { number, len },
        };
        entries.push(Entry { prefix: header.prefix, name, value });
        at += size_of::<Header>() + name.len().next_multiple_of(4);
    }
    Ok(entries)
}

pub(super) fn in_inode(inode: &Inode) -> Result<Vec<Entry<'_>>> {
    parse(inode.xattr_area().strip_prefix(&MAGIC).unwrap_or_default(), 0)
}

/// The value of `system.data`.
pub(super) fn inline_data(inode: &Inode) -> Result<&[u8]> {
    let is_data = |entry: &Entry| (entry.prefix, entry.name) == (SYSTEM_PREFIX, b"data");
    match in_inode(inode)?.into_iter().find(is_data) {
        Some(Entry { value: Value::Here(data), .. }) => Ok(data),
        _ => Err(corrupt!("inode {} lacks the xattr for its inline data", inode.number)),
    }
}
