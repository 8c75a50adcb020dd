//! The workers of one stream.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::packing::{Packing, Segment, Unpacker};
use super::progress::{PIECE, Slot, Verdict};
use super::schedule::{Cursor, Schedule, Want};
use crate::bytes::cache::{Cache, Key};
use crate::bytes::codec;
use crate::bytes::map::Bytes;
use crate::bytes::spill::Spill;
use crate::bytes::unpacking::News;
use crate::error::{Error, ErrorKind, Result, contain_panic, corrupt};
use crate::limits::Limit;

pub(crate) const SEGMENTS: Limit =
    Limit::new("blocks, frames or members in a compressed stream", 1 << 22);

/// So many slots take 24 MiB, and hold 128 GiB that are not zeros. Further pieces are not spilled.
const SLOTS: usize = 1 << 20;

/// A wait is told of this often.
const PATIENCE: Duration = Duration::from_millis(400);

/// An idle worker stays for so long, since a reader soon asks again.
const LINGER: Duration = Duration::from_millis(200);

static ZEROS: [u8; PIECE as usize] = [0; PIECE as usize];

pub(super) struct Engine {
    pub packing: Box<dyn Packing>,
    /// What the cache knows this stream's pieces by.
    pub anchor: Bytes,
    pub spill: Option<Arc<Spill>>,
    /// How many decode at once.
    pub threads: usize,
    pub schedule: Mutex<Schedule>,
    pub work_waits: Condvar,
    pub want_is_met: Condvar,
    pub is_closed: AtomicBool,
    pub this: std::sync::Weak<Self>,
}

pub(super) type Guard<'a> = MutexGuard<'a, Schedule>;

/// A piece that has just been decoded.
struct Piece {
    len: u64,
    slot: Slot,
    packed: Option<Vec<u8>>,
}

impl Engine {
    pub fn cache(&self) -> &Arc<Cache> {
        self.anchor.cache()
    }

    /// Of the packed piece at `offset` of the medium, when it has no slot.
    pub fn key(&self, offset: u64) -> Key {
        Key { origin: self.anchor.origin.id, what: "packed piece", at: offset, variant: 1 }
    }

    /// Waits until `segment` has been decoded `until` there, and its `piece` can be had. Returns
    /// that piece if it is in no slot.
    pub fn wait(
        &self,
        schedule: &mut Guard,
        segment: usize,
        until: u64,
        piece: Option<u64>,
    ) -> Result<Option<Arc<Vec<u8>>>> {
        schedule.next_want += 1;
        let (id, start) = (schedule.next_want, schedule.segments[segment].start);
        let packed = piece
            .filter(|_| schedule.has_lost)
            .and_then(|piece| self.cache().get(self.key(start + piece)));
        let want = Want { id, segment, until, piece, packed };
        if schedule.lack(&want).is_none() {
            return Ok(want.packed);
        }
        self.wake_workers(schedule)?;
        schedule.wants.push(want);
        let (_stalled, mut due, mut has_told) =
            (self.cache().budget.stall(), Instant::now() + PATIENCE, false);
        loop {
            let index = schedule
                .wants
                .iter()
                .position(|want| want.id == id)
                .expect("only its owner removes it");
            if schedule.lack(&schedule.wants[index]).is_none() {
                let packed = schedule.wants.remove(index).packed;
                has_told.then(|| self.cache().unpacking.tell(News::Waiting(None)));
                return Ok(packed);
            }
            if self.want_is_met.wait_until(schedule, due).timed_out() {
                (due, has_told) = (Instant::now() + PATIENCE, true);
                let news = News::Waiting(Some(self.cache().counters.unpacked.get()));
                MutexGuard::unlocked(schedule, || self.cache().unpacking.tell(news));
            }
        }
    }

