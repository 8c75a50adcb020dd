//! xz: streams of blocks, each stream with an index at its end.

use std::io::{self, BufRead, Read};

use crc_fast::crc32_iso_hdlc as crc32;
use liblzma::stream::{Action, Error as LzmaError, Status, Stream, TELL_UNSUPPORTED_CHECK};

use super::feed::Feed;
use super::members::{Header, Index, Member, Scheme, WINDOW, begins_with, head_at};
use crate::bytes::{Bytes, Extents, Fields, SEGMENTS, Segment};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::audit::checksum_holds;

pub(super) static XZ: Scheme = Scheme {
    name: "xz",
    magic: MAGIC,
    header,
    begin: |feed| {
        let memory = WINDOW.max as u64 + (1 << 20);
        let stream = Stream::new_stream_decoder(memory, TELL_UNSUPPORTED_CHECK);
        let stream = stream.map_err(|error| corrupt!("no decoder: {error}"))?;
        Ok(Box::new(XzStream { feed, stream, has_ended: false }))
    },
    index: |file| index(file).map(Some),
    always_has_index: true,
    has_skippable_frames: false,
    better: "xz -T0 --block-size=1MiB",
};

const MAGIC: &[u8] = b"\xFD7zXZ\0";
/// The length of a stream's header, and of its footer.
const EDGE: u64 = 12;
const FLAGS_AT: usize = 6;
const LZMA2: u64 = 0x21;

fn header(head: &[u8]) -> Result<Option<Header>> {
    if !begins_with(head, MAGIC)? {
        return Ok(None);
    }
    let has_check = match head.u8_at(FLAGS_AT + 1)? & 0x0F {
        0 => false,
        1 | 4 | 10 => true,
        kind => return Err(unsupported!("xz check of unknown kind {kind}")),
    };
    let window = WINDOW.check(dictionary(&head[head.len().min(EDGE as usize)..]).unwrap_or(0))?;
    Ok(Some(Header { window: window + (64 << 10), has_check }))
}

/// What the header of a block asks for, if it is sound.
fn dictionary(block: &[u8]) -> Option<u64> {
    let (fields, crc) = block.split_at_checked(4 * usize::from(*block.first()?))?;
    let (flags, mut rest) =
        fields.get(1..)?.split_first().filter(|_| crc.le32(0).ok() == Some(crc32(fields)))?;
    for _ in 0..(flags >> 6).count_ones() {
        number(&mut rest).ok()?;
    }
    loop {
        let (filter, len) = (number(&mut rest).ok()?, number(&mut rest).ok()?);
        let properties = rest.split_off(..usize::try_from(len).ok()?)?;
        if filter == LZMA2 {
            let bits = u64::from(properties.first()? & 0x3F);
            return Some((2 | bits & 1) << (bits / 2 + 11));
        }
    }
}

/// Seven bits to a byte, the lowest first.
fn number(input: &mut impl Read) -> Result<u64> {
    let mut number = 0;
    for shift in (0..63).step_by(7) {
        let mut byte = [0];
        input.read_exact(&mut byte).map_err(|_| corrupt!("corrupt index: it ends in a number"))?;
        number |= u64::from(byte[0] & 0x7F) << shift;
        if byte[0] < 0x80 {
            return Ok(number);
        }
    }
    Err(corrupt!("corrupt index: a number is too long"))
}

fn put_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// One stream: where it starts, and each block's unpadded and decoded length.
struct Part {
    start: u64,
    blocks: Vec<(u64, u64)>,
}

fn index(file: &Bytes) -> Result<Index> {
    let (mut parts, mut count, mut end) = (Vec::new(), 0, end_of_last_stream(file)?);
    while end > 0 {
        let part = read_part(file, end)?;
        count = SEGMENTS.check(count + part.blocks.len() + 1)?;
        end = before_padding(file, part.start)?;
        parts.push(part);
    }
    let mut index = Index::new("xz blocks", None);
    for part in parts.iter().rev() {
        let mut at = part.start + EDGE;
        for &(unpadded, len) in &part.blocks {
            index.push(at, unpadded, len)?;
            at += unpadded.next_multiple_of(4);
        }
    }
    let (file, starts) = (file.clone(), Vec::from_iter(parts.iter().map(|part| part.start)));
    index.wrap = Some(Box::new(move |block| {
        as_stream(&file, starts[starts.partition_point(|start| *start > block.at)], block)
    }));
    Ok(index)
}

/// A signature or the padding of a device may follow it.
fn end_of_last_stream(file: &Bytes) -> Result<u64> {
    const TRAILING: u64 = 64 << 10;
    let in_fours = file.len() / 4 * 4;
    // The odd bytes may be all that is left of a further stream.
    let odd = head_at(file, in_fours, 3)?;
    let end = before_padding(file, in_fours)?;
    if footer(&head_at(file, end.saturating_sub(EDGE), EDGE as usize)?).is_some() {
        return begins_with(&odd, MAGIC).map(|_| end);
    }
    let from = end.saturating_sub(TRAILING);
    let tail = head_at(file, from, (end - from) as usize)?;
    let found = (0..tail.len()).step_by(4).rfind(|at| footer(&tail[*at..]).is_some());
    // Not if what follows is the start of a stream that has been cut.
    let is_last = |at: &usize| {
        let after = tail[at + EDGE as usize..].iter().skip_while(|byte| **byte == 0);
        !after.zip(MAGIC).all(|(found, magic)| found == magic)
    };
    let missing = || corrupt!("truncated: the xz file does not end with a footer and an index");
    found.filter(is_last).map(|at| from + at as u64 + EDGE).ok_or_else(missing)
}

