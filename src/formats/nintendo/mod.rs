//! GameCube and Wii discs, and the containers made for them.
//!
//! Each container gives the disc as it was pressed, with its Wii partitions encrypted. [`disc`]
//! reads the files of such a disc, wherever it comes from.

pub(super) mod ciso;
mod console;
mod container;
pub(super) mod disc;
mod fst;
pub(super) mod gcz;
mod lossless;
mod nod;
mod partition;
pub(super) mod pieces;
mod scrubbed;
mod sector;
mod text;
pub(super) mod tgc;
mod tree;
mod volume;
pub(super) mod wbfs;
pub(super) mod wia;
