//! Sectors as an image stores them, and the parts of them that others want.

use std::ops::Range;

use super::sector::{self, Kind, MODE_2_BODY, PREFIX, USER_DATA};
use crate::bytes::{Block, Bytes, Decoder, Map, Run};
use crate::error::{Result, corrupt, unsupported};

/// So many sectors are fetched at once, and still fit the processor's cache.
const BATCH: u64 = 32;

/// How each sector is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    /// How many of its bytes are kept: all, those after the prefix, or only its user data.
    pub size: usize,
    /// How far apart the sectors lie.
    pub stride: u64,
    /// Whether the samples of sound are big-endian.
    pub is_swapped: bool,
}

impl Shape {
    pub const USER_DATA: Self = Self::packed(USER_DATA);
    pub const FORM_2_DATA: Self = Self::packed(sector::FORM_2_DATA);
    pub const MODE_2_BODY: Self = Self::packed(MODE_2_BODY);
    pub const WHOLE: Self = Self::packed(sector::LEN);
    pub const WITH_SUBCODE: Self = Self { stride: sector::LEN as u64 + 96, ..Self::WHOLE };

    const fn packed(size: usize) -> Self {
        Self { size, stride: size as u64, is_swapped: false }
    }

    /// The shape that a sheet means by a size of sector.
    pub fn of_stride(stride: u64) -> Option<Self> {
        [Self::USER_DATA, Self::FORM_2_DATA, Self::MODE_2_BODY, Self::WHOLE, Self::WITH_SUBCODE]
            .into_iter()
            .find(|shape| shape.stride == stride)
    }

    /// Whether more than user data is kept.
    pub fn is_raw(self) -> bool {
        self.size >= MODE_2_BODY
    }
}

/// Sectors that follow one another. The last may be cut short.
#[derive(Clone)]
pub(crate) struct Sectors {
    bytes: Bytes,
    pub shape: Shape,
    user_data: Option<Bytes>,
}

impl Sectors {
    pub fn new(bytes: Bytes, shape: Shape) -> Self {
        Self { bytes, shape, user_data: None }
    }

    /// For an image that can give the user data without making whole sectors first.
    pub fn with_user_data(self, user_data: Bytes) -> Self {
        Self { user_data: Some(user_data), ..self }
    }

    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    pub fn count(&self) -> u64 {
        self.bytes.len().div_ceil(self.shape.stride)
    }

    pub fn slice(&self, sectors: Range<u64>) -> Self {
        let count = sectors.end.saturating_sub(sectors.start);
        let cut = |bytes: &Bytes, size: u64| bytes.slice(sectors.start * size, count * size);
        Self {
            bytes: cut(&self.bytes, self.shape.stride),
            shape: self.shape,
            user_data: self.user_data.as_ref().map(|bytes| cut(bytes, USER_DATA as u64)),
        }
    }

    /// The number on the disc that the sector at `index` claims.
    pub fn claimed_number(&self, index: u64) -> Option<u64> {
        let has_prefix = self.shape.size == sector::LEN;
        let prefix = has_prefix.then(|| self.bytes.read_struct(index * self.shape.stride))?;
        sector::number(&prefix.ok()?)
    }

    /// The number of the sector at `index`, if the next one bears it out. Copy protection spoils some.
    pub fn confirmed_number(&self, index: u64) -> Option<u64> {
        let number = self.claimed_number(index)?;
        (self.claimed_number(index + 1)? == number + 1).then_some(number)
    }

    /// What is kept of each sector, with little-endian sound and nothing in between.
    pub fn packed(&self) -> Bytes {
        self.part(Part::Kept)
    }

    /// What a filesystem sees. A sector that does not hold just 2048 bytes cannot be read.
    pub fn user_data(&self) -> Bytes {
        self.user_data.clone().unwrap_or_else(|| self.part(Part::UserData))
    }

    /// 2048 bytes of every sector. One that does not say what it is counts as `usual`.
    pub fn cut_user_data(&self, usual: Kind) -> Bytes {
        self.user_data.clone().unwrap_or_else(|| self.part(Part::CutUserData(usual)))
    }

