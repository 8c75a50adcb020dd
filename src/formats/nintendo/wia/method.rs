//! The ways in which chunks and tables are compressed.
//!
//! These are streams, unlike the shared codecs: a chunk's length shows only as it is read.

use std::io::{self, Cursor, Read};

use liblzma::bufread::XzDecoder;
use liblzma::stream::{Filters, Stream};

use super::header::{Layout, check_hash};
use crate::bytes::Fields;
use crate::error::{Error, Result, corrupt, unsupported};
use crate::formats::nintendo::sector::Hash;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    None,
    /// Runs of zeros are left out.
    Purge,
    Bzip2,
    Lzma([u8; 5]),
    Lzma2(u8),
    Zstd,
}

/// LZMA2's code for a dictionary of 384 MiB, which holds the largest chunk and its exceptions.
const LZMA2_LARGEST: u8 = 33;
const LZMA_LARGEST: u32 = 384 << 20;

impl Method {
    pub fn of(layout: &Layout) -> Result<Self> {
        let [first, dictionary @ .., _, _] = layout.properties;
        let [a, b, c, d] = u32::from_le_bytes(dictionary).min(LZMA_LARGEST).to_le_bytes();
        Ok(match layout.method.get() {
            0 => Self::None,
            1 => Self::Purge,
            2 => Self::Bzip2,
            3 => Self::Lzma([first, a, b, c, d]),
            4 => Self::Lzma2(first.min(LZMA2_LARGEST)),
            5 => Self::Zstd,
            other => return Err(unsupported!("unsupported compression method {other}")),
        })
    }

    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::None => None,
            Self::Purge => Some("purge"),
            Self::Bzip2 => Some("bzip2"),
            Self::Lzma(_) => Some("lzma"),
            Self::Lzma2(_) => Some("lzma2"),
            Self::Zstd => Some("zstd"),
        }
    }

    pub fn has_checksum(self) -> bool {
        matches!(self, Self::Purge | Self::Bzip2)
    }

    /// Whether what precedes a chunk's data is compressed along with it.
    pub fn is_stream(self) -> bool {
        !matches!(self, Self::None | Self::Purge)
    }

    /// Decodes `stored` from `start`. Only [`Purge`](Self::Purge) needs to know that it gives `len`
    /// bytes, and has a checksum that covers those before `start` too.
    pub fn reader(self, stored: &[u8], start: usize, len: usize) -> Result<Box<dyn Read + '_>> {
        let input = stored.get(start..).ok_or_else(|| corrupt!("it is too short"))?;
        let mut filters = Filters::new();
        let filters = match self {
            Self::None => return Ok(Box::new(input)),
            Self::Purge => return Ok(Box::new(Cursor::new(restore_zeros(stored, start, len)?))),
            Self::Bzip2 => return Ok(Box::new(bzip2::bufread::BzDecoder::new(input))),
            Self::Zstd => return Ok(Box::new(zstd::Decoder::with_buffer(input)?.single_frame())),
            Self::Lzma(properties) => filters.lzma1_properties(&properties),
            Self::Lzma2(property) => filters.lzma2_properties(&[property]),
        };
        let stream = filters.and_then(|filters| Stream::new_raw_decoder(filters));
        let stream = stream.map_err(|error| invalid(error.into()))?;
        Ok(Box::new(XzDecoder::new_stream(input, stream)))
    }
}

/// Reads on to the end of a stream, where its checksum is.
pub(super) fn expect_end(reader: &mut dyn Read) -> Result<()> {
    match reader.read(&mut [0]).map_err(invalid)? {
        0 => Ok(()),
        _ => Err(corrupt!("the stream is too long")),
    }
}

/// Streams are read from memory, so none of their errors is the storage's.
pub(super) fn invalid(cause: io::Error) -> Error {
    corrupt!("corrupt stream ({cause})")
}

/// Purged data is segments, each with its offset and length, and then a hash.
fn restore_zeros(stored: &[u8], start: usize, len: usize) -> Result<Vec<u8>> {
    let (covered, hash): (_, &Hash) =
        stored.split_last_chunk().ok_or_else(|| corrupt!("it is too short"))?;
    check_hash("purged data", *hash, covered)?;
    let (mut out, mut at) = (vec![0; len], start);
    while at < covered.len() {
        let (offset, len) = (covered.be32(at)? as usize, covered.be32(at + 4)? as usize);
        let place = out.get_mut(offset..).and_then(|rest| rest.get_mut(..len));
        let place = place.ok_or_else(|| corrupt!("a segment passes the end of its chunk"))?;
        place.copy_from_slice(covered.bytes_at(at + 8, len)?);
        at += 8 + len;
    }
    Ok(out)
}
