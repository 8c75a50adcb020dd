//! A stream as [`Bytes`].

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use super::engine::{Engine, Guard};
use super::packing::{Packing, Segment};
use super::progress::{PIECE, Slot, Verdict, release_point};
use super::schedule::Schedule;
use crate::bytes::cache::Cache;
use crate::bytes::codec;
use crate::bytes::map::{Block, Bytes, Decoder, Map, Run};
use crate::bytes::storage::Growing;
use crate::bytes::unpacking::Provisional;
use crate::error::{Error, Result, corrupt};

/// How far ahead of a reader segments are decoded, beyond one for each thread.
const LEAD: u64 = 8 << 20;

#[derive(Clone)]
pub(crate) struct Stream(Arc<Reader>);

struct Reader {
    engine: Arc<Engine>,
    is_indexed: bool,
    /// The segment after the last one that was read to its end.
    expected: AtomicUsize,
    /// How many segments readers have had to wait for.
    misses: AtomicUsize,
}

impl Stream {
    /// Without an `index`, the segments are found by one pass from the file's start.
    pub fn new(
        packing: impl Packing,
        index: Option<Vec<Segment>>,
        threads: usize,
        cache: &Arc<Cache>,
    ) -> Result<Self> {
        let is_indexed = index.is_some();
        let segments = index.unwrap_or_else(|| vec![Segment::unindexed(0, 0)]);
        let may_serve_early = segments.iter().any(|segment| release_point(segment, 0) != u64::MAX);
        let engine = Arc::new_cyclic(|this| Engine {
            threads: threads.min(cache.budget.total() / packing.window().max(1)).max(1),
            packing: Box::new(packing),
            anchor: Bytes::from_memory(Vec::new(), cache),
            spill: cache.unpacking.spill(),
            schedule: Schedule { segments, ..Schedule::default() }.into(),
            work_waits: Default::default(),
            want_is_met: Default::default(),
            is_closed: false.into(),
            this: this.clone(),
        });
        let reader =
            Arc::new(Reader { engine, is_indexed, expected: usize::MAX.into(), misses: 0.into() });
        if may_serve_early {
            cache.unpacking.add_provisional(Arc::downgrade(&reader) as Weak<Reader>);
        }
        let stream = Self(reader);
        if !is_indexed && cache.unpacking.is_eager() {
            stream.run_on()?;
        }
        Ok(stream)
    }

    pub fn bytes(&self) -> Bytes {
        let cache = self.0.engine.cache();
        let len = self.lock().segments.last().map_or(0, Segment::end);
        match self.0.is_indexed {
            true => Bytes::from_map(self.clone(), len, cache),
            false => Bytes::from_growing(self.clone(), cache),
        }
    }

    /// Decodes all that has not been, and shows `visit` each segment's length and whether a checksum
    /// has vouched for it.
    pub fn check_all(&self, mut visit: impl FnMut(u64, Result<bool>)) {
        let (engine, mut index) = (&self.0.engine, 0);
        let mut schedule = self.lock();
        while index < schedule.segments.len() {
            self.decode_ahead(&mut schedule, index, engine.threads);
            let waited = engine.wait(&mut schedule, index, u64::MAX, None);
            let progress = schedule.progress(index);
            let outcome = match &progress.verdict {
                Verdict::Sound { was_checked } => Ok(*was_checked),
                Verdict::Cut(error) | Verdict::Damaged(error) => Err(error.clone()),
                Verdict::Pending => waited.map(|_| false),
            };
            visit(progress.reached, outcome);
            index += 1;
        }
    }

    fn lock(&self) -> Guard<'_> {
        self.0.engine.schedule.lock()
    }

    /// Has the next `count` segments after `index` decoded, or more if they are small.
    fn decode_ahead(&self, schedule: &mut Schedule, index: usize, count: usize) {
        if !self.0.is_indexed || schedule.has_lost {
            return;
        }
        let (segments, from) = (&schedule.segments, schedule.segments[index].end());
        let is_near = |next: &usize| next - index <= count || segments[*next].start - from < LEAD;
        let near = (index + 1..segments.len()).take(64).take_while(is_near);
        let is_pending =
            |next: &usize| schedule.progress.get(next).is_none_or(|of| of.is_pending());
        let new: Vec<_> =
            near.filter(|next| is_pending(next) && !schedule.ahead.contains(next)).collect();
        if !new.is_empty() {
            schedule.ahead.extend(new);
            // A reader that needs them will hear why there is no worker.
            let _ = self.0.engine.wake_workers(schedule);
        }
    }

    /// A reader that goes from one segment into the next will want those after it. In a mount, so
    /// may one that keeps missing.
    fn note_read(&self, schedule: &mut Schedule, index: usize, offset: u64) {
        let Reader { engine, expected, misses, .. } = &*self.0;
        if offset == 0 && expected.load(Ordering::Relaxed) == index {
            self.decode_ahead(schedule, index, engine.threads);
        } else if !schedule.progress.contains_key(&index) && engine.cache().unpacking.is_eager() {
            let earlier = misses.fetch_add(1, Ordering::Relaxed);
            let is_worth_it = earlier > 0 && schedule.segments[index].len > LEAD / 4;
            is_worth_it
                .then(|| self.decode_ahead(schedule, index, earlier.min(2 * engine.threads)));
        }
        if offset + PIECE >= schedule.segments[index].len {
            expected.store(index + 1, Ordering::Relaxed);
        }
    }

    /// Waits until the pass has found the byte before `end`, or has ended.
    fn pass_to(&self, schedule: &mut Guard, end: u64) -> Result<()> {
        while !has_passed(schedule, end) {
            let last = schedule.segments.len() - 1;
            let until = end - schedule.segments[last].start;
            self.0.engine.wait(schedule, last, until, None)?;
        }
        Ok(())
    }

    /// The segment that holds `offset`, with its length as far as that is known.
    fn locate(&self, schedule: &mut Guard, offset: u64) -> Result<(usize, Segment)> {
        self.pass_to(schedule, offset + 1)?;
        let index = schedule.segments.partition_point(|segment| segment.start <= offset) - 1;
        let end = schedule.segments[index].end().min(found(schedule));
        if offset >= end {
            let ends =
                || corrupt!("truncated: byte {offset} is needed, but the data ends at {end}");
            return Err(failure(schedule).unwrap_or_else(ends));
        }
        let segment = schedule.segments[index];
        Ok((index, Segment { len: end - segment.start, ..segment }))
    }
}

