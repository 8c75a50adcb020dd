//! A sparse file cut into `NAME_sparsechunk.0`, `.1` and so on. Each piece describes the whole
//! medium and skips what the others hold. None says how many there are.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::Arc;

use super::piece::{MAGIC, Piece};
use crate::bytes::{Bytes, Map, Run};
use crate::error::{Context, Error, ErrorKind, Result, corrupt};
use crate::formats::layer::Input;
use crate::formats::split::PARTS;
use crate::limits::Limit;

const CHUNKS: Limit = Limit::new("chunks in all pieces of an Android sparse file", 1 << 21);

/// How many numbers past an absent piece are tried, to tell a gap from the end.
const LOOK_AHEAD: usize = 16;

pub(super) struct Set {
    /// Never empty. A later one lies over those before it.
    pub pieces: Vec<Piece>,
    /// What the pieces that are missing or unusable would hold, and the error for reading it.
    pub losses: Vec<(Range<u64>, Error)>,
}

impl Set {
    pub fn open(input: &Input) -> Result<Self> {
        let mut set = Self { pieces: vec![Piece::open(&input.bytes)?], losses: Vec::new() };
        let Some((base, first)) = split_name(input.neighbourhood.image_name()) else {
            return Ok(set);
        };
        let name =
            |number: usize| OsString::from_vec([base, number.to_string().as_bytes()].concat());
        // Some firmware counts from 1.
        if first > 0 && set.last().data().start > 0 {
            let advice = corrupt!("this is a later piece; name the first, {}", name(0).display());
            set.losses.push((0..set.last().data().start, advice));
        }
        let (mut number, mut latest, mut gap) = (first, first, None);
        let (len, mut has_bad_piece) = (set.last().medium.len(), false);
        while set.last().data().end < len && number < latest + LOOK_AHEAD {
            number += 1;
            let Some(file) = input.neighbourhood.part(&name(number))? else {
                gap.get_or_insert(corrupt!(
                    "missing piece: there is no {}",
                    name(number).display()
                ));
                continue;
            };
            latest = first + PARTS.check(number - first + 1)? - 1;
            match open_further(&file, len).context(name(number).display()) {
                Ok(piece) => {
                    let between = set.last().data().end..piece.data().start;
                    set.losses.extend(gap.take().map(|error| (between, error)));
                    set.pieces.push(piece);
                    CHUNKS.check(set.chunk_count())?;
                    has_bad_piece = false;
                }
                Err(error) if error.kind() == ErrorKind::Io => return Err(error),
                Err(error) => (gap, has_bad_piece) = (gap.or(Some(error)), true),
            }
        }
        if let Some(error) = gap.filter(|_| has_bad_piece || set.last_is_full()) {
            set.losses.push((set.last().data().end..len, error));
        }
        Ok(set)
    }

    fn last(&self) -> &Piece {
        &self.pieces[self.pieces.len() - 1]
    }

    /// libsparse starts a new piece only once one has seven eighths of the size that it may have,
    /// give or take a block. So what a shorter one skips at its end is in no piece.
    fn last_is_full(&self) -> bool {
        let largest = self.pieces.iter().map(|piece| piece.stored).max().unwrap_or(0);
        self.last().stored + u64::from(self.last().header.block_size) >= largest / 8 * 7
    }

    pub fn chunk_count(&self) -> u64 {
        self.pieces.iter().map(|piece| u64::from(piece.header.chunk_count)).sum()
    }
}

/// A later piece of a medium of `len` bytes.
fn open_further(file: &Bytes, len: u64) -> Result<Piece> {
    if !file.has_magic(0, &MAGIC)? {
        return Err(corrupt!("wrong piece: it is no sparse file"));
    }
    let piece = Piece::open(file)?;
    match piece.medium.len() {
        own if own == len => Ok(piece),
        own => Err(corrupt!("wrong piece: its medium has {own} bytes instead of {len}")),
    }
}

/// A piece's name without its number, and that number.
fn split_name(name: &OsStr) -> Option<(&[u8], usize)> {
    let name = name.as_bytes();
    let (base, digits) = name.split_at(name.iter().rposition(|byte| !byte.is_ascii_digit())? + 1);
    let number: u16 = str::from_utf8(digits).ok()?.parse().ok()?;
    let is_piece = base.strip_suffix(b".").unwrap_or(base).ends_with(b"sparsechunk");
    is_piece.then_some((base, number.into()))
}

impl Map for Arc<Set> {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let mut end = u64::MAX;
        for (lost, error) in self.losses.iter().filter(|(lost, _)| lost.end > offset) {
            if lost.start <= offset {
                return Err(error.clone());
            }
            end = end.min(lost.start);
        }
        for piece in self.pieces.iter().rev() {
            let (is_skipped, chunk_end) = piece.chunk_at(offset);
            end = end.min(chunk_end);
            if !is_skipped {
                return Ok(Run::Stored { below: &piece.medium, at: offset, len: end - offset });
            }
        }
        Ok(Run::Zeros { len: end - offset })
    }
}
