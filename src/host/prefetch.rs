//! Fetching ahead from storage that has proved slow: a cold disk, a NAS, an object store's mount.
//!
//! There the number of requests counts, and how many are in flight. So a file is taken in *regions*.
//! One that keeps being missed is fetched whole, and a reader that goes from region to region has
//! the next ones fetched before it comes. The kernel does the fetching and keeps the bytes: no
//! thread of zimg's waits for them, but the one that asks.

use std::fs::File;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, LazyLock, Weak};
use std::time::Duration;

use lru::LruCache;
use rustix::fs::{Advice, fadvise};

use crate::bytes::BusyLock;

const REGION: u64 = 1 << 20;

/// The kernel takes advice for no more than its read-ahead, which may be as little as this.
const ADVICE: NonZero<u64> = NonZero::new(128 << 10).unwrap();

/// In regions.
const LONGEST_LEAD: u64 = 8;

/// A read that takes this, and a nanosecond for each byte, has not come from memory.
const SLOW: Duration = Duration::from_micros(250);

const REMEMBERED: NonZero<usize> = NonZero::new(1024).unwrap();

#[derive(Default)]
pub(super) struct Prefetcher {
    /// Until a read has been slow, nothing is locked or remembered.
    has_missed: AtomicBool,
    regions: BusyLock<Option<Regions>>,
}

impl Prefetcher {
    /// Notes that `len` bytes at `offset` have been read, which `took` so long.
    pub fn note_read(&self, file: &Arc<File>, offset: u64, len: usize, took: Duration) {
        let missed = took > SLOW + Duration::from_nanos(len as u64);
        if !missed && !self.has_missed.load(Ordering::Relaxed) {
            return;
        }
        self.has_missed.store(true, Ordering::Relaxed);
        let mut regions = self.regions.lock();
        let regions = regions.get_or_insert_with(|| Regions(LruCache::sparse(REMEMBERED)));
        for region in regions.note(offset / REGION, missed) {
            // Whatever does not fit the queue is left for the reader.
            let _ =
                FETCHER.try_send((Arc::downgrade(file), region * REGION..(region + 1) * REGION));
        }
    }
}

/// Even advice can wait, once the storage has as many requests as it takes.
static FETCHER: LazyLock<SyncSender<(Weak<File>, Range<u64>)>> = LazyLock::new(|| {
    let (sender, wanted) = sync_channel::<(Weak<File>, Range<u64>)>(64);
    let fetch = move || {
        for (file, range) in wanted {
            let Some(file) = file.upgrade() else { continue };
            for offset in range.step_by(ADVICE.get() as usize) {
                let _ = fadvise(&file, offset, Some(ADVICE), Advice::WillNeed);
            }
        }
    };
    let _ = std::thread::Builder::new().name("fetch".into()).spawn(fetch);
    sender
});

struct Regions(LruCache<u64, Region>);

#[derive(Clone, Copy, Default)]
struct Region {
    misses: u8,
    is_fetched: bool,
    /// Whether a read has come since it was fetched.
    has_paid: bool,
}

impl Regions {
    /// Returns those to fetch, after a read in region `at`.
    fn note(&mut self, at: u64, missed: bool) -> Vec<u64> {
        let mut region = self.0.get(&at).copied().unwrap_or_default();
        if region.has_paid || !region.is_fetched && !missed {
            return Vec::new();
        }
        // Each region shortly before this one that was worth fetching speaks for two more.
        let before = at.saturating_sub(LONGEST_LEAD)..at;
        let paid = before.filter(|before| self.0.peek(before).is_some_and(|it| it.has_paid)).count()
            as u64;
        region.has_paid = region.is_fetched;
        region.misses = region.misses.saturating_add(missed.into());
        self.0.put(at, region);
        if !region.is_fetched && paid == 0 && region.misses < 2 {
            return Vec::new();
        }
        let lead = (2 * paid + u64::from(region.has_paid)).min(LONGEST_LEAD);
        let is_new = |next: &u64| {
            !std::mem::replace(
                &mut self.0.get_or_insert_mut(*next, Region::default).is_fetched,
                true,
            )
        };
        (at..=at + lead).filter(is_new).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The misses and the regions fetched, when each of `regions` is read so many times.
    fn cost(regions: impl Iterator<Item = u64>, reads: usize) -> (usize, usize) {
        let (mut known, mut fetched, mut misses) =
            (Regions(LruCache::new(REMEMBERED)), Vec::new(), 0);
        for at in regions.flat_map(|at| std::iter::repeat_n(at, reads)) {
            let missed = !fetched.contains(&at);
            misses += usize::from(missed);
            fetched.extend(known.note(at, missed));
        }
        (misses, fetched.len())
    }

    #[test]
    fn a_reader_in_order_stops_missing_and_scattered_reads_fetch_nothing() {
        assert_eq!(cost(0..500, 8), (2, 508));
        assert_eq!(cost(0..1, 8), (2, 2));
        assert_eq!(cost((0..500).map(|step| step * 613 % 1000), 1), (500, 0));
    }
}
