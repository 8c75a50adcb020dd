//! The one reader: turns runs into data, and finds holes.

use super::input::Input;
use super::map::{Bytes, Piece, Place};
use crate::error::Result;
use crate::limits::effort;

/// A read of this size decodes the blocks that it covers straight into its buffer, which still fits
/// the processor's cache. The kernel sends such reads only to read ahead, and then several at once.
pub(crate) const WIDE_READ: u64 = 512 << 10;

/// A search for a hole or for data gives the safe answer after this many runs.
const SEEK_RUNS: usize = 1 << 20;

impl Bytes {
    /// Fills `buf` from `offset`, or fails.
    pub fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        effort::bounded(|| self.read_pieces(offset, buf))
    }

    fn read_pieces(&self, mut offset: u64, mut buf: &mut [u8]) -> Result<()> {
        let (mut input, is_wide) = (Input::default(), buf.len() as u64 >= WIDE_READ);
        while !buf.is_empty() {
            let piece = self.piece_at(offset, buf.len() as u64)?;
            let (out, rest) = buf.split_at_mut(piece.len as usize);
            input.wanted_after = rest.len() as u64;
            match piece.place {
                Place::Zeros => out.fill(0),
                Place::Host(file, at) => input.read(file, at, out)?,
                Place::Memory(data) => out.copy_from_slice(data),
                Place::Block(block, skip) => block.read(&mut input, skip, out, is_wide)?,
            }
            offset += piece.len;
            buf = rest;
        }
        Ok(())
    }

    /// Shows `visit` the `len` bytes from `offset`: straight from the cache where one block holds
    /// them all, and otherwise gathered in `scratch`.
    pub fn with_range<T>(
        &self,
        offset: u64,
        len: usize,
        scratch: &mut Vec<u8>,
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        if len > 0
            && let Piece { len: found, place: Place::Block(block, skip) } =
                self.piece_at(offset, len as u64)?
            && found == len as u64
        {
            return block.with_range(&mut Input::default(), skip..skip + len, visit);
        }
        if scratch.len() < len {
            scratch.resize(len, 0);
        }
        self.read_at(offset, &mut scratch[..len])?;
        Ok(visit(&scratch[..len]))
    }

    /// Whether `offset` is in a hole, of some layer or of the host's file, and for how far.
    fn stretch_at(&self, offset: u64) -> Result<(bool, u64)> {
        let Piece { len, place } = self.piece_at(offset, u64::MAX)?;
        let (is_hole, most) = match place {
            Place::Host(file, at) => file.stretch_at(at),
            _ => (matches!(place, Place::Zeros), len),
        };
        Ok((is_hole, len.min(most)))
    }

    /// The first offset from `offset` on that is not in a hole. What cannot be mapped counts as
    /// data, so that a sparse copy meets the error.
    pub fn next_data(&self, mut offset: u64) -> Option<u64> {
        let _ = effort::bounded(|| {
            for _ in 0..SEEK_RUNS {
                match self.stretch_at(offset)? {
                    (true, len) => offset += len,
                    _ => break,
                }
            }
            Ok(())
        });
        (offset < self.len).then_some(offset)
    }

    /// The first offset from `offset` on that is in a hole, or else the length.
    pub fn next_hole(&self, mut offset: u64) -> u64 {
        let found = effort::bounded(|| {
            for _ in 0..SEEK_RUNS {
                match self.stretch_at(offset)? {
                    (true, _) => return Ok(offset),
                    (false, len) => offset += len,
                }
            }
            Ok(self.len)
        });
        found.unwrap_or(self.len)
    }
}
