//! The one reader: turns runs into data, and finds holes.

use std::sync::Arc;

use super::cache::Key;
use super::input::Input;
use super::{Block, Bytes, Piece, Place};
use crate::effort;
use crate::error::{Result, corrupt};
use crate::limit::Limit;

const BLOCK_BYTES: Limit = Limit::new("bytes in an encoded block", 256 << 20);

/// A search for a hole or for data gives the safe answer after this many runs.
const SEEK_RUNS: usize = 1 << 20;

impl Bytes {
    /// Fills `buf` from `offset`, or fails.
    pub fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        effort::bounded(|| self.read_pieces(offset, buf))
    }

    fn read_pieces(&self, mut offset: u64, mut buf: &mut [u8]) -> Result<()> {
        let mut input = Input::default();
        while !buf.is_empty() {
            let piece = self.piece_at(offset, buf.len() as u64)?;
            let (out, rest) = buf.split_at_mut(piece.len as usize);
            input.wanted_after = rest.len() as u64;
            match piece.place {
                Place::Zeros => out.fill(0),
                Place::Host(file, at) => input.read(file, at, out)?,
                Place::Memory(data) => out.copy_from_slice(data),
                Place::Block(block, _) if block.decoder.is_cheap() && block.len == piece.len => {
                    block.decode_into(&mut input, out)?;
                }
                Place::Block(block, skip) => {
                    out.copy_from_slice(&block.decoded(&mut input)?[skip..][..out.len()]);
                }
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
            return Ok(visit(&block.decoded(&mut Input::default())?[skip..][..len]));
        }
        if scratch.len() < len {
            scratch.resize(len, 0);
        }
        self.read_at(offset, &mut scratch[..len])?;
        Ok(visit(&scratch[..len]))
    }

    /// The first offset from `offset` on that is not in a hole. What cannot be mapped counts as
    /// data, so that a sparse copy meets the error.
    pub fn next_data(&self, mut offset: u64) -> Option<u64> {
        let _ = effort::bounded(|| {
            for _ in 0..SEEK_RUNS {
                match self.piece_at(offset, u64::MAX)? {
                    Piece { len, place: Place::Zeros } => offset += len,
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
                match self.piece_at(offset, u64::MAX)? {
                    Piece { place: Place::Zeros, .. } => return Ok(offset),
                    piece => offset += piece.len,
                }
            }
            Ok(self.len)
        });
        found.unwrap_or(self.len)
    }
}

impl<'a> Block<'a> {
    /// Where the `len` decoded bytes from `skip` are, once the block's sizes prove sound.
    pub(super) fn place(self, skip: u64, len: u64) -> Result<Place<'a>> {
        BLOCK_BYTES.check(self.len.max(self.stored_len))?;
        if skip.saturating_add(len) > self.len {
            return Err(corrupt!("an extent passes the end of the block at byte {}", self.at));
        }
        if self.at.saturating_add(self.stored_len) > self.below.present {
            return Err(self.below.missing(self.at.max(self.below.present)));
        }
        Ok(Place::Block(self, skip as usize))
    }

    pub(super) fn key(&self) -> Key {
        Key {
            origin: self.below.origin.id,
            what: self.decoder.name(),
            at: self.below.start + self.at,
            variant: self.stored_len,
        }
    }

    /// At least `len` decoded bytes, through the cache.
    pub(super) fn decoded(&self, input: &mut Input<'a>) -> Result<Arc<Vec<u8>>> {
        let long_enough = |data: &Vec<u8>| data.len() as u64 >= self.len;
        self.below.cache().get_or_load(self.key(), long_enough, || {
            let mut data = vec![0; self.len as usize];
            self.decode_into(input, &mut data)?;
            Ok(data)
        })
    }

    fn decode_into(&self, input: &mut Input<'a>, out: &mut [u8]) -> Result<()> {
        let stored = input.fetch(self)?;
        self.below.cache().counters.decoded.add(self.len);
        self.decoder.decode(self.at, stored, out).map_err(|error| {
            error.context(format_args!("{} block at byte {}", self.decoder.name(), self.key().at))
        })
    }
}
