//! Which extended attributes a mount shows. `cp -a` and overlayfs fail on one that is listed, but
//! that the kernel will not let them read.

use crate::host::namespace::UserNamespace;
use crate::tree::Xattr;

pub(super) struct XattrFilter {
    pub namespace: Option<UserNamespace>,
    pub enforces_acls: bool,
}

impl XattrFilter {
    /// What `user` can read of `xattrs`.
    pub fn apply(&self, xattrs: Vec<Xattr>, user: Option<u32>) -> impl Iterator<Item = Xattr> {
        xattrs.into_iter().filter_map(move |Xattr { name, value }| {
            let value = match &self.namespace {
                namespace if name.starts_with(b"trusted.") => {
                    (namespace.is_none() && user == Some(0)).then_some(value)?
                }
                Some(namespace) if name.starts_with(b"system.posix_acl_") => {
                    self.enforces_acls.then(|| without_strangers(&value, namespace))??
                }
                _ => value,
            };
            Some(Xattr { name, value })
        })
    }
}

/// The kernel refuses a whole ACL that names one id which the namespace lacks.
fn without_strangers(acl: &[u8], namespace: &UserNamespace) -> Option<Vec<u8>> {
    const NAMED_USER: u8 = 2;
    const NAMED_GROUP: u8 = 8;
    let (version, entries) = acl.split_first_chunk::<4>()?;
    let kept = entries.as_chunks::<8>().0.iter().filter(|[tag, _, _, _, id @ ..]| match *tag {
        NAMED_USER => namespace.has_user(u32::from_le_bytes(*id)),
        NAMED_GROUP => namespace.has_group(u32::from_le_bytes(*id)),
        _ => true,
    });
    Some(version.iter().chain(kept.flatten()).copied().collect())
}
