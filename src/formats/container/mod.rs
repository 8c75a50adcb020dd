//! Containers: one medium in, one out.

pub(super) mod aaru;
pub(super) mod android_sparse;
pub(super) mod chd;
pub(super) mod cso;
pub(super) mod ecm;
mod flac;
pub(super) mod qcow2;
pub(super) mod stream;
pub(super) mod wdf;
pub(super) mod zisofs;

#[cfg(test)]
mod tests;
