//! The four compression algorithms, as EROFS frames them.

use crate::bytes::{Decoder, Fields, codec};
use crate::error::{Result, corrupt, unsupported};

/// The discriminant is the id in images.
#[derive(Clone, Copy)]
pub(super) enum Algorithm {
    Lz4,
    Lzma,
    Deflate,
    Zstd,
}

static ALL: [Algorithm; 4] = [Algorithm::Lz4, Algorithm::Lzma, Algorithm::Deflate, Algorithm::Zstd];

const LZMA_DICTIONARY_MAX: u32 = 8 << 20;

impl Algorithm {
    pub fn from_id(id: u8) -> Option<&'static Self> {
        ALL.get(usize::from(id))
    }

    /// Decoding needs nothing from the superblock's config, but one out of bounds is a later format.
    pub fn check_config(self, config: &[u8]) -> Result<()> {
        let is_known = match self {
            Self::Lz4 => config.len() >= 14,
            Self::Lzma => {
                config.len() >= 14 && config.le32(0)? <= LZMA_DICTIONARY_MAX && config.le16(4)? == 0
            }
            Self::Deflate => matches!(config, [_window_bits @ ..=15, _, _, _, _, _, ..]),
            Self::Zstd => matches!(config, [_format @ 0, _window_log @ ..=10, _, _, _, _, ..]),
        };
        if !is_known {
            let name = self.name();
            return Err(unsupported!("unsupported compression algorithm: a variant of {name}"));
        }
        Ok(())
    }
}

impl Decoder for Algorithm {
    fn name(&self) -> &'static str {
        match self {
            Self::Lz4 => "lz4",
            Self::Lzma => "lzma",
            Self::Deflate => "deflate",
            Self::Zstd => "zstd",
        }
    }

    /// Stops once `out` is full: a deduplicated extent uses only the start of its pcluster's output,
    /// and in old images filler follows the stream.
    fn decode(&self, _at: u64, pcluster: &[u8], out: &mut [u8]) -> Result<()> {
        // The stream is pushed to the pcluster's end, and none begins with a zero.
        let padding = pcluster.iter().position(|byte| *byte != 0);
        let stream = &pcluster[padding.ok_or_else(|| corrupt!("it holds only padding"))?..];
        match self {
            Self::Lz4 => codec::lz4_prefix(stream, out),
            // MicroLZMA has the properties, inverted, in place of the range coder's leading zero.
            Self::Lzma => {
                codec::lzma_prefix(!stream[0], LZMA_DICTIONARY_MAX, &[&[0], &stream[1..]], out)
            }
            Self::Deflate => codec::deflate_prefix(stream, out),
            Self::Zstd => codec::zstd_prefix(stream, out),
        }
    }

    fn is_cheap(&self) -> bool {
        matches!(self, Self::Lz4)
    }
}
