//! What the tests share.

mod data;
mod mount;
mod random;
mod tools;
mod tree;

pub use data::*;
pub use mount::*;
pub use random::*;
pub use tools::*;
pub use tree::*;
