//! Bytes that an image should have, and lacks.

use std::sync::Arc;

use super::cache::Cache;
use super::map::{Bytes, Map, Run};
use crate::error::{Error, Result};

struct Unreadable(Error);

impl Map for Unreadable {
    fn run_at(&self, _offset: u64, _want: u64) -> Result<Run<'_>> {
        Err(self.0.clone())
    }
}

impl Bytes {
    /// `len` bytes of which every read fails with `error`.
    pub fn unreadable(error: Error, len: u64, cache: &Arc<Cache>) -> Self {
        Self::from_map(Unreadable(error), len, cache)
    }
}
