//! Filesystems: a medium in, a tree out.

pub(super) mod erofs;
mod hfsplus;
pub(super) mod iso9660;
pub(super) mod optical;
pub(super) mod squashfs;
mod udf;
