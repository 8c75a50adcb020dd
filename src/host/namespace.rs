//! The user namespace that this process is in.

use std::ops::Range;
use std::os::unix::fs::MetadataExt;

/// The kernel gives the first namespace this inode number on every system.
const FIRST_NAMESPACE: u64 = 0xEFFF_FFFD;

/// One other than the system's own, with the ids that have a meaning in it.
pub(crate) struct UserNamespace {
    users: Vec<Range<u64>>,
    groups: Vec<Range<u64>>,
}

impl UserNamespace {
    /// Call it before confinement.
    pub fn current() -> Option<Self> {
        let is_first = std::fs::metadata("/proc/self/ns/user").ok()?.ino() == FIRST_NAMESPACE;
        (!is_first).then(|| Self { users: mapped("uid_map"), groups: mapped("gid_map") })
    }

    pub fn has_user(&self, id: u32) -> bool {
        self.users.iter().any(|ids| ids.contains(&id.into()))
    }

    pub fn has_group(&self, id: u32) -> bool {
        self.groups.iter().any(|ids| ids.contains(&id.into()))
    }
}

fn mapped(table: &str) -> Vec<Range<u64>> {
    let table = std::fs::read_to_string(format!("/proc/self/{table}")).unwrap_or_default();
    let numbers: Vec<u64> = table.split_whitespace().flat_map(str::parse).collect();
    numbers.as_chunks().0.iter().map(|[first, _, count]| *first..first + count).collect()
}
