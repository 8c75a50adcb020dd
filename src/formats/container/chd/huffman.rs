//! Bits, highest first, and the Huffman codes that the map and the `huff` codec are written in.

use crate::error::{Result, corrupt};

/// Gives zeros past the end. [`check_within`](Self::check_within) tells whether it has.
#[derive(Clone, Copy)]
pub(super) struct Bits<'a> {
    pub bytes: &'a [u8],
    /// In bits.
    pub position: usize,
}

impl<'a> Bits<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// `count` is at most 56.
    fn peek(&self, count: u8) -> u64 {
        let rest = self.bytes.get(self.position / 8..).unwrap_or_default();
        let word = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)));
        (u64::from_be_bytes(word) << (self.position % 8)).unbounded_shr(64 - u32::from(count))
    }

    pub fn take(&mut self, count: u8) -> u64 {
        let value = self.peek(count);
        self.position += usize::from(count);
        value
    }

    pub fn check_within(&self) -> Result<()> {
        match self.position <= 8 * self.bytes.len() {
            true => Ok(()),
            false => Err(corrupt!("its bits end early")),
        }
    }
}

pub(super) struct Code {
    longest: u8,
    /// The symbol and length of the code that so many bits begin with. A length of 0 is no code.
    table: Vec<(u8, u8)>,
}

impl Code {
    /// Codes are given out from the longest length on, which is not the order of deflate.
    fn from_lengths(lengths: &[u8]) -> Result<Self> {
        let longest = lengths.iter().copied().max().filter(|longest| *longest <= 16);
        let longest = longest.ok_or_else(invalid)?;
        let (mut table, mut next) = (vec![(0, 0); 1 << longest], 0);
        for length in (1..=longest).rev() {
            let share = 1 << (longest - length);
            if next % share != 0 {
                return Err(invalid());
            }
            for (_, symbol) in lengths.iter().zip(0..=u8::MAX).filter(|(own, _)| **own == length) {
                table.get_mut(next..next + share).ok_or_else(invalid)?.fill((symbol, length));
                next += share;
            }
        }
        Ok(Self { longest, table })
    }

    /// That of the map: sixteen lengths of four bits, with 1 as an escape.
    pub fn read_small(bits: &mut Bits) -> Result<Self> {
        let (mut lengths, mut nibble) = (Vec::new(), || bits.take(4) as u8);
        while lengths.len() < 16 {
            let (length, count) = match nibble() {
                1 => match nibble() {
                    1 => (1, 1),
                    length => (length, nibble() + 3),
                },
                length => (length, 1),
            };
            lengths.extend(std::iter::repeat_n(length, count.into()));
        }
        if lengths.len() > 16 { Err(invalid()) } else { Self::from_lengths(&lengths) }
    }

    /// That of the codec: 256 lengths, which are written in a code of their own.
    fn read_large(bits: &mut Bits) -> Result<Self> {
        let mut own_lengths = [0; 24];
        own_lengths[0] = bits.take(3) as u8;
        let skipped = bits.take(3) as usize;
        for length in &mut own_lengths[1 + skipped..] {
            match bits.take(3) {
                7 => break,
                stated => *length = stated as u8,
            }
        }
        let (own, mut lengths) = (Self::from_lengths(&own_lengths)?, Vec::new());
        while lengths.len() < 256 {
            let (length, count) = match own.decode(bits)? {
                0 => match (lengths.last().copied().unwrap_or(0), bits.take(3)) {
                    (last, 7) => (last, 9 + bits.take(8)),
                    (last, count) => (last, 2 + count),
                },
                symbol => (symbol - 1, 1),
            };
            lengths.extend(std::iter::repeat_n(length, count as usize));
        }
        Self::from_lengths(&lengths[..256])
    }

    pub fn decode(&self, bits: &mut Bits) -> Result<u8> {
        match self.table[bits.peek(self.longest) as usize] {
            (_, 0) => Err(invalid()),
            (symbol, length) => {
                bits.position += usize::from(length);
                Ok(symbol)
            }
        }
    }
}

/// The `huff` codec: a code, and then each byte in it.
pub(super) fn decode_bytes(stored: &[u8], out: &mut [u8]) -> Result<()> {
    let mut bits = Bits::new(stored);
    let code = Code::read_large(&mut bits)?;
    for byte in out {
        *byte = code.decode(&mut bits)?;
    }
    bits.check_within()
}

fn invalid() -> crate::Error {
    corrupt!("a Huffman code is corrupt")
}
