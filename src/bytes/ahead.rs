//! Decoding ahead of sequential readers, on worker threads.
//!
//! A *stream* is a series of reads of one file, each near the end of those before it. Once a
//! stream has proved itself, workers take turns to map its next stretch and decode the blocks there
//! into the cache. Random reads never form a stream, and so start no work.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Condvar;

use super::counters::BusyLock;
use super::input::Input;
use super::map::{Block, Bytes, Place};
use super::read::WIDE_READ;
use crate::error::{Result, contain_panic};

/// How many streams are followed at once.
const STREAMS: usize = 32;

/// The kernel's read-ahead has several reads in flight, which arrive out of order by up to this.
const DISORDER: u64 = 2 << 20;

/// A stream proves itself by this many bytes: more than the kernel fetches around one random read.
const PROOF: u64 = 512 << 10;

/// How far ahead small blocks are decoded. Further, and they leave the processor's cache unread.
const LEAD: u64 = 4 << 20;

/// A worker's turn covers at least this much, so that taking turns costs little.
const TURN: u64 = 256 << 10;

/// The kernel has this many wide reads in flight. They keep as many cores busy with small blocks.
const WIDE_READS_AT_ONCE: usize = 4;

pub(crate) struct DecodeAhead {
    shared: Arc<Shared>,
}

struct Shared {
    workers: usize,
    state: BusyLock<State>,
    work_waits: Condvar,
}

#[derive(Default)]
struct State {
    /// The most recently read first.
    streams: VecDeque<Stream>,
    next_id: u64,
    workers_started: bool,
    closed: bool,
}

#[derive(Clone)]
struct Stream {
    id: u64,
    bytes: Bytes,
    /// Where the furthest read ended.
    position: u64,
    /// The bytes read so far.
    read: u64,
    /// Workers have dealt with everything before this.
    frontier: u64,
    /// The size of the blocks at the frontier.
    block_len: u64,
    /// Blocks up to this size are left to the reads.
    left_to_reads: u64,
    being_mapped: bool,
}

impl Stream {
    /// A stream that is read with gaps is not sequential, however near its reads are.
    fn continues_at(&self, bytes: &Bytes, offset: u64) -> bool {
        let slack = if self.read < PROOF { self.read.min(PROOF / 2) / 2 } else { DISORDER };
        self.bytes.is_same(bytes) && offset.abs_diff(self.position) <= slack
    }

    fn wants_work(&self, workers: usize, share_of_cache: u64) -> bool {
        let lead = LEAD.min(self.read).max(self.block_len * workers as u64).min(share_of_cache);
        self.read >= PROOF
            && !self.being_mapped
            && self.frontier < self.bytes.len
            && self.frontier + self.block_len.max(TURN) <= self.position + lead
    }
}

impl DecodeAhead {
    pub fn new(workers: usize) -> Self {
        let shared = Shared { workers, state: BusyLock::default(), work_waits: Condvar::new() };
        Self { shared: Arc::new(shared) }
    }

    /// Notes that `len` bytes from `offset` of `bytes` are about to be read.
    pub fn note_read(&self, bytes: &Bytes, offset: u64, len: u64) {
        let mut state = self.shared.state.lock();
        let found = state.streams.iter().position(|stream| stream.continues_at(bytes, offset));
        let mut stream = found.and_then(|index| state.streams.remove(index)).unwrap_or_else(|| {
            state.next_id += 1;
            Stream {
                id: state.next_id,
                bytes: bytes.clone(),
                position: 0,
                read: 0,
                frontier: 0,
                block_len: 0,
                left_to_reads: 0,
                being_mapped: false,
            }
        });
        if len >= WIDE_READ && self.shared.workers <= WIDE_READS_AT_ONCE {
            stream.left_to_reads = WIDE_READ;
        }
        stream.read += len;
        stream.position = stream.position.max(offset + len);
        stream.frontier = stream.frontier.max(stream.position);
        let proven = stream.read >= PROOF;
        if stream.position < bytes.len {
            state.streams.truncate(STREAMS - 1);
            state.streams.push_front(stream);
        }
        if proven && self.shared.next_stream(&mut state).is_some() {
            if !std::mem::replace(&mut state.workers_started, true) {
                self.start_workers();
            }
            self.shared.work_waits.notify_one();
        }
    }

