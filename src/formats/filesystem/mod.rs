//! Filesystems: a medium in, a tree out.

mod dos;
pub(super) mod erofs;
pub(super) mod exfat;
pub(super) mod ext;
pub(super) mod fat;
mod hfsplus;
pub(super) mod iso9660;
pub(super) mod optical;
mod runs;
pub(super) mod squashfs;
mod udf;
