//! What a confined process may still do.

use std::os::fd::BorrowedFd;

/// What a confined process still has to do.
#[derive(Clone, Copy)]
pub(crate) enum Role<'a> {
    /// Read the files that it holds, and print.
    Reader,
    /// The same, and talk to the kernel and the supervisor.
    Server,
    /// The same as a reader, and make new nodes of any kind below this folder.
    Extractor(BorrowedFd<'a>),
}

/// How one step of confinement went.
pub(super) type Outcome = std::result::Result<(), Box<dyn std::error::Error>>;
