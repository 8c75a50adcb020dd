//! Lengths, which for a stream without an index are known only once a pass has found its end.

use super::map::Bytes;
use super::storage::{Growing, OPEN_END};
use crate::error::Result;

impl Bytes {
    /// Waits for the whole pass, if there is one. Bytes whose pass has failed seem endless, and so
    /// never shorter than they are.
    pub fn len(&self) -> u64 {
        match self.growing() {
            Some(_) => self.measured().map_or(self.len, |measured| measured.len),
            None => self.len,
        }
    }

    /// The length, unless learning it means waiting. A check that a mount can do without asks this,
    /// or [`holds`](Self::holds), and never [`len`](Self::len).
    pub fn known_len(&self) -> Option<u64> {
        match self.is_open_ended() {
            true if self.is_pending() => None,
            _ => self.measured().ok().map(|measured| measured.len),
        }
    }

    /// The length or `most`, whichever is less. It waits for no more of the pass than that takes.
    pub fn len_up_to(&self, most: u64) -> Result<u64> {
        match self.is_open_ended() {
            true => self.existing(most.min(self.present)),
            false => Ok(self.len.min(most)),
        }
    }

    /// Says that all of these bytes will be read, so that their pass need not wait for the reader.
    pub fn expect_whole_read(&self) -> Result<()> {
        self.growing().filter(|_| self.is_open_ended()).map_or(Ok(()), Growing::run_on)
    }

    /// These bytes, once their length is known for certain.
    pub fn measured(&self) -> Result<Self> {
        if self.is_open_ended() { self.cut() } else { Ok(self.clone()) }
    }

    /// The part that exists.
    pub fn cut(&self) -> Result<Self> {
        self.existing(self.present).map(|len| self.slice(0, len))
    }

    /// As [`cut`](Self::cut), but without waiting: reads of what then turns out to be missing fail.
    pub fn cut_if_known(&self) -> Self {
        let known = (!self.is_pending()).then(|| self.cut().ok()).flatten();
        known.unwrap_or_else(|| self.slice(0, self.present))
    }

    pub fn is_known_to_be_empty(&self) -> bool {
        self.cut_if_known().present == 0
    }

    /// Whether [`cut`](Self::cut) would wait.
    pub fn is_pending(&self) -> bool {
        self.growing()
            .is_some_and(|pass| !pass.has_reached(self.start.saturating_add(self.present)))
    }

    /// Whether the `len` bytes from `offset` all exist.
    pub fn holds(&self, offset: u64, len: u64) -> bool {
        let end = offset.checked_add(len).filter(|end| *end <= self.present);
        end.is_some_and(|end| self.existing(end).is_ok_and(|existing| existing == end))
    }

    /// How many of the first `len` bytes exist. `len` is at most `present`.
    pub(super) fn existing(&self, len: u64) -> Result<u64> {
        match self.growing().filter(|_| len > 0) {
            Some(pass) => Ok(pass.reach(self.start + len)?.saturating_sub(self.start)),
            None => Ok(len),
        }
    }

    fn is_open_ended(&self) -> bool {
        self.growing().is_some() && self.start.saturating_add(self.len) >= OPEN_END
    }

    fn growing(&self) -> Option<&dyn Growing> {
        self.origin.pass.as_deref()
    }
}
