//! zimg as its users meet it: through real mounts and the real command. These tests need root, FUSE
//! and the tools that `scripts/test` installs.

mod aaru;
mod erofs;
mod extract;
mod iso;
mod nintendo;
mod support;
mod system;
mod verify;
mod wdf;