    /// Makes sure that workers see what is added to the schedule before it is unlocked.
    pub fn wake_workers(&self, schedule: &mut Schedule) -> Result<()> {
        self.work_waits.notify_all();
        let wanted = self.threads.min(1 + schedule.wants.len() + schedule.ahead.len());
        while schedule.workers < wanted
            && let Some(engine) = self.this.upgrade()
        {
            match std::thread::Builder::new().name("unpack".into()).spawn(move || engine.work()) {
                Ok(_) => schedule.workers += 1,
                Err(_) if schedule.workers > 0 => break,
                Err(error) => return Err(Error::from(error).context("cannot start a thread")),
            }
        }
        Ok(())
    }

    fn work(&self) {
        let mut buffer = vec![0; PIECE as usize];
        let (mut schedule, mut has_lingered) = (self.schedule.lock(), false);
        while !self.is_closed.load(Ordering::Relaxed) {
            // Without a spill file, one decoder leads to the check and another follows the reader.
            let most = if schedule.has_lost { self.threads.max(2) } else { self.threads };
            match schedule.next_cursor(most) {
                Some(cursor) => {
                    self.advance(&mut schedule, cursor, &mut buffer);
                    has_lingered = false;
                }
                None if has_lingered => break,
                None => has_lingered = self.work_waits.wait_for(&mut schedule, LINGER).timed_out(),
            }
        }
        schedule.workers -= 1;
    }

    /// Decodes one piece, and tells those who wait.
    fn advance(&self, schedule: &mut Guard, mut cursor: Cursor, buffer: &mut [u8]) {
        let (index, offset) = (cursor.segment, cursor.position);
        let segment = schedule.segments[index];
        let is_new =
            schedule.progress(index).is_pending() && schedule.progress(index).reached == offset;
        let may_spill =
            is_new && schedule.slots_used < SLOTS && !self.cache().unpacking.is_ending();
        let reach = (self.cache().capacity() as u64 / 2).max(PIECE);
        let mut wanted = schedule
            .wants
            .iter()
            .filter(|want| want.segment == index)
            .filter_map(|want| want.piece);
        let is_near_reader = wanted.any(|piece| piece.abs_diff(offset) <= reach);
        let outcome = MutexGuard::unlocked(schedule, || {
            contain_panic(|| {
                let len = self.decode(&mut cursor, &segment, buffer)?;
                Ok(self.keep(&buffer[..len], may_spill, is_near_reader))
            })
        });
        let held = schedule.busy.iter().position(|busy| *busy == (index, offset));
        schedule.busy.swap_remove(held.expect("it was noted when it was taken"));
        match outcome {
            Ok(piece) => self.record(schedule, cursor, piece),
            Err(error) => {
                let is_cut = is_new
                    && segment.len == Segment::UNKNOWN
                    && cursor.unpacker.is_some_and(|unpacker| unpacker.is_cut());
                self.fail(schedule, index, error, is_cut);
            }
        }
        if schedule.wants.iter().any(|want| schedule.lack(want).is_none()) {
            self.want_is_met.notify_all();
        }
    }

    fn decode(&self, cursor: &mut Cursor, segment: &Segment, out: &mut [u8]) -> Result<usize> {
        cursor.memory.get_or_insert_with(|| self.cache().charge(self.packing.window()));
        let unpacker = match &mut cursor.unpacker {
            Some(unpacker) => unpacker,
            none => none.insert(self.packing.start(segment)?),
        };
        let len = unpacker.unpack(out)?;
        self.cache().counters.unpacked.add(len as u64);
        let end = cursor.position + len as u64;
        if end > segment.len
            || len < out.len() && end < segment.len && segment.len != Segment::UNKNOWN
        {
            return Err(corrupt!("it does not give the {} bytes that are stated", segment.len));
        }
        Ok(len)
    }

