//! One bound on a count, size or depth. Each one has a row in `docs/limits.md`.

use crate::error::{Result, unsupported};

/// The most that zimg accepts of some count, size or depth that an image states.
pub(crate) struct Limit {
    name: &'static str,
    pub max: usize,
}

impl Limit {
    /// `name` says what is counted, in the plural: "bytes in a block".
    pub const fn new(name: &'static str, max: usize) -> Self {
        Self { name, max }
    }

    /// Returns `value` if it is within the limit.
    pub fn check(&self, value: impl TryInto<usize>) -> Result<usize> {
        match value.try_into() {
            Ok(value) if value <= self.max => Ok(value),
            _ => Err(unsupported!("over the limit of {} {}", self.max, self.name)),
        }
    }
}
