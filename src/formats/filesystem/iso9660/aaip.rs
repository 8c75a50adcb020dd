//! AAIP, in which libisofs stores extended attributes and ACLs.

use super::susp::{self, CONTINUES};
use crate::error::{Result, corrupt};
use crate::tree::Xattr;

/// What a first byte of 1 to 6 stands for.
const PREFIXES: [&str; 6] = ["", "system.", "user.", "isofs.", "trusted.", "security."];

/// The writer's own bookkeeping, which a mount does not show.
pub(super) const PRIVATE_PREFIX: &[u8] = b"isofs.";

const ACL_NAMES: [&str; 2] = ["system.posix_acl_access", "system.posix_acl_default"];

/// The attributes in the joined data of a record's AL entries, with ACLs as Linux serves them.
pub(super) fn xattrs(data: &[u8]) -> Result<Vec<Xattr>> {
    let (mut whole, mut current) = (Vec::new(), Vec::new());
    for component in susp::components(data) {
        let (flags, bytes) = component.ok_or_else(|| corrupt!("an AAIP attribute is cut"))?;
        current.extend_from_slice(bytes);
        if flags & CONTINUES == 0 {
            whole.push(std::mem::take(&mut current));
        }
    }
    let mut xattrs = Vec::new();
    for [name, value] in whole.as_chunks().0 {
        let name = match &name[..] {
            [] => {
                xattrs.extend(acls(value).ok_or_else(|| corrupt!("an AAIP ACL is cut"))?);
                continue;
            }
            [code @ 1..=6, rest @ ..] => {
                [PREFIXES[usize::from(code - 1)].as_bytes(), rest].concat()
            }
            _ => name.clone(),
        };
        xattrs.push(Xattr { name, value: value.clone() });
    }
    Ok(xattrs)
}

fn acls(data: &[u8]) -> Option<impl Iterator<Item = Xattr>> {
    const HAS_QUALIFIER: u8 = 8;
    let mut bytes = data.iter().copied();
    let (mut lists, mut list) = ([Vec::new(), Vec::new()], 0);
    while let Some(entry) = bytes.next() {
        let id = if entry & HAS_QUALIFIER != 0 { qualifier(&mut bytes)? } else { u32::MAX };
        let tag: u16 = match entry >> 4 {
            1 => 0x01,  // owner
            10 => 0x02, // user
            3 => 0x04,  // owning group
            12 => 0x08, // group
            5 => 0x10,  // mask
            6 => 0x20,  // other
            8 => {
                list = 1;
                continue;
            }
            _ => continue,
        };
        lists[list].push((tag, id, u16::from(entry & 7)));
    }
    // The three basic entries say no more than the mode does.
    if lists[0].len() <= 3 {
        lists[0].clear();
    }
    let filled = ACL_NAMES.into_iter().zip(lists).filter(|(_, entries)| !entries.is_empty());
    Some(filled.map(|(name, mut entries)| {
        entries.sort_unstable();
        let mut value = 2u32.to_le_bytes().to_vec();
        for (tag, id, permissions) in entries {
            value.extend(tag.to_le_bytes().into_iter().chain(permissions.to_le_bytes()));
            value.extend(id.to_le_bytes());
        }
        Xattr { name: name.into(), value }
    }))
}

/// A big-endian number, in pieces whose lengths have their top bit set while more follow.
fn qualifier(bytes: &mut impl Iterator<Item = u8>) -> Option<u32> {
    let mut id = 0u32;
    loop {
        let len = bytes.next()?;
        for _ in 0..len & 0x7F {
            id = id << 8 | u32::from(bytes.next()?);
        }
        if len & 0x80 == 0 {
            return Some(id);
        }
    }
}
