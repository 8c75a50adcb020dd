//! The host: its files and folders as bytes and trees, its log, and confinement from it.

pub(crate) mod descriptors;
mod file;
mod folder;
mod gate;
pub(crate) mod log;
pub(crate) mod namespace;
mod opener;
mod prefetch;
pub(crate) mod sandbox;
mod spill;
mod status;
pub(crate) mod terminal;

pub(crate) use file::HostFile;
pub(crate) use folder::HostFolder;
pub(crate) use gate::Links;
pub(crate) use spill::open_spill;
