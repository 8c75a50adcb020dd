//! From a path to a tree: the stack of layers, the views of it, and the library's [`Image`].

pub(crate) mod collection;
#[cfg(any(test, fuzzing))]
pub mod hostile;
mod library;
pub(crate) mod nest;
pub(crate) mod source;
pub(crate) mod stack;
pub(crate) mod view;

pub(crate) use library::Behind;
pub use library::{Entry, File, Image};
