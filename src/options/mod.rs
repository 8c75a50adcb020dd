//! The `-o` options, which every command shares.

mod generic;
mod kinds;
mod parse;
mod settings;
mod values;

pub(crate) use kinds::{Charset, Session, TreeKind, ViewKind};
pub(crate) use parse::help;
pub use settings::Options;
