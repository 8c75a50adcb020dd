//! What divides a medium: partition tables, which can coexist, and a disc's boot catalog.

pub(super) mod android_super;
pub(super) mod apm;
pub(super) mod boot;
pub(super) mod gpt;
pub(super) mod mbr;
mod part;
pub(super) mod partitioned;

pub(super) use apm::partitions as apple_partitions;
pub(crate) use part::Part;