    /// As [`note_read`](Self::note_read), for a reader that will go on to the next files. Where
    /// files share blocks, the stream is then followed in the layer that has those blocks.
    pub fn note_read_beneath(&self, bytes: &Bytes, offset: u64, len: u64) {
        if let Some((layer, at)) = bytes.encoded_layer(offset) {
            self.note_read(&layer, at, len);
        }
    }

    /// Lets go of the files that were being followed.
    pub fn forget_streams(&self) {
        let _forgotten = std::mem::take(&mut self.shared.state.lock().streams);
    }

    fn start_workers(&self) {
        for _ in 0..self.shared.workers {
            let shared = self.shared.clone();
            if let Err(error) =
                std::thread::Builder::new().name("ahead".into()).spawn(move || shared.work())
            {
                tracing::warn!("cannot start a worker thread: {error}");
            }
        }
    }
}

impl Drop for DecodeAhead {
    fn drop(&mut self) {
        self.shared.state.lock().closed = true;
        self.shared.work_waits.notify_all();
    }
}

impl Shared {
    fn next_stream<'a>(&self, state: &'a mut State) -> Option<&'a mut Stream> {
        let capacity = state.streams.front()?.bytes.cache().capacity() as u64;
        // Only the recent streams can be live, and they share the cache with what they have read.
        let recent = || state.streams.iter().take(STREAMS / 4);
        let share =
            capacity / 2 / recent().filter(|stream| stream.read >= PROOF).count().max(1) as u64;
        let index = recent().position(|stream| stream.wants_work(self.workers, share))?;
        state.streams.get_mut(index)
    }

    fn work(&self) {
        while let Some(stream) = self.wait_for_turn() {
            // Errors are left for the reader to meet.
            let turn = contain_panic(|| Turn::map(&stream)).unwrap_or_else(|_| Turn::skip(&stream));
            self.pass_turn_on(stream.id, &turn);
            let _ = contain_panic(|| turn.decode());
        }
    }

    fn wait_for_turn(&self) -> Option<Stream> {
        let mut state = self.state.lock();
        while !state.closed {
            if let Some(stream) = self.next_stream(&mut state) {
                stream.being_mapped = true;
                return Some(stream.clone());
            }
            self.work_waits.wait(&mut state);
        }
        None
    }

    fn pass_turn_on(&self, id: u64, turn: &Turn) {
        let mut state = self.state.lock();
        if let Some(stream) = state.streams.iter_mut().find(|stream| stream.id == id) {
            stream.being_mapped = false;
            stream.frontier = stream.frontier.max(turn.end);
            stream.block_len = turn.block_len;
        }
        if self.next_stream(&mut state).is_some() {
            self.work_waits.notify_one();
        }
    }
}

/// The blocks of one stretch of a stream.
struct Turn<'a> {
    /// Those that are not in the cache yet.
    blocks: Vec<Block<'a>>,
    end: u64,
    /// The size of the largest that is worth decoding ahead.
    block_len: u64,
}

impl<'a> Turn<'a> {
    fn map(stream: &'a Stream) -> Result<Self> {
        let (bytes, from) = (&stream.bytes, stream.frontier);
        let (cache, mut to_decode) = (bytes.cache(), 0);
        let mut turn = Self { blocks: Vec::new(), end: from, block_len: 0 };
        while turn.end < bytes.len && turn.end - from < TURN && to_decode < TURN {
            let piece = bytes.piece_at(turn.end, cache.capacity() as u64 / 4)?;
            turn.end += piece.len;
            let Place::Block(block, _) = piece.place else { continue };
            for block in std::iter::successors(Some(block), Block::beneath) {
                if block.decoder.is_cheap()
                    || block.len <= stream.left_to_reads
                    || cache.is_large(block.len as usize)
                {
                    continue;
                }
                turn.block_len = turn.block_len.max(block.len);
                if !cache.knows(&block.key()) {
                    to_decode += block.len;
                    turn.blocks.push(block);
                }
            }
        }
        if turn.block_len == 0 {
            turn.end = turn.end.max(Self::skip(stream).end);
        }
        Ok(turn)
    }

    /// Where there is nothing to decode, there is no call to look again soon.
    fn skip(stream: &Stream) -> Self {
        Self { blocks: Vec::new(), end: stream.frontier + LEAD, block_len: 0 }
    }

    fn decode(&self) -> Result<()> {
        let mut input = Input::default();
        input.wanted_after = self.blocks.iter().map(|block| block.len).sum();
        for block in &self.blocks {
            input.wanted_after -= block.len;
            block.decode_ahead(&mut input)?;
        }
        Ok(())
    }
}
