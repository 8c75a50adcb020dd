//! Where the stretches of a file lie on its medium.

use std::sync::Arc;

use crate::bytes::{Bytes, Map, Run, Weigh};
use crate::error::{Result, corrupt};

/// `len` bytes of the file from `start`, which lie from `at` on the medium.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub start: u64,
    pub len: u64,
    pub at: u64,
}

impl Span {
    fn end(&self) -> u64 {
        self.start + self.len
    }
}

/// Spans in the order of the file, with neighbours merged. Between them are holes.
#[derive(Default)]
pub(crate) struct Runs(Vec<Span>);

impl Runs {
    pub fn spans(&self) -> &[Span] {
        &self.0
    }

    /// Where the last span ends in the file.
    pub fn end(&self) -> u64 {
        self.0.last().map_or(0, Span::end)
    }

    pub fn push(&mut self, span: Span) -> Result<()> {
        if span.start < self.end() {
            return Err(corrupt!("the extents around byte {} overlap", span.start));
        }
        match self.0.last_mut() {
            Some(last)
                if (last.end(), last.at.saturating_add(last.len)) == (span.start, span.at) =>
            {
                last.len += span.len;
            }
            _ => self.0.push(span),
        }
        Ok(())
    }

    /// The hole after the last span has no end.
    pub fn run_at<'a>(&self, below: &'a Bytes, offset: u64) -> Run<'a> {
        match self.0.get(self.0.partition_point(|span| span.end() <= offset)) {
            Some(span) if span.start <= offset => {
                let at = span.at.saturating_add(offset - span.start);
                Run::Stored { below, at, len: span.end() - offset }
            }
            next => Run::Zeros { len: next.map_or(u64::MAX, |span| span.start) - offset },
        }
    }

    /// The first `len` bytes of the file.
    pub fn into_bytes(self: Arc<Self>, below: &Bytes, len: u64) -> Bytes {
        match self.0.first() {
            Some(span) if span.start == 0 && span.len >= len => below.slice(span.at, len),
            _ => Bytes::from_map(File { runs: self, below: below.clone() }, len, below.cache()),
        }
    }
}

impl Weigh for Runs {
    fn weight(&self) -> usize {
        self.0.weight()
    }
}

struct File {
    runs: Arc<Runs>,
    below: Bytes,
}

impl Map for File {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        Ok(self.runs.run_at(&self.below, offset))
    }
}
