//! The general-purpose codecs. Each function fills all of `out`, or fails.
//!
//! A plain name demands one whole stream of exactly that length, and tests its checksum if it has
//! one. A `_prefix` function stops once `out` is full, and ignores what follows. An `_up_to` function
//! alone may fill less: it takes one whole stream that fits, and returns its length.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::Read;

use liblzma::stream::{Action, Filters, Status, Stream, TELL_UNSUPPORTED_CHECK};
use zstd::zstd_safe::{self, DCtx, InBuffer, OutBuffer, ResetDirective};

use super::map::Decoder;
use crate::error::{Error, Result, corrupt};

/// A decoder that needs nothing but a block's stored bytes.
pub(crate) struct Codec {
    pub name: &'static str,
    pub decode: fn(stored: &[u8], out: &mut [u8]) -> Result<()>,
    /// See [`Decoder::is_checked`].
    pub is_checked: fn(stored: &[u8]) -> bool,
}

impl Decoder for Codec {
    fn name(&self) -> &'static str {
        self.name
    }

    fn decode(&self, _at: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        (self.decode)(stored, out)
    }

    fn is_checked(&self, stored: &[u8]) -> bool {
        (self.is_checked)(stored)
    }
}

pub(crate) static ZLIB: Codec = Codec { name: "zlib", decode: zlib, is_checked: |_| true };
pub(crate) static BZIP2: Codec = Codec { name: "bzip2", decode: bzip2, is_checked: |_| true };
pub(crate) static XZ: Codec =
    Codec { name: "xz", decode: xz, is_checked: |stream| has_flag(stream, 7, 0x0F) };
pub(crate) static ZSTD: Codec =
    Codec { name: "zstd", decode: zstd, is_checked: |frame| has_flag(frame, 4, 0x04) };
pub(crate) static LZ4_FRAME: Codec =
    Codec { name: "lz4", decode: lz4_frame, is_checked: |frame| has_flag(frame, 4, 0x14) };

fn has_flag(header: &[u8], at: usize, mask: u8) -> bool {
    header.get(at).is_some_and(|flags| flags & mask != 0)
}

