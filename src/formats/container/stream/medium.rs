//! The decoded bytes of a stream, by the quickest way that its shape allows.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use super::members::{Index, Members, Scheme, Wrap};
use crate::bytes::{
    Block, Bytes, Decoder, Map, Packing, Provisional, Run, Segment, Stream, Unpacker,
};
use crate::error::Result;

/// Up to this size, a segment of a quick codec is an ordinary block.
const SMALL: u64 = 1 << 20;

pub(super) enum Medium {
    Blocks(Arc<Blocks>),
    Stream(Stream),
}

impl Medium {
    pub fn new(
        file: &Bytes,
        scheme: &'static Scheme,
        index: Option<Index>,
        window: usize,
        threads: usize,
    ) -> Result<Self> {
        let (file, cache) = (file.clone(), file.cache());
        let Some(Index { segments, quick, wrap, has_one_check, .. }) = index else {
            let packed = Packed { file, scheme, window, wrap: None };
            return Stream::new(packed, None, threads, cache).map(Self::Stream);
        };
        let largest = segments.iter().map(|segment| segment.len).max().unwrap_or(0);
        if let Some(decoder) = quick.filter(|_| largest <= SMALL) {
            let (was_read, outcome) = Default::default();
            let blocks = Arc::new(Blocks { file, scheme, segments, decoder, was_read, outcome });
            if has_one_check {
                cache.unpacking.add_provisional(Arc::downgrade(&blocks) as Weak<Blocks>);
            }
            return Ok(Self::Blocks(blocks));
        }
        // A window is touched only as far as its segment is long.
        let window = window.min(usize::try_from(largest + SMALL).unwrap_or(window));
        Stream::new(Packed { file, scheme, window, wrap }, Some(segments), threads, cache)
            .map(Self::Stream)
    }

    pub fn bytes(&self) -> Bytes {
        match self {
            Self::Blocks(blocks) => {
                let len = blocks.segments.last().map_or(0, Segment::end);
                Bytes::from_map(blocks.clone(), len, blocks.file.cache())
            }
            Self::Stream(stream) => stream.bytes(),
        }
    }

    /// Shows `visit` the length of each stretch, and whether a checksum has vouched for it.
    pub fn check_all(&self, mut visit: impl FnMut(u64, Result<bool>)) {
        match self {
            Self::Blocks(blocks) => {
                let outcome = blocks.decode_in_order(|len| visit(len, Ok(true)));
                visit(0, outcome);
            }
            Self::Stream(stream) => stream.check_all(visit),
        }
    }
}

pub(super) struct Blocks {
    file: Bytes,
    scheme: &'static Scheme,
    segments: Vec<Segment>,
    decoder: &'static dyn Decoder,
    was_read: AtomicBool,
    outcome: OnceLock<Result<()>>,
}

impl Blocks {
    /// Reads the file as if it had no index.
    fn decode_in_order(&self, mut advance: impl FnMut(u64)) -> Result<bool> {
        let (mut members, mut buffer) =
            (Members::all(self.scheme, self.file.clone()), vec![0; 128 << 10]);
        loop {
            match members.unpack(&mut buffer)? {
                0 => return Ok(members.was_checked()),
                len => advance(len as u64),
            }
        }
    }
}

impl Map for Arc<Blocks> {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        self.was_read.store(true, Ordering::Relaxed);
        let Segment { at, stored_len, start, len } =
            self.segments[self.segments.partition_point(|segment| segment.end() <= offset)];
        Ok(Block { below: &self.file, at, stored_len, len, decoder: self.decoder }
            .run_from(offset - start))
    }
}

impl Provisional for Blocks {
    fn settle(&self) -> Result<()> {
        match self.was_read.load(Ordering::Relaxed) {
            true => self.outcome.get_or_init(|| self.decode_in_order(drop).map(drop)).clone(),
            false => Ok(()),
        }
    }
}

struct Packed {
    file: Bytes,
    scheme: &'static Scheme,
    window: usize,
    wrap: Option<Wrap>,
}

impl Packing for Packed {
    fn name(&self) -> &'static str {
        self.scheme.name
    }

    fn window(&self) -> usize {
        self.window
    }

    fn start(&self, segment: &Segment) -> Result<Box<dyn Unpacker>> {
        Ok(Box::new(match &self.wrap {
            _ if segment.stored_len == Segment::UNKNOWN => {
                Members::from(self.scheme, &self.file, segment.at)
            }
            Some(wrap) => Members::all(self.scheme, wrap(segment)?),
            None => Members::all(self.scheme, self.file.slice(segment.at, segment.stored_len)),
        }))
    }
}
