//! gzip, and its two kinds with an index: bgzip and dictzip.

use std::io::{self, Read};

use super::feed::Feed;
use super::members::{Header, Index, Member, Scheme, begins_with, head_at, read_few};
use crate::bytes::codec::{self, Codec};
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::sys::inflate::Inflater;

pub(super) static GZIP: Scheme = Scheme {
    name: "gzip",
    magic: MAGIC,
    header: |head| {
        Ok(begins_with(head, MAGIC)?.then_some(Header { window: 48 << 10, has_check: true }))
    },
    begin: |feed| {
        let inflater = Inflater::for_gzip().ok_or_else(|| corrupt!("no memory for a decoder"))?;
        Ok(Box::new(GzipMember { feed, inflater, has_ended: false }))
    },
    index: |file| Ok(bgzip(file)?.or(dictzip(file)?)),
    always_has_index: false,
    has_skippable_frames: false,
    better: "bgzip",
};

const MAGIC: &[u8] = b"\x1F\x8B\x08";
const FLAGS_AT: usize = 3;
const HAS_HEADER_CRC: u8 = 2;
const HAS_EXTRA: u8 = 4;
const HAS_NAME: u8 = 8;
const HAS_COMMENT: u8 = 16;
const EXTRA_AT: usize = 12;
const TRAILER: u64 = 8;

static MEMBER: Codec = Codec { name: "gzip", decode: codec::gzip, is_checked: |_| true };
static CHUNK: Codec =
    Codec { name: "dictzip", decode: codec::deflate_prefix, is_checked: |_| false };

struct GzipMember {
    feed: Feed,
    inflater: Inflater,
    has_ended: bool,
}

impl Read for GzipMember {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.feed.drive(&mut self.has_ended, |input| self.inflater.inflate(input, out))
    }
}

impl Member for GzipMember {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn into_feed(self: Box<Self>) -> Feed {
        self.feed
    }

    fn fork(&mut self) -> Option<Box<dyn Member>> {
        Some(Box::new(Self { feed: self.feed.fork(), inflater: self.inflater.fork()?, ..*self }))
    }
}

/// The subfield called `id` of the header that `head` begins with.
fn subfield<'a>(head: &'a [u8], id: &[u8; 2]) -> Option<&'a [u8]> {
    let has_extra = head.starts_with(MAGIC) && head.get(FLAGS_AT)? & HAS_EXTRA != 0;
    let len = head.le16(EXTRA_AT - 2).ok().filter(|_| has_extra)?;
    let mut rest = head.bytes_at(EXTRA_AT, len.into()).ok()?;
    loop {
        let data = rest.bytes_at(4, rest.le16(2).ok()?.into()).ok()?;
        if rest.starts_with(id) {
            return Some(data);
        }
        rest = &rest[4 + data.len()..];
    }
}

/// Each member states its stored length in its header, and ends with its decoded length.
fn bgzip(file: &Bytes) -> Result<Option<Index>> {
    const HEAD: usize = 64;
    const LONGEST: u32 = 64 << 10;
    let mut index = Index::new("bgzip members", Some(&MEMBER));
    let (mut at, mut head) = (0, head_at(file, 0, HEAD)?);
    while !head.is_empty() {
        let Some(field) = subfield(&head, b"BC") else { return Ok(None) };
        let stored_len = u64::from(field.le16(0)?) + 1;
        let Some(size_at) = stored_len.checked_sub(4) else { return Ok(None) };
        let next = head_at(file, at + size_at, 4 + HEAD)?;
        // An empty member is left out of the index, so it must really be one.
        match next.le32(0)? {
            0 if stored_len > HEAD as u64 => return Ok(None),
            0 => codec::gzip(head.bytes_at(0, stored_len as usize)?, &mut [])?,
            len @ 1..=LONGEST => index.push(at, stored_len, len.into())?,
            _ => return Ok(None),
        }
        (at, head) = (at + stored_len, next[4..].into());
    }
    if index.segments.last().is_some_and(|last| last.at + last.stored_len == at) {
        tracing::warn!("the bgzip file lacks its end mark, so it may be truncated");
    }
    Ok(Some(index))
}

/// One member, whose header lists chunks that inflate without the history before them.
fn dictzip(file: &Bytes) -> Result<Option<Index>> {
    let head = head_at(file, 0, EXTRA_AT)?;
    if head.u8_at(FLAGS_AT)? & HAS_EXTRA == 0 {
        return Ok(None);
    }
    let head = head_at(file, 0, 128 << 10)?;
    let Some(table) = subfield(&head, b"RA").filter(|table| table.starts_with(&[1, 0])) else {
        return Ok(None);
    };
    let mut at = EXTRA_AT + usize::from(head.le16(EXTRA_AT - 2)?);
    for _ in [HAS_NAME, HAS_COMMENT].iter().filter(|flag| head[FLAGS_AT] & *flag != 0) {
        let Some(len) = head[at..].iter().position(|byte| *byte == 0) else { return Ok(None) };
        at += len + 1;
    }
    let mut at = at as u64 + u64::from(head[FLAGS_AT] & HAS_HEADER_CRC);
    let size = u64::from(u32::from_le_bytes(read_few(file, file.len() - 4)?));
    let chunk_len = u64::from(table.le16(2)?);
    let mut index = Index { has_one_check: true, ..Index::new("dictzip chunks", Some(&CHUNK)) };
    for stored_len in table.bytes_at(6, 2 * usize::from(table.le16(4)?))?.as_chunks().0 {
        let stored_len = u64::from(u16::from_le_bytes(*stored_len));
        match chunk_len.min(size - index.len()) {
            0 => return Ok(None),
            len => index.push(at, stored_len, len)?,
        }
        at += stored_len;
    }
    // Only an empty last block may lie between the chunks and the trailer.
    let ends_here = file.len().checked_sub(at + TRAILER).is_some_and(|gap| gap <= 5);
    Ok((ends_here && index.len() == size).then_some(index))
}
