//! The one error type, and the macros that parsers build it with.

use std::{fmt, io};

/// The result of any operation on an image.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, broadly. The [`Error`]'s message has the particulars.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes are in no format that zimg reads.
    Unrecognised,
    /// The image is valid, but needs a feature that zimg lacks or passes one of its limits.
    Unsupported,
    /// The image is damaged or truncated.
    Corrupt,
    /// The system refused or failed an operation.
    Io,
    /// No such path in the image.
    NotFound,
    /// An option or argument is wrong, or does not fit this image.
    InvalidInput,
}

/// A failure, with a one-line message that names its cause.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message }
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Puts what was being worked on in front of the message.
    pub(crate) fn context(self, subject: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{subject}: {}", self.message))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let text = error.to_string();
        let plain = text.split(" (os error").next().unwrap_or(&text);
        Self::new(ErrorKind::Io, plain)
    }
}

/// Names the subject of a failed operation.
pub(crate) trait Context<T> {
    fn context(self, subject: impl fmt::Display) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, subject: impl fmt::Display) -> Result<T> {
        self.map_err(|error| {
            let error = error.into().downcast().unwrap_or_else(Error::from);
            error.context(subject)
        })
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::Unrecognised | ErrorKind::Corrupt => io::ErrorKind::InvalidData,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::InvalidInput => io::ErrorKind::InvalidInput,
            ErrorKind::Io => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// Runs `work`, and turns a panic in it into an error.
pub(crate) fn contain_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        Err(corrupt!("the parser gave up: {}", text.unwrap_or("no reason given")))
    })
}

/// An [`ErrorKind::Corrupt`] error, from `format!` arguments that say what is wrong and where.
macro_rules! corrupt {
    ($($message:tt)+) => {
        $crate::error::Error::new($crate::error::ErrorKind::Corrupt, format!($($message)+))
    };
}

/// An [`ErrorKind::Unsupported`] error, from `format!` arguments that name the feature.
macro_rules! unsupported {
    ($($message:tt)+) => {
        $crate::error::Error::new($crate::error::ErrorKind::Unsupported, format!($($message)+))
    };
}

/// An [`ErrorKind::InvalidInput`] error, from `format!` arguments.
macro_rules! invalid_input {
    ($($message:tt)+) => {
        $crate::error::Error::new($crate::error::ErrorKind::InvalidInput, format!($($message)+))
    };
}

pub(crate) use {corrupt, invalid_input, unsupported};
