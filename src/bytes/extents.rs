//! Bytes joined from pieces of other bytes, and holes.

use std::sync::Arc;

use super::cache::Cache;
use super::map::{Bytes, Map, Run};
use crate::error::{Result, corrupt};

/// Builds a file from its extents, or an image from its split parts.
#[derive(Default)]
pub(crate) struct Extents {
    /// Where each piece ends, and its bytes unless it is a hole.
    pieces: Vec<(u64, Option<Bytes>)>,
}

impl Extents {
    pub fn len(&self) -> u64 {
        self.pieces.last().map_or(0, |(end, _)| *end)
    }

    pub fn push(&mut self, bytes: Bytes) -> Result<()> {
        self.push_piece(bytes.len(), Some(bytes))
    }

    pub fn push_zeros(&mut self, len: u64) -> Result<()> {
        self.push_piece(len, None)
    }

    fn push_piece(&mut self, len: u64, bytes: Option<Bytes>) -> Result<()> {
        let end = self
            .len()
            .checked_add(len)
            .ok_or_else(|| corrupt!("the lengths of the extents overflow"))?;
        if len > 0 {
            self.pieces.push((end, bytes));
        }
        Ok(())
    }

    pub fn finish(self, cache: &Arc<Cache>) -> Bytes {
        if let [(_, Some(only))] = &self.pieces[..] {
            return only.clone();
        }
        let len = self.len();
        Bytes::from_map(self, len, cache)
    }
}

impl Map for Extents {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (end, bytes) = &self.pieces[self.pieces.partition_point(|(end, _)| *end <= offset)];
        let len = end - offset;
        Ok(match bytes {
            Some(below) => Run::Stored { below, at: below.len() - len, len },
            None => Run::Zeros { len },
        })
    }
}
