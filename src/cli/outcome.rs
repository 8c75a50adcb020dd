//! How a command ends.

use std::io;

use tracing::Level;

use crate::error::Error;

/// Why a command did not succeed, which decides its exit status.
pub(super) enum Failure {
    Usage(Error),
    /// `None` if the daemon has already said why.
    Mount(Option<Error>),
    Other(Error),
    /// The command went on after faults, each of which it has reported.
    Reported,
    /// Nobody reads the output any more, which is no fault.
    OutputClosed,
}

pub(super) type Outcome = Result<(), Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

/// An error in writing the output: all others come as an [`Error`].
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Other(Error::from(error).context("cannot write the output")),
        }
    }
}

pub(super) fn report(error: &Error) {
    crate::host::log::emit(Level::ERROR, error.to_string().as_bytes());
}