/// How many bytes are known to exist.
fn found(schedule: &Schedule) -> u64 {
    let last = schedule.segments.len().wrapping_sub(1);
    match schedule.segments.last() {
        Some(open) if open.len == Segment::UNKNOWN => {
            open.start + schedule.progress.get(&last).map_or(0, |progress| progress.reached)
        }
        closed => closed.map_or(0, Segment::end),
    }
}

fn has_passed(schedule: &Schedule, end: u64) -> bool {
    let is_open = schedule.segments.last().is_some_and(|last| last.len == Segment::UNKNOWN);
    !is_open || found(schedule) >= end || failure(schedule).is_some()
}

/// Why the pass has stopped short of the end, if it has.
fn failure(schedule: &Schedule) -> Option<Error> {
    match &schedule.progress.get(&schedule.segments.len().checked_sub(1)?)?.verdict {
        Verdict::Cut(error) | Verdict::Damaged(error) => Some(error.clone()),
        _ => None,
    }
}

impl Map for Stream {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let mut schedule = self.lock();
        let (index, segment) = self.locate(&mut schedule, offset)?;
        let inner = offset - segment.start;
        if let Some(progress) = schedule.progress.get(&index) {
            match (&progress.verdict, progress.slot(inner)) {
                (Verdict::Damaged(error), _) => return Err(error.clone()),
                (Verdict::Sound { .. }, Some((end, Slot::Zeros))) => {
                    // The last piece is left to `decode`, which notes that the reader goes on.
                    let end = end.min((segment.len - 1) / PIECE * PIECE);
                    if inner < end && inner >= PIECE {
                        return Ok(Run::Zeros { len: end - inner });
                    }
                }
                _ => {}
            }
        }
        let (skip, below) = (inner % PIECE, &self.0.engine.anchor);
        let len = PIECE.min(segment.len - (inner - skip));
        Ok(Block { below, at: offset - skip, stored_len: 0, len, decoder: self }.run_from(skip))
    }
}

impl Decoder for Stream {
    fn name(&self) -> &'static str {
        "stream"
    }

    fn decode(&self, at: u64, _stored: &[u8], out: &mut [u8]) -> Result<()> {
        let (engine, mut schedule) = (&self.0.engine, self.lock());
        let index = self.locate(&mut schedule, at)?.0;
        let segment = schedule.segments[index];
        let offset = at - segment.start;
        self.note_read(&mut schedule, index, offset);
        let packed =
            engine.wait(&mut schedule, index, release_point(&segment, offset), Some(offset))?;
        let progress = schedule.progress(index);
        match &progress.verdict {
            Verdict::Damaged(error) => return Err(error.clone()),
            Verdict::Sound { .. } => {}
            Verdict::Pending | Verdict::Cut(_) => progress.is_provisional = true,
        }
        let slot = progress.slot(offset);
        drop(schedule);
        match (slot, &engine.spill, packed) {
            (Some((_, Slot::Zeros)), ..) => out.fill(0),
            (Some((_, Slot::Spilled(place))), Some(spill), _) => {
                codec::unpack_own(&spill.get(place)?, out)?
            }
            (_, _, Some(packed)) => codec::unpack_own(&packed, out)?,
            _ => return Err(corrupt!("the stream has no such piece")),
        }
        Ok(())
    }

    fn is_cheap(&self) -> bool {
        true
    }
}

impl Growing for Stream {
    fn reach(&self, end: u64) -> Result<u64> {
        let mut schedule = self.lock();
        self.pass_to(&mut schedule, end)?;
        let found = found(&schedule);
        failure(&schedule).filter(|_| found < end).map_or(Ok(found.min(end)), Err)
    }

    fn has_reached(&self, end: u64) -> bool {
        has_passed(&self.lock(), end)
    }

    fn run_on(&self) -> Result<()> {
        let mut schedule = self.lock();
        let last = schedule.segments.len() - 1;
        schedule.ahead.push_back(last);
        self.0.engine.wake_workers(&mut schedule)
    }
}

/// Not the engine, which outlives its readers for a moment and then does no more work.
impl Provisional for Reader {
    fn settle(&self) -> Result<()> {
        let mut schedule = self.engine.schedule.lock();
        let provisional = schedule.progress.iter().filter(|(_, progress)| progress.is_provisional);
        for index in provisional.map(|(index, _)| *index).collect::<Vec<_>>() {
            self.engine.wait(&mut schedule, index, u64::MAX, None)?;
            if let Verdict::Cut(error) | Verdict::Damaged(error) = &schedule.progress(index).verdict
            {
                return Err(error.clone());
            }
        }
        Ok(())
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // Without the lock: a worker that holds it may have let go of the last `Bytes`.
        self.engine.is_closed.store(true, Ordering::Relaxed);
        self.engine.work_waits.notify_all();
    }
}
