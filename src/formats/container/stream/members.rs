//! Members end to end: gzip's, or the frames or streams of the other formats.

use std::io::{self, Read};

use super::feed::Feed;
use crate::bytes::{Bytes, Decoder, Fields, Segment, Unpacker};
use crate::error::{Error, Result, corrupt};
use crate::limits::Limit;

pub(super) const WINDOW: Limit = Limit::new("bytes in the window of a compressed stream", 1 << 30);

/// Without an index, a segment ends with the first member that brings it to this size.
const LEAST_SEGMENT: u64 = 1 << 20;

/// Every header fits in this.
pub(super) const HEAD: usize = 1024;

/// One of the formats.
pub(super) struct Scheme {
    pub name: &'static str,
    pub magic: &'static [u8],
    /// What the member that begins with these bytes says of itself, if one does.
    pub header: fn(&[u8]) -> Result<Option<Header>>,
    pub begin: fn(Feed) -> Result<Box<dyn Member>>,
    /// Finds the segments without decoding them, if that can be done.
    pub index: fn(&Bytes) -> Result<Option<Index>>,
    pub always_has_index: bool,
    pub has_skippable_frames: bool,
    /// A command that writes a stream which can be entered anywhere.
    pub better: &'static str,
}

impl Scheme {
    /// Fails if `head`, which begins no member, is so like a header that it must have been one.
    fn check_is_foreign(&self, head: &[u8]) -> Result<()> {
        let skippable = self.has_skippable_frames.then_some(&b"\x50\x2A\x4D\x18"[..]);
        for magic in skippable.into_iter().chain([self.magic]) {
            let alike = head.iter().zip(magic).filter(|(found, magic)| found == magic).count();
            if begins_with(head, magic)? || alike + 1 == magic.len() {
                return Err(corrupt!("corrupt stream (the header of a later member is damaged)"));
            }
        }
        Ok(())
    }
}

pub(super) struct Header {
    pub window: usize,
    pub has_check: bool,
}

pub(super) type Wrap = Box<dyn Fn(&Segment) -> Result<Bytes> + Send + Sync>;

pub(super) struct Index {
    /// What it is, for `zimg info`.
    pub kind: &'static str,
    /// Empty ones are left out.
    pub segments: Vec<Segment>,
    /// Decodes a small segment so quickly that it is not worth spilling.
    pub quick: Option<&'static dyn Decoder>,
    /// Makes a member of a segment that is not one by itself.
    pub wrap: Option<Wrap>,
    /// Whether the only check is at the end of the file.
    pub has_one_check: bool,
}

impl Index {
    pub fn new(kind: &'static str, quick: Option<&'static dyn Decoder>) -> Self {
        Self { kind, segments: Vec::new(), quick, wrap: None, has_one_check: false }
    }

    pub fn len(&self) -> u64 {
        self.segments.last().map_or(0, Segment::end)
    }

    pub fn push(&mut self, at: u64, stored_len: u64, len: u64) -> Result<()> {
        let start = self.len();
        if len >= Segment::UNKNOWN - start {
            return Err(corrupt!("the stated sizes add up to more than any file has"));
        }
        self.segments.extend((len > 0).then_some(Segment { at, stored_len, start, len }));
        crate::bytes::SEGMENTS.check(self.segments.len()).map(drop)
    }

    /// No checksum covers the sizes that members state, and a wrong one would shift all that
    /// follows. Writers cut evenly, so a size that alone is odd is put to the test.
    pub fn has_credible_sizes(&self, scheme: &'static Scheme, file: &Bytes) -> bool {
        const WORTH_TESTING: u64 = 8 << 20;
        let all_but_last = &self.segments[..self.segments.len().saturating_sub(1)];
        let [first, second, third, ..] = all_but_last else { return true };
        let usual = if first.len == second.len { first.len } else { third.len };
        let mut odd = all_but_last.iter().filter(|segment| segment.len != usual);
        match (odd.next(), odd.next()) {
            (Some(odd), None) if usual <= WORTH_TESTING => {
                gives(scheme, file.slice(odd.at, odd.stored_len), odd.len, usual + 1)
            }
            _ => true,
        }
    }
}

/// Whether `members` decode to `len` bytes, as far as the first `most` can tell.
pub(super) fn gives(scheme: &'static Scheme, members: Bytes, len: u64, most: u64) -> bool {
    let made = Members::all(scheme, members).unpack(&mut vec![0; most as usize]);
    made.is_ok_and(|made| made as u64 == len.min(most))
}

/// Gives one member's bytes, and 0 only once it has ended well.
pub(super) trait Member: Read + Send {
    fn feed(&self) -> &Feed;

    fn into_feed(self: Box<Self>) -> Feed;

    fn fork(&mut self) -> Option<Box<dyn Member>> {
        None
    }
}

/// The whole length of the skippable frame that begins with `head`, if one does.
pub(super) fn skippable_frame(head: &[u8]) -> Option<u64> {
    let is_skippable = head.le32(0).ok()? & !0xF == 0x184D_2A50;
    Some(8 + u64::from(head.le32(4).ok().filter(|_| is_skippable)?))
}

pub(super) struct Members {
    scheme: &'static Scheme,
    /// Exactly one of these two, but for after the last member.
    member: Option<Box<dyn Member>>,
    between: Option<Feed>,
    /// Once so much has been made, no further member is begun.
    enough: u64,
    made: u64,
    was_checked: bool,
    is_cut: bool,
    ignored_from: Option<u64>,
}

