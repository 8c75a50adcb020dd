//! The stored bytes of a stream, in order.

use std::io::{self, BufRead, Read};

use crate::bytes::Bytes;
use crate::error::Result;
use crate::sys::inflate::Step;

const BUFFER: u64 = 128 << 10;

pub(super) struct Feed {
    bytes: Bytes,
    /// Where in `bytes` the buffer ends.
    fetched: u64,
    buffer: Vec<u8>,
    used: usize,
    /// Whether a decoder has asked for more than there is.
    pub has_run_dry: bool,
}

impl Feed {
    pub fn new(bytes: Bytes, from: u64) -> Self {
        Self { bytes, fetched: from, buffer: Vec::new(), used: 0, has_run_dry: false }
    }

    pub fn position(&self) -> u64 {
        self.fetched - (self.buffer.len() - self.used) as u64
    }

    /// Another, at the same place.
    pub fn fork(&self) -> Self {
        Self::new(self.bytes.clone(), self.position())
    }

    /// At least the next `len` bytes, or all that are left.
    pub fn peek(&mut self, len: usize) -> Result<&[u8]> {
        if self.buffer.len() - self.used < len {
            let from = self.position();
            let next = self.bytes.slice(from, BUFFER).cut()?;
            self.buffer.resize(next.len() as usize, 0);
            (self.fetched, self.used) = (from + next.len(), 0);
            next.read_at(0, &mut self.buffer)?;
        }
        Ok(&self.buffer[self.used..])
    }

    /// Whether there were so many bytes to skip.
    pub fn skip(&mut self, len: u64) -> bool {
        let to = self.position() + len;
        if to <= self.fetched {
            self.used += len as usize;
        } else {
            *self = Self::new(self.bytes.clone(), to);
            self.has_run_dry = !self.bytes.holds(0, to);
        }
        !self.has_run_dry
    }

    /// Feeds `decode` until it has made something, or `has_ended`. Returns how much it has made.
    pub fn drive(
        &mut self,
        has_ended: &mut bool,
        mut decode: impl FnMut(&[u8]) -> Result<Step, String>,
    ) -> io::Result<usize> {
        while !*has_ended {
            let step = decode(self.fill_buf()?).map_err(io::Error::other)?;
            self.consume(step.used);
            *has_ended = step.has_ended;
            match (step.made, step.used) {
                (0, 0) if !step.has_ended => return Err(io::ErrorKind::UnexpectedEof.into()),
                (0, _) => {}
                (made, _) => return Ok(made),
            }
        }
        Ok(0)
    }
}

impl BufRead for Feed {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.has_run_dry |= self.peek(1)?.is_empty();
        Ok(&self.buffer[self.used..])
    }

    fn consume(&mut self, len: usize) {
        self.used += len;
    }
}

impl Read for Feed {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(out)?;
        self.consume(len);
        Ok(len)
    }
}
