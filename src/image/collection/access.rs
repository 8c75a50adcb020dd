//! Who may read what an image gives: nobody who could not read every file that it comes from.

use super::entry::Examined;
use crate::error::Result;
use crate::tree::{ACCESS_ACL, Attributes, FileKind, NodeId, Tree, Xattr, resolve};

const READ_BY_ALL: u16 = 0o444;
const READ_BY_OWNER: u16 = 0o400;

pub(super) struct Access {
    /// Of the image's file.
    file: Attributes,
    /// The read bits of a mode.
    readers: u16,
    /// Whether that is fewer than may read the image's file.
    is_narrowed: bool,
}

impl Access {
    pub fn to(image: &Examined, host: &dyn Tree) -> Result<Self> {
        let file = host.attributes(image.node)?;
        let own = file.permissions & READ_BY_ALL;
        let (mut readers, mut is_narrowed) = (own, false);
        let own_folder = image.path.iter().rposition(|byte| *byte == b'/').map_or(0, |at| at + 1);
        for needed in &image.needs {
            let slashes = (own_folder..needed.path.len()).filter(|at| needed.path[*at] == b'/');
            let folders = slashes.map(|at| resolve(host, &needed.path[..at], false));
            for node in folders.chain([Ok(needed.node)]) {
                let allowed = also_reading(node?, image.node, host)?;
                is_narrowed |= allowed != READ_BY_ALL;
                readers &= allowed;
            }
        }
        Ok(Self { file, readers, is_narrowed })
    }

    pub fn attributes(&self, kind: FileKind, size: u64) -> Attributes {
        let search = if kind == FileKind::Directory { self.readers >> 2 } else { 0 };
        let Attributes { uid, gid, changed, modified, .. } = self.file;
        let permissions = self.readers | search;
        Attributes { permissions, uid, gid, changed, ..Attributes::new(kind, size, modified) }
    }

    /// The ACL of the image's file, in which all that is left is reading.
    pub fn acl(&self, image: &Examined, kind: FileKind, host: &dyn Tree) -> Result<Vec<Xattr>> {
        const HEADER: usize = 4;
        const READ: u8 = 4;
        let granted = READ | u8::from(kind == FileKind::Directory);
        let Some(mut value) = acl(image.node, host)?.filter(|_| !self.is_narrowed) else {
            return Ok(Vec::new());
        };
        let entries = value.get_mut(HEADER..).unwrap_or_default().as_chunks_mut::<8>().0;
        for [_, _, rights, ..] in entries {
            *rights = if *rights & READ != 0 { granted } else { 0 };
        }
        Ok(vec![Xattr { name: ACCESS_ACL.into(), value }])
    }
}

/// The read bits that may stay in the mode of `image`, given that it needs `other`.
fn also_reading(other: NodeId, image: NodeId, host: &dyn Tree) -> Result<u16> {
    let (its, own) = (host.attributes(other)?, host.attributes(image)?);
    let shift = if its.kind == FileKind::Directory { 2 } else { 0 };
    let readers = its.permissions << shift & READ_BY_ALL;
    let (its_acl, own_acl) = (acl(other, host)?, acl(image, host)?);
    let has_same_owners = (its.uid, its.gid) == (own.uid, own.gid);
    Ok(match (&its_acl, &own_acl) {
        (None, _) if readers == READ_BY_ALL => READ_BY_ALL,
        (None, None) if has_same_owners => readers,
        (Some(_), _) if has_same_owners && its_acl == own_acl && shift == 0 => READ_BY_ALL,
        // No mode says who is in both of two such sets.
        _ if its.uid == own.uid => readers & READ_BY_OWNER,
        _ => 0,
    })
}

fn acl(node: NodeId, host: &dyn Tree) -> Result<Option<Vec<u8>>> {
    Ok(host.xattrs(node)?.into_iter().find(|xattr| xattr.name == ACCESS_ACL).map(|acl| acl.value))
}