    /// All 2352 bytes of each, if they can be had. `first` is the number of the first on the disc.
    pub fn whole(&self, first: u64) -> Option<Bytes> {
        match self.shape.size {
            sector::LEN => Some(self.packed()),
            MODE_2_BODY => Some(self.part(Part::WithPrefix { first })),
            _ => None,
        }
    }

    fn part(&self, part: Part) -> Bytes {
        let size = match part {
            Part::Kept => self.shape.size,
            Part::UserData | Part::CutUserData(_) => USER_DATA,
            Part::WithPrefix { .. } => sector::LEN,
        };
        if self.shape == Shape::packed(size) {
            return self.bytes.clone();
        }
        let parts = Parts { bytes: self.bytes.clone(), shape: self.shape, part, size };
        Bytes::from_map(parts, self.count() * size as u64, self.bytes.cache())
    }
}

#[derive(Clone, Copy)]
enum Part {
    Kept,
    UserData,
    CutUserData(Kind),
    WithPrefix { first: u64 },
}

/// The same part of each sector.
struct Parts {
    bytes: Bytes,
    shape: Shape,
    part: Part,
    size: usize,
}

impl Parts {
    /// What a stored sector says it is, and how many bytes it lacks in front.
    fn kind(&self, stored: &[u8]) -> (Option<Kind>, usize) {
        match self.shape.size {
            sector::LEN => (Kind::of(stored), 0),
            MODE_2_BODY => (Some(Kind::of_mode_2(stored)), PREFIX.end),
            USER_DATA => (Some(Kind::Mode1), PREFIX.end),
            _ => (Some(Kind::Form2), Kind::Form2.data_start()),
        }
    }

    fn take(&self, index: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        let start = match (self.part, self.kind(stored)) {
            (Part::Kept, _) if self.shape.is_swapped => {
                let samples = out.as_chunks_mut().0.iter_mut().zip(stored.as_chunks().0);
                samples.for_each(|(out, big)| *out = u16::from_be_bytes(*big).to_le_bytes());
                return Ok(());
            }
            (Part::Kept, _) => 0,
            (Part::WithPrefix { first }, _) => {
                sector::write_prefix(out, first + index, 2);
                out[PREFIX.end..].copy_from_slice(&stored[..MODE_2_BODY]);
                return Ok(());
            }
            (Part::UserData, (None, _)) => {
                return Err(corrupt!("a sector holds no data, and so is audio or damaged"));
            }
            (Part::UserData, (Some(Kind::Form2), _)) => {
                return Err(unsupported!("a sector of mode 2 form 2 does not fit 2048 bytes"));
            }
            (Part::CutUserData(usual), (None, _)) => usual.data_start(),
            (_, (Some(kind), lacking)) => kind.data_start() - lacking,
        };
        out.copy_from_slice(&stored[start..][..self.size]);
        Ok(())
    }
}

impl Map for Parts {
    /// A block has no sector that is not wanted, so that a bad one fails no other. Nor does it reach
    /// into a second block beneath, so that each of those is decoded ahead.
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let (size, stride) = (self.size as u64, self.shape.stride);
        let (at, skip) = (offset / size * stride, offset % size);
        let count = match (want / size).min(BATCH) {
            wanted @ 2.. if skip == 0 => {
                (self.bytes.together(at, wanted * stride)? / stride).max(1)
            }
            _ => 1,
        };
        let (stored_len, len) = (count * stride, count * size);
        if matches!(self.part, Part::Kept)
            && self.bytes.slice(at, stored_len).next_data(0).is_none()
        {
            return Ok(Run::Zeros { len: len - skip });
        }
        Ok(Block { below: &self.bytes, at, stored_len, len, decoder: self }.run_from(skip))
    }
}

impl Decoder for Parts {
    fn name(&self) -> &'static str {
        match self.part {
            Part::Kept => "CD track",
            Part::UserData => "CD sector",
            Part::CutUserData(_) => "CD data track",
            Part::WithPrefix { .. } => "CD mode 2",
        }
    }

    fn decode(&self, at: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        let stride = self.shape.stride;
        let sectors = stored.chunks_exact(stride as usize).zip(out.chunks_exact_mut(self.size));
        (at / stride..)
            .zip(sectors)
            .try_for_each(|(index, (stored, out))| self.take(index, stored, out))
    }

    fn is_cheap(&self) -> bool {
        true
    }
}
