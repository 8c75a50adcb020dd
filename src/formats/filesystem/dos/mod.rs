//! What FAT and exFAT share: chains of clusters, folders of 32-byte entries, and times.

pub(super) mod clusters;
pub(super) mod time;
pub(super) mod tree;
