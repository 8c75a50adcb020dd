//! Reads compressed disc and filesystem images.

mod audit;
mod bytes;
mod error;
mod files;
mod formats;
mod limit;
mod options;
mod stack;
mod sys;
mod tree;
mod view;

pub use error::{Error, ErrorKind, Result};
pub use options::Options;
pub use tree::FileKind;