impl Members {
    /// All the members of `bytes`.
    pub fn all(scheme: &'static Scheme, bytes: Bytes) -> Self {
        let between = Some(Feed::new(bytes, 0));
        Self {
            scheme,
            member: None,
            between,
            enough: u64::MAX,
            made: 0,
            was_checked: true,
            is_cut: false,
            ignored_from: None,
        }
    }

    /// Those of the unindexed segment at `at`.
    pub fn from(scheme: &'static Scheme, file: &Bytes, at: u64) -> Self {
        let between = Some(Feed::new(file.clone(), at));
        Self { between, enough: LEAST_SEGMENT, ..Self::all(scheme, file.clone()) }
    }

    /// Bytes that begin no member end the stream, as they do for gzip(1).
    fn begin_member(&mut self, mut feed: Feed) -> Result<()> {
        while self.scheme.has_skippable_frames
            && let Some(len) = skippable_frame(feed.peek(8)?)
        {
            if !feed.skip(len) {
                return Err(self.cut());
            }
        }
        let head = feed.peek(HEAD)?;
        let header = match (self.scheme.header)(head) {
            Ok(None) => self.scheme.check_is_foreign(head).map(|()| None),
            header => header,
        };
        match header {
            // A header that the end of the file cuts short.
            Err(_) if head.len() < 18 => return Err(self.cut()),
            Err(error) => return Err(error),
            Ok(None) if head.iter().all(|byte| *byte == 0) => {}
            Ok(None) => self.ignored_from = Some(feed.position()),
            Ok(Some(_)) if self.made >= self.enough => self.between = Some(feed),
            Ok(Some(header)) => {
                self.was_checked &= header.has_check;
                self.member = Some((self.scheme.begin)(feed)?);
            }
        }
        Ok(())
    }

    fn cut(&mut self) -> Error {
        self.is_cut = true;
        corrupt!("truncated: the file ends in the middle of it")
    }

    fn explain(&mut self, error: io::Error) -> Error {
        match error.downcast::<Error>() {
            Ok(own) => own,
            Err(_) if self.member.as_ref().is_some_and(|member| member.feed().has_run_dry) => {
                self.cut()
            }
            Err(error) => corrupt!("corrupt stream ({error})"),
        }
    }
}

impl Unpacker for Members {
    fn unpack(&mut self, out: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        if let Some(feed) = self.between.take_if(|_| self.made < self.enough) {
            self.begin_member(feed)?;
        }
        while filled < out.len()
            && let Some(member) = &mut self.member
        {
            let len = member.read(&mut out[filled..]).map_err(|error| self.explain(error))?;
            (filled, self.made) = (filled + len, self.made + len as u64);
            if let Some(ended) = self.member.take_if(|_| len == 0) {
                self.begin_member(ended.into_feed())?;
            }
        }
        Ok(filled)
    }

    fn is_cut(&self) -> bool {
        self.is_cut
    }

    fn was_checked(&self) -> bool {
        self.was_checked
    }

    fn next_at(&self) -> Option<u64> {
        self.between.as_ref().map(Feed::position)
    }

    fn ignored_from(&self) -> Option<u64> {
        self.ignored_from
    }

    fn fork(&mut self) -> Option<Box<dyn Unpacker>> {
        let member = Some(self.member.as_mut()?.fork()?);
        Some(Box::new(Self { member, between: None, ..*self }))
    }
}

/// Whether `head` begins with `magic`. A file that ends within the magic is an error.
pub(super) fn begins_with(head: &[u8], magic: &[u8]) -> Result<bool> {
    if !head.is_empty() && head.len() < magic.len() && magic.starts_with(head) {
        return Err(corrupt!("truncated: the file ends in a header"));
    }
    Ok(head.starts_with(magic))
}

/// Reads a little from a place far from the last, without bringing its page into the cache.
pub(super) fn read_few<const N: usize>(file: &Bytes, at: u64) -> Result<[u8; N]> {
    let mut few = [0; N];
    file.read_at(at, &mut few).map(|()| few)
}

/// The bytes at `at` in which a header may lie.
pub(super) fn head_at(file: &Bytes, at: u64, len: usize) -> Result<Vec<u8>> {
    let head = file.slice(at, len as u64).cut()?;
    let mut data = vec![0; head.len() as usize];
    head.read_at(0, &mut data).map(|()| data)
}

/// How a frame lies in the file: its stored length, and its decoded length.
pub(super) type Measure = fn(&Bytes, u64, &mut usize) -> Result<Option<(u64, u64)>>;

/// An index of frames that all state their size. `measure` counts down the reads that it may make.
pub(super) fn walk_frames(
    file: &Bytes,
    mut index: Index,
    measure: Measure,
) -> Result<Option<Index>> {
    /// Past this many, a pass in the background serves better than a longer wait for the mount.
    const READS: usize = 1 << 16;
    let (mut at, mut reads) = (0, READS);
    while at < file.len() && reads > 0 {
        reads -= 1;
        at += match skippable_frame(&head_at(file, at, 8)?) {
            Some(len) => len,
            None => {
                let Some((stored_len, len)) = measure(file, at, &mut reads)? else {
                    return Ok(None);
                };
                index.push(at, stored_len, len).map(|()| stored_len)?
            }
        };
    }
    Ok((at == file.len()).then_some(index))
}
