//! zimg as its users meet it: through real mounts and the real command. These tests need root, FUSE
//! and the tools that `scripts/test` installs.

mod aaru;
mod behaviour;
mod economy;
mod erofs;
mod extract;
mod faults;
mod hostile;
mod hybrid;
mod iso;
mod layout;
mod nintendo;
mod printing;
mod refusals;
mod squashfs;
mod support;
mod system;
mod verify;
mod wdf;
mod zisofs;