thread_local! {
    static INFLATER: RefCell<libdeflater::Decompressor> = RefCell::new(libdeflater::Decompressor::new());
    static ZSTD_CONTEXT: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

pub(crate) fn zlib(stored: &[u8], out: &mut [u8]) -> Result<()> {
    expect_len(zlib_up_to(stored, out)?, out)
}

pub(crate) fn zlib_up_to(stored: &[u8], out: &mut [u8]) -> Result<usize> {
    let len = INFLATER.with_borrow_mut(|inflater| inflater.zlib_decompress(stored, out));
    len.map_err(|_| invalid("bad data, checksum or length"))
}

/// One gzip member.
pub(crate) fn gzip(stored: &[u8], out: &mut [u8]) -> Result<()> {
    let len = INFLATER.with_borrow_mut(|inflater| inflater.gzip_decompress(stored, out));
    expect_len(len.map_err(|_| invalid("bad data, checksum or length"))?, out)
}

/// Raw DEFLATE.
pub(crate) fn deflate_prefix(stored: &[u8], out: &mut [u8]) -> Result<()> {
    // libdeflate is the quicker, but cannot stop early.
    if let Ok(len) = INFLATER.with_borrow_mut(|inflater| inflater.deflate_decompress(stored, out)) {
        return expect_len(len, out);
    }
    flate2::bufread::DeflateDecoder::new(stored).read_exact(out).map_err(invalid)
}

fn bzip2(stored: &[u8], out: &mut [u8]) -> Result<()> {
    read_whole(&mut bzip2::bufread::BzDecoder::new(stored), out)
}

pub(crate) fn xz(stored: &[u8], out: &mut [u8]) -> Result<()> {
    expect_len(xz_up_to(stored, out)?, out)
}

pub(crate) fn xz_up_to(stored: &[u8], out: &mut [u8]) -> Result<usize> {
    // No limit on the dictionary: only as much of it is touched as `out` is long.
    let stream = Stream::new_stream_decoder(u64::MAX, TELL_UNSUPPORTED_CHECK);
    run_to_end(stream.map_err(invalid)?, stored, out)
}

/// A `.lzma` file, with its header of 13 bytes.
pub(crate) fn lzma_file_up_to(stored: &[u8], out: &mut [u8]) -> Result<usize> {
    run_to_end(Stream::new_lzma_decoder(u64::MAX).map_err(invalid)?, stored, out)
}

fn run_to_end(mut stream: Stream, stored: &[u8], out: &mut [u8]) -> Result<usize> {
    match stream.process(stored, out, Action::Finish).map_err(invalid)? {
        Status::StreamEnd => Ok(stream.total_out() as usize),
        _ => Err(invalid("it is cut short, or too long")),
    }
}

/// Raw LZMA1 with the properties byte `(pb × 5 + lp) × 9 + lc`. The stream is `parts` joined, and
/// its matches reach back at most `dictionary` bytes.
pub(crate) fn lzma_prefix(
    properties: u8,
    dictionary: u32,
    parts: &[&[u8]],
    out: &mut [u8],
) -> Result<()> {
    let dictionary = dictionary.min(out.len().try_into().unwrap_or(u32::MAX));
    let [a, b, c, d] = dictionary.to_le_bytes();
    let mut filters = Filters::new();
    filters.lzma1_properties(&[properties, a, b, c, d]).map_err(invalid)?;
    let mut stream = Stream::new_raw_decoder(&filters).map_err(invalid)?;
    for part in parts.iter().filter(|part| !part.is_empty()) {
        let done = stream.total_out() as usize;
        let outcome = stream.process(part, &mut out[done..], Action::Run);
        // The decoder looks one symbol ahead, into what may be padding.
        if stream.total_out() == out.len() as u64 {
            break;
        }
        outcome.map_err(invalid)?;
    }
    expect_len(stream.total_out() as usize, out)
}

fn lz4_frame(stored: &[u8], out: &mut [u8]) -> Result<()> {
    let mut decoder = lz4::Decoder::new(stored).map_err(invalid)?;
    read_whole(&mut decoder, out)?;
    decoder.finish().1.map_err(invalid)
}

/// One raw LZ4 block.
pub(crate) fn lz4_prefix(stored: &[u8], out: &mut [u8]) -> Result<()> {
    // A damaged match at distance 0 copies what was in `out`, which must not be another file's.
    out.fill(0);
    let len = crate::sys::lz4::decompress_partial(stored, out);
    expect_len(len.ok_or_else(|| invalid("a match or a literal is out of range"))?, out)
}

/// One raw LZ4 block.
pub(crate) fn lz4_up_to(stored: &[u8], out: &mut [u8]) -> Result<usize> {
    // As in `lz4_prefix`.
    out.fill(0);
    let room = out.len().try_into().map_err(invalid)?;
    lz4::block::decompress_to_buffer(stored, Some(room), out).map_err(invalid)
}

/// Packs `data`, of less than 2 GB, for [`unpack_own`]. Speed counts here, and size little.
pub(super) fn pack_quickly(data: &[u8]) -> Vec<u8> {
    let mode = lz4::block::CompressionMode::FAST(8);
    lz4::block::compress(data, Some(mode), false).expect("the data is not too long")
}

pub(super) fn unpack_own(packed: &[u8], out: &mut [u8]) -> Result<()> {
    let len = lz4::block::decompress_to_buffer(packed, Some(out.len() as i32), out);
    expect_len(len.map_err(invalid)?, out)
}

/// Raw LZO1X.
pub(crate) fn lzo_up_to(stored: &[u8], out: &mut [u8]) -> Result<usize> {
    lzokay::decompress::decompress(stored, out).map_err(|error| invalid(format_args!("{error:?}")))
}

pub(crate) fn zstd(stored: &[u8], out: &mut [u8]) -> Result<()> {
    expect_len(zstd_up_to(stored, out)?, out)
}

pub(crate) fn zstd_up_to(stored: &[u8], out: &mut [u8]) -> Result<usize> {
    let frame_len = zstd_safe::find_frame_compressed_size(stored).map_err(invalid_zstd)?;
    let len = ZSTD_CONTEXT.with_borrow_mut(|context| context.decompress(out, &stored[..frame_len]));
    len.map_err(invalid_zstd)
}

pub(crate) fn zstd_prefix(stored: &[u8], out: &mut [u8]) -> Result<()> {
    match zstd_safe::get_frame_content_size(stored) {
        Ok(Some(len)) if len == out.len() as u64 => return zstd(stored, out),
        Ok(None) if zstd(stored, out).is_ok() => return Ok(()),
        _ => {}
    }
    ZSTD_CONTEXT.with_borrow_mut(|context| {
        context.reset(ResetDirective::SessionOnly).map_err(invalid_zstd)?;
        let (mut input, mut output) = (InBuffer::around(stored), OutBuffer::around(&mut *out));
        // Each call stops at the end of a frame, and a cluster of qcow2 may hold several.
        while context.decompress_stream(&mut output, &mut input).map_err(invalid_zstd)? == 0
            && output.pos() < output.capacity()
        {}
        expect_len(output.pos(), out)
    })
}

/// Reads on to the stream's end, where its checksum is.
fn read_whole(decoder: &mut impl Read, out: &mut [u8]) -> Result<()> {
    decoder.read_exact(out).map_err(invalid)?;
    match decoder.read(&mut [0]).map_err(invalid)? {
        0 => Ok(()),
        _ => Err(corrupt!("the stream gives more than {} bytes", out.len())),
    }
}

pub(crate) fn expect_len(len: usize, out: &[u8]) -> Result<()> {
    if len != out.len() {
        return Err(corrupt!("the stream gives {len} bytes instead of {}", out.len()));
    }
    Ok(())
}

fn invalid(cause: impl Display) -> Error {
    corrupt!("corrupt stream ({cause})")
}

fn invalid_zstd(code: usize) -> Error {
    invalid(zstd_safe::get_error_name(code))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damaged_lz4_match_does_not_show_what_the_buffer_held() {
        let mut out = [0xAA; 16];
        let outcome = lz4_prefix(b"\x1Fa\0\0\x20\x50tail.", &mut out);
        assert!(outcome.is_err() || !out.contains(&0xAA), "{out:?}");
    }

    #[test]
    fn a_zstd_prefix_goes_on_through_frames_but_not_through_padding() {
        let frame = |text: &str| zstd::bulk::compress(text.as_bytes(), 1).unwrap();
        let (stored, mut out) = ([frame("one, "), frame("two"), vec![0; 9]].concat(), [0; 9]);
        zstd_prefix(&stored, &mut out[..8]).unwrap();
        assert_eq!(&out[..8], b"one, two");
        zstd_prefix(&stored, &mut out).unwrap_err();
        zstd_prefix(&stored[..stored.len() - 9], &mut out).unwrap_err();
    }
}
