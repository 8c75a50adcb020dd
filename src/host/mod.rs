//! The host: its files and folders as bytes and trees, its log, and confinement from it.

pub(crate) mod descriptors;
mod file;
mod folder;
mod gate;
pub(crate) mod log;
mod opener;
pub(crate) mod sandbox;
mod status;

pub(crate) use file::HostFile;
pub(crate) use folder::HostFolder;
pub(crate) use gate::Links;
