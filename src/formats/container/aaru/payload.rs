//! What follows the header of a block or table: bytes in one of six codecs, with their checksums.

use super::super::flac;
use super::crc::{CRC64, check_crc};
use crate::bytes::codec::{self, Codec};
use crate::bytes::{Block, Bytes, Fields, Map, Run};
use crate::error::{Result, corrupt, unsupported};

/// How many bytes of properties open an LZMA payload.
pub(super) const LZMA_PROPERTIES: usize = 5;

pub(super) const PLAIN: u16 = 0;
const LZMA: u16 = 1;
const FLAC: u16 = 2;
const LZMA_PLANES: u16 = 3;
const ZSTD: u16 = 4;
const ZSTD_PLANES: u16 = 5;

#[derive(Clone, Copy)]
pub(super) struct Payload {
    pub header_len: u64,
    pub codec: u16,
    pub stored_len: u64,
    pub len: u64,
    /// Either CRC may be 0, for none.
    pub stored_crc: u64,
    pub crc: u64,
    /// Parses the header again and calls [`decode`](Self::decode), so that a run can name a block
    /// without borrowing its header.
    pub framing: &'static Codec,
}

impl Payload {
    /// The run of `len` decoded bytes from `skip`, where the header is at `at` in `file`.
    pub fn run<'a>(&self, file: &'a Bytes, at: u64, skip: u64, len: u64) -> Run<'a> {
        // With nothing to decode or check, a table of gigabytes can be read in pieces.
        if self.codec == PLAIN && self.crc == 0 {
            let at = at.saturating_add(self.header_len).saturating_add(skip);
            return Run::Stored { below: file, at, len };
        }
        let stored_len = self.header_len.saturating_add(self.stored_len);
        let block = Block { below: file, at, stored_len, len: self.len, decoder: self.framing };
        Run::Encoded { block, skip, len }
    }

    /// All the decoded bytes. They are decoded when first read, and kept in the cache.
    pub fn bytes(self, file: &Bytes, at: u64) -> Bytes {
        Bytes::from_map(Decoded { file: file.clone(), at, payload: self }, self.len, file.cache())
    }

    pub fn is_lzma(&self) -> bool {
        matches!(self.codec, LZMA | LZMA_PLANES)
    }

    /// `framed` begins with the header. A stream may run on past the length that is wanted of it.
    pub fn decode(&self, framed: &[u8], out: &mut [u8]) -> Result<()> {
        let stored = framed.bytes_at(self.header_len as usize, self.stored_len as usize)?;
        match self.codec {
            PLAIN => out.copy_from_slice(stored.bytes_at(0, out.len())?),
            LZMA | LZMA_PLANES => {
                let (properties, dictionary) = (stored.u8_at(0)?, stored.le32(1)?);
                codec::lzma_prefix(properties, dictionary, &[&stored[LZMA_PROPERTIES..]], out)?;
            }
            // The checksum covers what is lost too.
            FLAC if self.flac(stored, out)? > 0 => return Ok(()),
            FLAC => {}
            ZSTD | ZSTD_PLANES => codec::zstd_prefix(stored, out)?,
            other => return Err(unsupported!("unknown codec {other}")),
        }
        if matches!(self.codec, LZMA_PLANES | ZSTD_PLANES) {
            join_planes(out);
        }
        match self.crc {
            0 => Ok(()),
            stated => check_crc(stated, crc_fast::checksum(CRC64, out)),
        }
    }

    /// Decodes CD sound, and returns how many bytes the writer lost. Up to Aaru 5.0.0, it took the stream
    /// before the encoder had flushed its last frame. Like Aaru, this gives silence for that frame.
    fn flac(&self, stored: &[u8], out: &mut [u8]) -> Result<usize> {
        let filled = flac::decode_up_to(&mut flac_frames(stored)?, out, i16::to_le_bytes)?;
        let (lost, frame_len) = (out.len() - filled, 4 * usize::from(stored.be16(10)?));
        // Only version 1 stores a CRC big-endian.
        let is_as_written = || self.stored_crc.swap_bytes() == crc_fast::checksum(CRC64, stored);
        if lost > 0 && (lost >= frame_len || !is_as_written()) {
            return Err(corrupt!("the FLAC stream ends early"));
        }
        out[filled..].fill(0);
        Ok(lost)
    }

    /// How many bytes at the end of the block at `at` are silence in place of sound.
    pub fn lost_sound(&self, file: &Bytes, at: u64) -> Result<usize> {
        if self.codec != FLAC {
            return Ok(0);
        }
        // This holds the block to the limits, and shows whether it has to be decoded again.
        let (decoded, mut last) = (self.bytes(file, at), [0; 4]);
        decoded.read_at(self.len.saturating_sub(4), &mut last)?;
        if last != [0; 4] {
            return Ok(0);
        }
        let stored = file.read_vec(at + self.header_len, self.stored_len as usize)?;
        self.flac(&stored, &mut vec![0; self.len as usize])
    }
}

struct Decoded {
    file: Bytes,
    at: u64,
    payload: Payload,
}

impl Map for Decoded {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        Ok(self.payload.run(&self.file, self.at, offset, self.payload.len - offset))
    }
}

/// Skips the metadata, which decoding does not need and the writers do not fill in reliably.
fn flac_frames(stream: &[u8]) -> Result<&[u8]> {
    let mut rest = stream.strip_prefix(b"fLaC").ok_or_else(|| corrupt!("no FLAC stream"))?;
    loop {
        let header = rest.be32(0)?;
        let (is_last, len) = (header >> 31 != 0, header as usize & 0xFF_FFFF);
        rest = rest.get(4 + len..).ok_or_else(|| corrupt!("the FLAC stream ends early"))?;
        if is_last {
            return Ok(rest);
        }
    }
}

/// Undoes the subchannel transform, which stores the top bit of every byte, then the next, and so on.
fn join_planes(data: &mut [u8]) {
    let (planes, plane_len) = (data.to_vec(), data.len() / 8);
    for (index, byte) in data[..plane_len * 8].iter_mut().enumerate() {
        let bit_in = |plane: usize| planes[plane * plane_len + index / 8] >> (7 - index % 8) & 1;
        *byte = (0..8).fold(0, |byte, plane| byte << 1 | bit_in(plane));
    }
}
