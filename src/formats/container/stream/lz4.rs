//! LZ4 frames, and the legacy format of kernels and Android ramdisks.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::feed::Feed;
use super::members::{Header, Index, Member, Scheme, begins_with, head_at, read_few, walk_frames};
use crate::bytes::{Bytes, Fields, codec};
use crate::error::{Result, corrupt, unsupported};
use crate::sys::lz4::FrameDecoder;

pub(super) static LZ4: Scheme = Scheme {
    name: "lz4",
    magic: MAGIC,
    header,
    begin,
    index: |file| walk_frames(file, Index::new("LZ4 frames", Some(&codec::LZ4_FRAME)), measure),
    always_has_index: false,
    has_skippable_frames: true,
    better: "xz -T0 --block-size=1MiB, or bgzip",
};

const MAGIC: &[u8] = b"\x04\x22\x4D\x18";
const LEGACY_MAGIC: &[u8] = b"\x02\x21\x4C\x18";
const LEGACY_BLOCK: usize = 8 << 20;

const HAS_DICTIONARY: u8 = 0x01;
const HAS_CONTENT_CHECK: u8 = 0x04;
const HAS_SIZE: u8 = 0x08;
const HAS_BLOCK_CHECKS: u8 = 0x10;

fn header(head: &[u8]) -> Result<Option<Header>> {
    if head.starts_with(LEGACY_MAGIC) {
        return Ok(Some(Header { window: 2 * LEGACY_BLOCK, has_check: false }));
    }
    if !begins_with(head, MAGIC)? {
        return Ok(None);
    }
    let [flags, block_size]: [u8; 2] = head.struct_at(4)?;
    if flags & HAS_DICTIONARY != 0 {
        return Err(unsupported!("the LZ4 stream needs a dictionary, which zimg cannot use"));
    }
    // A block as it is stored, and as it is decoded.
    let window = 2 << (8 + 2 * (block_size >> 4 & 7));
    Ok(Some(Header { window, has_check: flags & (HAS_CONTENT_CHECK | HAS_BLOCK_CHECKS) != 0 }))
}

fn begin(mut feed: Feed) -> Result<Box<dyn Member>> {
    if feed.peek(4)?.starts_with(LEGACY_MAGIC) {
        feed.consume(4);
        return Ok(Box::new(Legacy { feed, block: vec![0; LEGACY_BLOCK], unread: 0..0 }));
    }
    let decoder = FrameDecoder::new().ok_or_else(|| corrupt!("no memory for a decoder"))?;
    Ok(Box::new(Frame { feed, decoder, has_ended: false }))
}

/// Hops from block to block.
fn measure(file: &Bytes, start: u64, reads: &mut usize) -> Result<Option<(u64, u64)>> {
    let head = head_at(file, start, 15)?;
    let flags = head.u8_at(4)?;
    if !head.starts_with(MAGIC) || flags & HAS_SIZE == 0 || head.le64(6)? == 0 {
        return Ok(None);
    }
    let check_len = |flag| if flags & flag != 0 { 4 } else { 0 };
    let mut at = start + 15;
    while let Some(left) = reads.checked_sub(1) {
        *reads = left;
        match u32::from_le_bytes(read_few(file, at)?) {
            0 => return Ok(Some((at + 4 + check_len(HAS_CONTENT_CHECK) - start, head.le64(6)?))),
            size => at += 4 + u64::from(size & 0x7FFF_FFFF) + check_len(HAS_BLOCK_CHECKS),
        }
    }
    Ok(None)
}

struct Frame {
    feed: Feed,
    decoder: FrameDecoder,
    has_ended: bool,
}

impl Read for Frame {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.feed.drive(&mut self.has_ended, |input| self.decoder.decode(input, out))
    }
}

impl Member for Frame {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn into_feed(self: Box<Self>) -> Feed {
        self.feed
    }
}

struct Legacy {
    feed: Feed,
    block: Vec<u8>,
    unread: Range<usize>,
}

impl Legacy {
    /// There is no end mark. A kernel's build adds the size, and another frame may follow.
    fn next_block(&mut self) -> io::Result<bool> {
        const LONGEST: u32 = (LEGACY_BLOCK + LEGACY_BLOCK / 255 + 16) as u32;
        let is_full = self.unread.end == LEGACY_BLOCK;
        let next = self.feed.peek(5)?;
        let len = match next.le32(0) {
            Ok(_) if next.len() == 4 && !is_full => return Ok(false),
            Ok(len @ 1..=LONGEST) => len,
            Err(_) if !next.is_empty() && is_full => 1,
            _ => return Ok(false),
        };
        let mut stored = vec![0; 4 + len as usize];
        self.feed.read_exact(&mut stored)?;
        self.unread = 0..codec::lz4_up_to(&stored[4..], &mut self.block)?;
        Ok(true)
    }
}

impl Read for Legacy {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() && self.next_block()? {}
        let len = (&self.block[self.unread.clone()]).read(out)?;
        self.unread.start += len;
        Ok(len)
    }
}

impl Member for Legacy {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn into_feed(self: Box<Self>) -> Feed {
        self.feed
    }
}
