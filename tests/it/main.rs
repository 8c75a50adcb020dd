//! zimg as its users meet it: through real mounts and the real command. These tests need root, FUSE
//! and the tools that `scripts/test` installs.

mod aaru;
mod behaviour;
mod cd;
mod chd;
mod cso;
mod detection;
mod disk;
mod ecm;
mod economy;
mod erofs;
mod extract;
mod faults;
mod folder;
mod hfsplus;
mod hostile;
mod hybrid;
mod iso;
mod layout;
mod memory;
mod nested;
mod nintendo;
mod printing;
mod refusals;
mod soak;
mod squashfs;
mod streams;
mod support;
mod system;
mod udf;
mod verify;
mod wdf;
mod zisofs;
