//! Fetching the stored bytes of many small neighbouring pieces in one system call.

use super::map::{Block, Piece, Place};
use super::storage::Storage;
use crate::error::Result;

/// Past this, the system call saved no longer shows beside the copying.
const WINDOW: u64 = 64 << 10;

/// A piece of this size is worth a system call of its own.
const LARGE: u64 = 16 << 10;

/// A window on the image, for the length of one read.
#[derive(Default)]
pub(super) struct Input<'a> {
    /// The file and place that the first `len` bytes of `buffer` come from.
    source: Option<(&'a dyn Storage, u64)>,
    len: usize,
    buffer: Vec<u8>,
    /// How many decoded bytes the caller wants after the current piece.
    pub wanted_after: u64,
}

impl<'a> Input<'a> {
    /// Fills `out` from `at`.
    pub fn read(&mut self, file: &'a dyn Storage, at: u64, out: &mut [u8]) -> Result<()> {
        let len = out.len() as u64;
        if self.held(file, at, len).is_none() && (len >= LARGE || self.wanted_after == 0) {
            return file.read_at(at, out);
        }
        out.copy_from_slice(self.window(file, at, len, self.wanted_after)?);
        Ok(())
    }

    /// The stored bytes of `block`.
    pub fn fetch(&mut self, block: &Block<'a>) -> Result<&[u8]> {
        let Block { below, at, stored_len, .. } = *block;
        if stored_len > 0
            && let Piece { len, place: Place::Host(file, at) } = below.piece_at(at, stored_len)?
            && len == stored_len
        {
            // A guess that the next blocks are compressed about as well.
            let likely = self.wanted_after.div_ceil(block.len).saturating_mul(stored_len);
            return self.window(file, at, len, if len < LARGE { likely } else { 0 });
        }
        let stored = self.room_for(stored_len);
        below.read_at(at, stored)?;
        Ok(stored)
    }

    /// The memory of a large block's stored bytes is accounted for only while it is decoded.
    pub fn release_if_large(&mut self) {
        if self.buffer.len() as u64 > 16 * WINDOW {
            (self.source, self.len, self.buffer) = (None, 0, Vec::new());
        }
    }

    /// Where the `len` bytes from `at` are in the buffer, if they are.
    fn held(&self, file: &dyn Storage, at: u64, len: u64) -> Option<usize> {
        let (_, start) = self.source.filter(|(held, _)| std::ptr::addr_eq(*held, file))?;
        let skip = at.checked_sub(start).filter(|skip| skip + len <= self.len as u64)?;
        Some(skip as usize)
    }

    /// The `len` bytes from `at`, of which `likely` more may be wanted next.
    fn window(&mut self, file: &'a dyn Storage, at: u64, len: u64, likely: u64) -> Result<&[u8]> {
        let skip = match self.held(file, at, len) {
            Some(skip) => skip,
            None => {
                // Pieces that lie scattered gain nothing from a window.
                let is_near = |(_, start): (_, u64)| at.abs_diff(start) <= 2 * WINDOW;
                let most = if self.source.is_none_or(is_near) { WINDOW } else { 0 };
                let extra = likely.min(most).min(file.len() - at - len);
                // The extra bytes may be damaged where the wanted ones are not.
                if extra == 0 || file.read_at(at, self.room_for(len + extra)).is_err() {
                    file.read_at(at, self.room_for(len))?;
                }
                self.source = Some((file, at));
                0
            }
        };
        Ok(&self.buffer[skip..][..len as usize])
    }

    fn room_for(&mut self, len: u64) -> &mut [u8] {
        (self.source, self.len) = (None, len as usize);
        if self.buffer.len() < self.len {
            self.buffer = vec![0; self.len];
        }
        &mut self.buffer[..self.len]
    }
}