/// Where the zeros begin that end at `end`, in fours.
fn before_padding(file: &Bytes, mut end: u64) -> Result<u64> {
    while end >= 4 {
        let from = end.saturating_sub(4096);
        let words = file.read_vec(from, (end - from) as usize)?;
        match words.as_chunks::<4>().0.iter().rposition(|word| *word != [0; 4]) {
            Some(last) => return Ok(from + 4 * last as u64 + 4),
            None => end = from,
        }
    }
    Ok(end)
}

/// The length of the index that the footer at the start of `bytes` states, if it is one.
fn footer(bytes: &[u8]) -> Option<u64> {
    let is_sound =
        bytes.get(10..12)? == b"YZ" && checksum_holds(bytes.le32(0).ok()?, crc32(&bytes[4..10]));
    bytes.le32(4).ok().filter(|_| is_sound).map(|words| 4 * (u64::from(words) + 1))
}

fn read_part(file: &Bytes, end: u64) -> Result<Part> {
    let damaged = |what| corrupt!("corrupt xz stream that ends at byte {end}: {what}");
    let footer_at = end.checked_sub(EDGE).ok_or_else(|| damaged("it is too short"))?;
    let foot: [u8; EDGE as usize] = file.read_struct(footer_at)?;
    let len = footer(&foot).ok_or_else(|| damaged("it has no footer"))?;
    let index_at = footer_at.checked_sub(len).ok_or_else(|| damaged("its index is too long"))?;
    // A record has at most 18 bytes.
    SEGMENTS.check(len / 18)?;
    let index = file.read_vec(index_at, len as usize)?;
    let (mut records, crc) = index.split_at(index.len() - 4);
    if !checksum_holds(crc.le32(0)?, crc32(records)) || records.split_off_first() != Some(&0) {
        return Err(damaged("its index fails its checksum"));
    }
    let (mut blocks, mut start) = (Vec::new(), index_at.checked_sub(EDGE));
    for _ in 0..SEGMENTS.check(number(&mut records)?)? {
        let (unpadded, len) = (number(&mut records)?, number(&mut records)?);
        start = start.and_then(|start| start.checked_sub(unpadded.next_multiple_of(4)));
        blocks.push((unpadded, len));
    }
    let start = start.ok_or_else(|| damaged("its blocks pass the start of the file"))?;
    let head = head_at(file, start, 2 * EDGE as usize + 1024)?;
    if header(&head)?.is_none() || head.get(FLAGS_AT..FLAGS_AT + 2) != Some(&foot[8..10]) {
        return Err(damaged("its header is not where its index says"));
    }
    Ok(Part { start, blocks })
}

/// A stream of `block` alone. So liblzma tests its sizes and its check, and says when it has.
fn as_stream(file: &Bytes, stream_at: u64, block: &Segment) -> Result<Bytes> {
    let mut tail = vec![0, 1];
    put_number(block.stored_len, &mut tail);
    put_number(block.len, &mut tail);
    tail.resize(tail.len().next_multiple_of(4), 0);
    tail.extend(crc32(&tail).to_le_bytes());
    let flags: [u8; 2] = file.read_struct(stream_at + FLAGS_AT as u64)?;
    let fields = [&(tail.len() as u32 / 4 - 1).to_le_bytes()[..], &flags].concat();
    tail.extend(crc32(&fields).to_le_bytes().iter().chain(&fields).chain(b"YZ"));
    let mut stream = Extents::default();
    stream.push(file.slice(stream_at, EDGE))?;
    stream.push(file.slice(block.at, block.stored_len.next_multiple_of(4)))?;
    stream.push(Bytes::from_memory(tail, file.cache()))?;
    Ok(stream.finish(file.cache()))
}

struct XzStream {
    feed: Feed,
    stream: Stream,
    has_ended: bool,
}

impl Read for XzStream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let before = self.stream.total_out();
        while !self.has_ended && self.stream.total_out() == before {
            let used = self.stream.total_in();
            match self.stream.process(self.feed.fill_buf()?, out, Action::Run) {
                Ok(Status::MemNeeded) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(status) => self.has_ended = status == Status::StreamEnd,
                Err(LzmaError::MemLimit) => _ = WINDOW.check(usize::MAX)?,
                Err(error) => return Err(io::Error::other(error)),
            }
            self.feed.consume((self.stream.total_in() - used) as usize);
        }
        Ok((self.stream.total_out() - before) as usize)
    }
}

impl Member for XzStream {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn into_feed(self: Box<Self>) -> Feed {
        self.feed
    }
}
