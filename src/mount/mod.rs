//! Serving an image through FUSE.

pub(crate) mod daemon;
mod fuse;