    fn keep(&self, data: &[u8], may_spill: bool, is_near_reader: bool) -> Piece {
        let len = data.len() as u64;
        if *data == ZEROS[..data.len()] {
            return Piece { len, slot: Slot::Zeros, packed: None };
        }
        let spill = self.spill.as_ref().filter(|_| may_spill);
        let packed = (spill.is_some() || is_near_reader).then(|| codec::pack_quickly(data));
        match spill.zip(packed.as_ref()).and_then(|(spill, packed)| spill.put(packed)) {
            Some(place) => Piece { len, slot: Slot::Spilled(place), packed: None },
            None => Piece { len, slot: Slot::Lost, packed: packed.filter(|_| is_near_reader) },
        }
    }

    fn record(&self, schedule: &mut Schedule, mut cursor: Cursor, piece: Piece) {
        let (index, offset, start) =
            (cursor.segment, cursor.position, schedule.segments[cursor.segment].start);
        if let Some(mut packed) = piece.packed {
            packed.shrink_to_fit();
            let packed = Arc::new(packed);
            self.cache().put(self.key(start + offset), packed.clone());
            let wants = schedule
                .wants
                .iter_mut()
                .filter(|want| (want.segment, want.piece) == (index, Some(offset)));
            wants.for_each(|want| want.packed = Some(packed.clone()));
        }
        cursor.position += piece.len;
        let Some(unpacker) = &mut cursor.unpacker else { return };
        let progress = schedule.progress(index);
        if progress.is_pending() && progress.reached == offset {
            progress.push(piece.len, piece.slot);
            match piece.slot {
                Slot::Lost => {
                    progress.add_checkpoint(&mut **unpacker);
                    schedule.has_lost = true;
                }
                Slot::Spilled(_) => schedule.slots_used += 1,
                Slot::Zeros => {}
            }
            if piece.len < PIECE {
                self.finish(schedule, index, &**unpacker);
            }
        }
        let progress = schedule.progress(index);
        if progress.is_pending() || cursor.position < progress.reached {
            schedule.parked.push(cursor);
        }
    }

    fn finish(&self, schedule: &mut Schedule, index: usize, unpacker: &dyn Unpacker) {
        let progress = schedule.progress(index);
        progress.verdict = Verdict::Sound { was_checked: unpacker.was_checked() };
        let len = progress.reached;
        // Copies of the decoder pay only where the way from the start is long.
        if len < 1 << 28 {
            progress.drop_checkpoints();
        }
        let segment = &mut schedule.segments[index];
        let was_unknown = std::mem::replace(&mut segment.len, len) == Segment::UNKNOWN;
        if let Some(at) = unpacker.ignored_from().filter(|_| was_unknown) {
            let name = self.packing.name();
            tracing::warn!("the {name} stream ends at byte {at}, and what follows is ignored");
        }
        if let Some(at) = unpacker.next_at().filter(|_| was_unknown) {
            let next = Segment::unindexed(at, segment.end());
            schedule.segments.push(next);
            match SEGMENTS.check(schedule.segments.len()) {
                Ok(_) if schedule.ahead.contains(&index) => schedule.ahead.push_back(index + 1),
                Ok(_) => {}
                Err(error) => self.fail(schedule, index + 1, error, false),
            }
        }
    }

    fn fail(&self, schedule: &mut Schedule, index: usize, error: Error, is_cut: bool) {
        let (name, at) = (self.packing.name(), schedule.segments[index].at);
        let error = error.context(format_args!("the {name} data from byte {at}"));
        schedule.parked.retain(|cursor| cursor.segment != index);
        let progress = schedule.progress(index);
        let is_retracted = progress.is_provisional && !is_cut && error.kind() != ErrorKind::Io;
        progress.verdict = if is_cut { Verdict::Cut(error) } else { Verdict::Damaged(error) };
        if is_retracted {
            self.cache().clear();
            self.cache().unpacking.tell(News::Retracted);
        }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        // A file that no other stream shares goes as a whole.
        if let Some(spill) = self.spill.as_ref().filter(|spill| Arc::strong_count(spill) > 1) {
            let all = self.schedule.get_mut().progress.values();
            spill.free(all.flat_map(|progress| progress.spilled()).collect());
        }
    }
}
