//! The codecs of hunks.

use super::super::flac;
use super::huffman;
use crate::bytes::{Fields, codec};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::cd::sector;
use crate::formats::cd::stored::Shape;

/// A sector and its subcode.
pub(super) const FRAME: usize = Shape::WITH_SUBCODE.stride as usize;
const SUBCODE: usize = FRAME - sector::LEN;

/// Fills all of `out` from `stored`.
type Decode = fn(stored: &[u8], out: &mut [u8]) -> Result<()>;

#[derive(Clone, Copy)]
pub(super) struct Codec {
    pub tag: &'static str,
    pub decode: Decode,
}

const CODECS: [Codec; 9] = [
    Codec { tag: "zlib", decode: codec::deflate_prefix },
    Codec { tag: "zstd", decode: codec::zstd_prefix },
    Codec { tag: "lzma", decode: lzma },
    Codec { tag: "huff", decode: huffman::decode_bytes },
    Codec { tag: "flac", decode: sound },
    Codec {
        tag: "cdzl",
        decode: |stored, out| cd(stored, out, codec::deflate_prefix, codec::deflate_prefix),
    },
    Codec {
        tag: "cdzs",
        decode: |stored, out| cd(stored, out, codec::zstd_prefix, codec::zstd_prefix),
    },
    Codec { tag: "cdlz", decode: |stored, out| cd(stored, out, lzma, codec::deflate_prefix) },
    Codec { tag: "cdfl", decode: cd_sound },
];

impl Codec {
    pub fn of_tag(tag: [u8; 4]) -> Result<Option<Self>> {
        match (&tag, CODECS.into_iter().find(|codec| codec.tag.as_bytes() == tag)) {
            (b"avhu", _) => Err(video()),
            ([0, 0, 0, 0], _) => Ok(None),
            (_, None) => Err(unsupported!("the codec {} is not supported", tag.escape_ascii())),
            (_, codec) => Ok(codec),
        }
    }

    /// As versions 3 and 4 name them.
    pub fn of_number(number: u32) -> Result<Option<Self>> {
        match number {
            0 => Ok(None),
            1 | 2 => Self::of_tag(*b"zlib"),
            3 => Err(video()),
            _ => Err(unsupported!("codec {number} is not supported")),
        }
    }
}

fn video() -> crate::Error {
    unsupported!("the codec avhu, for the video of a LaserDisc, is not supported")
}

fn lzma(stored: &[u8], out: &mut [u8]) -> Result<()> {
    const LC_3_LP_0_PB_2: u8 = 0x5D;
    codec::lzma_prefix(LC_3_LP_0_PB_2, u32::MAX, &[stored], out)
}

fn sound(stored: &[u8], out: &mut [u8]) -> Result<()> {
    let filled = match stored.split_first() {
        Some((b'L', mut frames)) => flac::decode_up_to(&mut frames, out, i16::to_le_bytes)?,
        Some((b'B', mut frames)) => flac::decode_up_to(&mut frames, out, i16::to_be_bytes)?,
        _ => return Err(corrupt!("its FLAC stream has no byte order")),
    };
    codec::expect_len(filled, out)
}

/// A bit for each frame whose sync and parity are left out, then all sectors, then all subcode.
fn cd(stored: &[u8], out: &mut [u8], sectors: Decode, subcode: Decode) -> Result<()> {
    let count = frame_count(out)?;
    let (lacks_parity, length_len) =
        (stored.bytes_at(0, count.div_ceil(8))?, 2 + usize::from(out.len() >= 1 << 16));
    let length = stored.bytes_at(lacks_parity.len(), length_len)?;
    let length = length.iter().fold(0, |length, byte| length << 8 | usize::from(*byte));
    let start = lacks_parity.len() + length_len;
    sectors(stored.bytes_at(start, length)?, &mut out[..count * sector::LEN])?;
    add_subcode(&stored[start + length..], out, subcode)?;
    for (index, frame) in out.chunks_exact_mut(FRAME).enumerate() {
        // The address and the EDC are stored, since they may be wrong on purpose.
        if lacks_parity[index / 8] >> (index % 8) & 1 != 0 {
            frame[..sector::SYNC.len()].copy_from_slice(sector::SYNC);
            let covers_address = frame[sector::MODE_AT] != 2;
            sector::write_parity(&mut frame[..sector::LEN], covers_address);
        }
    }
    Ok(())
}

fn cd_sound(mut stored: &[u8], out: &mut [u8]) -> Result<()> {
    let len = frame_count(out)? * sector::LEN;
    let filled = flac::decode_up_to(&mut stored, &mut out[..len], i16::to_be_bytes)?;
    codec::expect_len(filled, &out[..len])?;
    add_subcode(stored, out, codec::deflate_prefix)
}

fn frame_count(hunk: &[u8]) -> Result<usize> {
    match hunk.len() % FRAME {
        0 => Ok(hunk.len() / FRAME),
        _ => Err(corrupt!("a hunk of {} bytes cannot hold the frames of a CD", hunk.len())),
    }
}

/// Moves apart the sectors with which `hunk` begins, and puts each one's subcode after it.
fn add_subcode(stored: &[u8], hunk: &mut [u8], decode: Decode) -> Result<()> {
    let mut subcode = vec![0; hunk.len() / FRAME * SUBCODE];
    decode(stored, &mut subcode)?;
    for (index, subcode) in subcode.chunks_exact(SUBCODE).enumerate().rev() {
        hunk.copy_within(index * sector::LEN..(index + 1) * sector::LEN, index * FRAME);
        hunk[index * FRAME + sector::LEN..][..SUBCODE].copy_from_slice(subcode);
    }
    Ok(())
}
