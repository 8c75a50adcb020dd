//! The host: its files, its log, and confinement from it.

mod file;
pub(crate) mod log;
pub(crate) mod sandbox;

pub(crate) use file::HostFile;
