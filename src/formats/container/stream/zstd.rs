//! Zstandard frames, and the table of the seekable format.

use zstd::stream::read::Decoder;

use super::feed::Feed;
use super::members::{
    Header, Index, Member, Scheme, WINDOW, begins_with, gives, head_at, read_few, skippable_frame,
    walk_frames,
};
use crate::bytes::{Bytes, Extents, Fields, SEGMENTS, Segment, codec};
use crate::error::{Result, unsupported};

pub(super) static ZSTD: Scheme = Scheme {
    name: "zstd",
    magic: MAGIC,
    header: |head| Ok(Frame::parse(head)?.map(|frame| frame.header)),
    begin: |feed| {
        let mut decoder = Decoder::with_buffer(feed)?.single_frame();
        decoder.window_log_max(WINDOW.max.ilog2())?;
        Ok(Box::new(decoder))
    },
    index: |file| match seek_table(file)? {
        None => walk_frames(file, Index::new("zstd frames", Some(&codec::ZSTD)), measure),
        table => Ok(table),
    },
    always_has_index: false,
    has_skippable_frames: true,
    better: "xz -T0 --block-size=1MiB, or zstd's seekable format",
};

const MAGIC: &[u8] = b"\x28\xB5\x2F\xFD";
const FLAGS_AT: u64 = 4;
const HAS_CHECK: u8 = 4;

struct Frame {
    header: Header,
    header_len: u64,
    content_size: Option<u64>,
}

impl Frame {
    fn parse(head: &[u8]) -> Result<Option<Self>> {
        if !begins_with(head, MAGIC)? {
            return Ok(None);
        }
        let flags = head.u8_at(FLAGS_AT as usize)?;
        let is_one_window = flags & 0x20 != 0;
        let id_at = 6 - usize::from(is_one_window);
        let id = head.bytes_at(id_at, [0, 1, 2, 4][usize::from(flags & 3)])?;
        if id.iter().any(|byte| *byte != 0) {
            return Err(unsupported!("the zstd stream needs a dictionary, which zimg cannot use"));
        }
        let size_len = [usize::from(is_one_window), 2, 4, 8][usize::from(flags >> 6)];
        let size = head.bytes_at(id_at + id.len(), size_len)?;
        let size = size.iter().rfold(0, |size, byte| size << 8 | u64::from(*byte));
        let content_size = (size_len > 0).then(|| if size_len == 2 { size + 256 } else { size });
        let window = match content_size.filter(|_| is_one_window) {
            Some(size) => size,
            None => (8 + u64::from(head[5] & 7)) << (7 + (head[5] >> 3)),
        };
        let header = Header {
            window: WINDOW.check(window)? + (512 << 10),
            has_check: flags & HAS_CHECK != 0,
        };
        Ok(Some(Self { header, header_len: (id_at + id.len() + size_len) as u64, content_size }))
    }
}

/// Hops from block to block.
fn measure(file: &Bytes, start: u64, reads: &mut usize) -> Result<Option<(u64, u64)>> {
    const REPEATED_BYTE: u8 = 1;
    let Some(Frame { header, header_len, content_size: Some(len) }) =
        Frame::parse(&head_at(file, start, 18)?)?
    else {
        return Ok(None);
    };
    let mut at = start + header_len;
    while let Some(left) = reads.checked_sub(1) {
        *reads = left;
        let [low, middle, high] = read_few(file, at)?;
        let size = u32::from_le_bytes([low, middle, high, 0]) >> 3;
        at += 3 + if low >> 1 & 3 == REPEATED_BYTE { 1 } else { u64::from(size) };
        if low & 1 != 0 {
            let stored_len = at - start + if header.has_check { 4 } else { 0 };
            // A frame that is said to be empty is left out, so it must be.
            return Ok((len > 0 || at == start + header_len + 3).then_some((stored_len, len)));
        }
    }
    Ok(None)
}

fn seek_table(file: &Bytes) -> Result<Option<Index>> {
    const FOOTER: u64 = 9;
    let footer_at = file.len().saturating_sub(FOOTER);
    let footer: [u8; FOOTER as usize] = read_few(file, footer_at)?;
    if footer.le32(5)? != 0x8F92_EAB1 {
        return Ok(None);
    }
    let entry_len = if footer[4] & 0x80 != 0 { 12 } else { 8 };
    let len = 8 + entry_len * SEGMENTS.check(footer.le32(0)?)?;
    let Some(table_at) = footer_at.checked_sub(len as u64) else { return Ok(None) };
    let table = file.read_vec(table_at, len)?;
    let (mut index, mut at) = (Index::new("zstd seek table", Some(&codec::ZSTD)), 0);
    let mut hashes = Vec::new();
    for entry in table[8..].chunks_exact(entry_len) {
        let (stored_len, len) = (entry.le32(0)?.into(), entry.le32(4)?.into());
        // A frame that is said to be empty is left out, so it must be.
        if len == 0 && !gives(&ZSTD, file.slice(at, stored_len), 0, 1) {
            return Ok(None);
        }
        index.push(at, stored_len, len)?;
        hashes.extend(entry.le32(8).ok().filter(|_| len > 0).map(|hash| (at, hash)));
        at += stored_len;
    }
    // The table may be that of only the last of several files end to end.
    let is_whole = at == table_at && skippable_frame(&table) == Some(len as u64 + FOOTER);
    if let Some((first, _)) = hashes.first().filter(|_| is_whole)
        && read_few::<1>(file, first + FLAGS_AT)?[0] & HAS_CHECK == 0
    {
        let file = file.clone();
        index.quick = None;
        index.wrap = Some(Box::new(move |frame| {
            with_check(&file, frame, hashes[hashes.partition_point(|(at, _)| *at < frame.at)].1)
        }));
    }
    Ok(is_whole.then_some(index))
}

/// The table's hash is the very one that may end a frame. Put there, libzstd tests it.
fn with_check(file: &Bytes, frame: &Segment, hash: u32) -> Result<Bytes> {
    let mut head: [u8; FLAGS_AT as usize + 1] = read_few(file, frame.at)?;
    let (frame, head_len) = (file.slice(frame.at, frame.stored_len), head.len() as u64);
    if head[FLAGS_AT as usize] & HAS_CHECK != 0 {
        return Ok(frame);
    }
    head[FLAGS_AT as usize] |= HAS_CHECK;
    let mut checked = Extents::default();
    checked.push(Bytes::from_memory(head.into(), file.cache()))?;
    checked.push(frame.slice(head_len, frame.len().saturating_sub(head_len)))?;
    checked.push(Bytes::from_memory(hash.to_le_bytes().into(), file.cache()))?;
    Ok(checked.finish(file.cache()))
}

impl Member for Decoder<'static, Feed> {
    fn feed(&self) -> &Feed {
        self.get_ref()
    }

    fn into_feed(self: Box<Self>) -> Feed {
        self.finish()
    }
}
