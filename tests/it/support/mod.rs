//! What the tests share.

mod data;
mod mount;
mod tools;
mod tree;

pub use data::*;
pub use mount::*;
pub use tools::*;
pub use tree::*;
