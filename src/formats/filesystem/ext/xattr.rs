//! Extended attributes, as Linux shows them.

use std::sync::Arc;

use super::disk::Disk;
use super::inode::{Flag, Inode};
use super::xattr_entries::{self, MAGIC, Value};
use super::{acl, data};
use crate::bytes::Fields;
use crate::error::{Result, corrupt};
use crate::tree::{XATTR_BYTES, Xattr};

const BLOCK_HEADER_LEN: usize = 32;
const CHECKSUM_AT: usize = 16;

/// The prefix with this number, unless it is a hidden one, and whether it is that of an ACL.
fn prefix(number: u8) -> Option<(&'static [u8], bool)> {
    Some(match number {
        1 => (b"user.", false),
        2 => (b"system.posix_acl_access", true),
        3 => (b"system.posix_acl_default", true),
        4 => (b"trusted.", false),
        6 => (b"security.", false),
        10 => (b"gnu.", false),
        _ => return None,
    })
}

pub(super) fn read(disk: &Arc<Disk>, inode: &Inode) -> Result<Vec<Xattr>> {
    let block = inode.xattr_block(disk).map(|block| read_block(disk, block)).transpose()?;
    let mut entries = xattr_entries::in_inode(inode)?;
    entries.extend(xattr_entries::parse(block.as_deref().unwrap_or_default(), BLOCK_HEADER_LEN)?);
    let (mut xattrs, mut total) = (Vec::new(), 0);
    for entry in entries {
        let Some((prefix, is_acl)) = prefix(entry.prefix) else { continue };
        let value = match entry.value {
            Value::Here(value) => value.to_vec(),
            Value::InInode { number, len } => read_value(disk, number, len)?,
        };
        total = XATTR_BYTES.check(total + value.len())?;
        let value = if is_acl { acl::widen(&value)? } else { value };
        xattrs.push(Xattr { name: [prefix, entry.name].concat(), value });
    }
    Ok(xattrs)
}

fn read_block(disk: &Disk, block: u64) -> Result<Vec<u8>> {
    let data = disk.read_block(block)?;
    if !data.starts_with(&MAGIC) {
        return Err(corrupt!("block {block} holds no xattrs"));
    }
    if let Some(seed) = disk.seed {
        let crc = seed.and(&block.to_le_bytes()).and_without(&data, CHECKSUM_AT..CHECKSUM_AT + 4);
        crc.expect(data.le32(CHECKSUM_AT)?, "a block of xattrs")?;
    }
    Ok(data)
}

fn read_value(disk: &Arc<Disk>, number: u32, len: u32) -> Result<Vec<u8>> {
    let inode = Inode::read(disk, number)?;
    if !inode.has(Flag::XattrValue) || inode.size != u64::from(len) {
        return Err(corrupt!("inode {number} is no xattr's value of {len} bytes"));
    }
    data::open(disk, &inode)?.read_vec(0, XATTR_BYTES.check(len)?)
}
