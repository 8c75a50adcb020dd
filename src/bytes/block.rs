//! Decoding one block, through the cache or past it.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::budget::Reservation;
use super::cache::{Key, Weigh};
use super::input::Input;
use super::map::{Block, Place};
use crate::error::{Error, ErrorKind, Result, corrupt};

/// Up to this size, decoding a cheap block again costs less than finding memory to keep it in.
const NOT_WORTH_KEEPING: u64 = 32 << 10;

/// A larger block is kept even when all of it has been read: a duplicate file may lead back to it.
const SPENDABLE: usize = 1 << 20;

/// Work that needs less memory than this reserves none.
const WORTH_RESERVING: u64 = 1 << 20;

struct Decoded {
    /// Damage is kept too. Otherwise each small read that meets it would decode the block again.
    data: Result<Vec<u8>>,
    /// The `len` of the block that was decoded.
    asked: u64,
    handed_out: AtomicUsize,
}

impl Decoded {
    /// Whether it stands for the same block with this `len`.
    fn answers_for(&self, len: u64) -> bool {
        self.asked == len || self.asked > len && self.data.is_ok()
    }
}

impl Weigh for Decoded {
    fn weight(&self) -> usize {
        self.data.as_ref().map_or_else(|damage| damage.to_string().len(), Weigh::weight)
    }
}

impl<'a> Block<'a> {
    pub(super) fn key(&self) -> Key {
        Key {
            origin: self.below.origin.id,
            what: self.decoder.name(),
            at: self.below.start + self.at,
            variant: self.stored_len,
        }
    }

    /// The block of a lower layer in which this one's stored bytes begin, if they do in one.
    pub(super) fn beneath(&self) -> Option<Self> {
        match self.below.piece_at(self.at, 1).ok()?.place {
            Place::Block(block, _) if self.stored_len > 0 => Some(block),
            _ => None,
        }
    }

    /// Fills `out` with the decoded bytes from `skip`, as part of a read that may be wide.
    pub(super) fn read(
        &self,
        input: &mut Input<'a>,
        skip: usize,
        out: &mut [u8],
        is_wide: bool,
    ) -> Result<()> {
        let passes_cache =
            || self.decoder.is_cheap() || is_wide && !self.below.cache().knows(&self.key());
        if self.len == out.len() as u64 && passes_cache() {
            return self.decode_into(input, out);
        }
        self.with_range(input, skip..skip + out.len(), |data| out.copy_from_slice(data))
    }

    /// Shows `visit` these of the decoded bytes.
    pub(super) fn with_range<T>(
        &self,
        input: &mut Input<'a>,
        range: Range<usize>,
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let too_short =
            || self.blame(corrupt!("it ends before the bytes that are said to be in it"));
        if self.decoder.is_cheap() && self.len <= NOT_WORTH_KEEPING {
            return Ok(visit(self.decode(input)?.get(range).ok_or_else(too_short)?));
        }
        let (decoded, len) = (self.cached(input)?, range.len());
        let data = decoded.data.as_ref().map_err(Clone::clone)?;
        let seen = visit(data.get(range).ok_or_else(too_short)?);
        let (size, before) = (data.len(), decoded.handed_out.fetch_add(len, Ordering::Relaxed));
        if size <= SPENDABLE && before < size && before + len >= size {
            self.below.cache().retire(self.key());
        }
        Ok(seen)
    }

    /// Brings the block into the cache, unless it is there or on its way.
    pub(super) fn decode_ahead(&self, input: &mut Input<'a>) -> Result<()> {
        let cache = self.below.cache();
        if !cache.knows(&self.key()) {
            cache.counters.decoded_ahead.add(self.len);
            self.cached(input)?;
        }
        Ok(())
    }

    fn cached(&self, input: &mut Input<'a>) -> Result<Arc<Decoded>> {
        let suits = |decoded: &Decoded| decoded.answers_for(self.len);
        let cache = self.below.cache();
        // Before the load is announced, or those who wait for it would pile up with their buffers.
        let is_large = self.len + self.stored_len >= WORTH_RESERVING;
        let _early = (is_large && !cache.knows(&self.key())).then(|| self.reserve());
        cache.get_or_load(self.key(), suits, || {
            let _reserved = is_large.then(|| self.reserve());
            match self.decode(input) {
                // The host may do better next time, and a limit on effort starts afresh.
                Err(error) if error.kind() != ErrorKind::Corrupt => Err(error),
                data => Ok(Decoded { data, asked: self.len, handed_out: AtomicUsize::new(0) }),
            }
        })
    }

    /// Waits for the memory that decoding takes, in this layer and in those beneath.
    fn reserve(&self) -> Option<Reservation> {
        let layers = std::iter::successors(Some(*self), Self::beneath);
        self.below
            .cache()
            .reserve(layers.map(|block| (block.len + block.stored_len) as usize).sum())
    }

    fn decode(&self, input: &mut Input<'a>) -> Result<Vec<u8>> {
        let stored = self.fetch(input)?;
        let mut data = vec![0; self.len as usize];
        let len = self.decoder.decode_up_to(self.at, stored, &mut data);
        input.release_if_large();
        data.truncate(len.map_err(|error| self.blame(error))?);
        Ok(data)
    }

    fn decode_into(&self, input: &mut Input<'a>, out: &mut [u8]) -> Result<()> {
        self.decoder.decode(self.at, self.fetch(input)?, out).map_err(|error| self.blame(error))
    }

    /// The stored bytes, which are about to be decoded.
    fn fetch<'i>(&self, input: &'i mut Input<'a>) -> Result<&'i [u8]> {
        input.fetch(self).inspect(|_| self.below.cache().counters.decoded.add(self.len))
    }

    fn blame(&self, error: Error) -> Error {
        error.context(format_args!("{} block at byte {}", self.decoder.name(), self.key().at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bytes::{Bytes, Decoder};

    /// Fails with this kind of error if it is asked for more than two bytes.
    struct Failing(ErrorKind);

    impl Decoder for Failing {
        fn name(&self) -> &'static str {
            "failing"
        }

        fn decode(&self, _at: u64, _stored: &[u8], out: &mut [u8]) -> Result<()> {
            if out.len() > 2 { Err(Error::new(self.0, "bad")) } else { Ok(()) }
        }
    }

    fn first_byte(below: &Bytes, len: u64, decoder: &Failing) -> Result<()> {
        let block = Block { below, at: 0, stored_len: 1, len, decoder };
        block.with_range(&mut Input::default(), 0..1, |_| ())
    }

    #[test]
    fn damage_is_decoded_once_and_a_fault_of_the_host_is_tried_again() {
        for (kind, decoded) in [(ErrorKind::Corrupt, 100), (ErrorKind::Io, 500)] {
            let below = Bytes::for_test([0]);
            for _ in 0..5 {
                assert_eq!(first_byte(&below, 100, &Failing(kind)).unwrap_err().kind(), kind);
            }
            assert_eq!(below.cache().counters.decoded.get(), decoded);
        }
    }

    #[test]
    fn damage_late_in_a_block_does_not_fail_a_prefix_of_it() {
        let (below, decoder) = (Bytes::for_test([0]), Failing(ErrorKind::Corrupt));
        assert!(first_byte(&below, 100, &decoder).is_err());
        assert!(first_byte(&below, 2, &decoder).is_ok());
    }
}
