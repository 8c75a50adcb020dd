//! The one cache: decoded blocks, tables and parsed folders, bounded in bytes.
//!
//! An entry over a quarter of the capacity is *large*, and is evicted only by other large ones.
//! So a stream of blocks never pushes out the table that maps them, and a block bigger than the
//! whole cache is not decoded again for each read.
//!
//! A block whose every byte has been handed out is *spent*: the reader or the kernel has it now.
//! Only the latest of those stay, so a stream evicts nothing and reuses memory that is still warm.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use lru::LruCache;

use super::budget::{Budget, Charge, Reservation};
use super::counters::{BusyLock, Counters};
use super::unpacking::Unpacking;
use crate::error::Result;

/// What the key, list node, table slot and allocator add to each entry.
const ENTRY_OVERHEAD: usize = 192;

/// One read can need a table and a block, so this many large entries stay whatever they weigh.
const LARGE_ALWAYS_KEPT: usize = 2;

/// Even a tiny cache keeps this much of large entries: a CD sector draws on seven of them.
const LARGE_LEAST_ROOM: usize = 12 << 20;

/// Even a tiny cache keeps the few pages that one answer goes back and forth between.
const COPIES_ALWAYS_KEPT: usize = 16;

/// How much of spent blocks is kept, for files that share them.
const SPENT_ROOM: usize = 2 << 20;

/// A value that can be cached.
pub(crate) trait Weigh: Any + Send + Sync {
    /// Whether it is only a copy of other bytes. Copies get a quarter of the capacity at most.
    const IS_COPY: bool = false;

    /// The bytes of memory that it holds.
    fn weight(&self) -> usize;
}

impl<T: Copy + Send + Sync + 'static> Weigh for Vec<T> {
    fn weight(&self) -> usize {
        self.capacity() * size_of::<T>()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key {
    pub origin: u64,
    pub what: &'static str,
    pub at: u64,
    pub variant: u64,
}

/// Leaves out `what`, which costs more to hash than all the rest and seldom tells keys apart.
impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.origin, self.at, self.variant).hash(hasher);
    }
}

type Value = Arc<dyn Any + Send + Sync>;

/// Where threads wait for a load under way. It ends as `None` if the load fails.
type Flight = Arc<OnceLock<Option<Value>>>;

pub(crate) struct Cache {
    capacity: usize,
    state: BusyLock<State>,
    pub(super) budget: Arc<Budget>,
    pub unpacking: Unpacking,
    pub counters: Counters,
}

#[derive(Default)]
struct State {
    regular: Shelf,
    large: Shelf,
    spent: Shelf,
    copies: Shelf,
    flights: HashMap<Key, Flight>,
    clearings: u64,
}

impl Cache {
    pub fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self {
            capacity,
            state: BusyLock::default(),
            budget: Budget::new(capacity),
            unpacking: Unpacking::default(),
            counters: Counters::default(),
        })
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Whether an entry of this weight would be a large one.
    pub(super) fn is_large(&self, weight: usize) -> bool {
        weight > self.capacity / 4
    }

    /// Whether `key` is cached, or being loaded.
    pub(super) fn knows(&self, key: &Key) -> bool {
        let mut state = self.state.lock();
        state.flights.contains_key(key) || state.shelves().any(|shelf| shelf.entries.contains(key))
    }

    pub(super) fn get<T: Weigh>(&self, key: Key) -> Option<Arc<T>> {
        self.state.lock().get(&key)?.downcast().ok()
    }

    pub(super) fn put<T: Weigh>(&self, key: Key, value: Arc<T>) {
        let _evicted = self.insert(&mut self.state.lock(), key, value);
    }

    /// Drops every entry, and will keep none that is being loaded now.
    pub(super) fn clear(&self) {
        let mut state = self.state.lock();
        state.clearings += 1;
        let _evicted: Vec<_> = state.shelves().map(std::mem::take).collect();
        drop(state);
    }

    /// Accounts for memory that lives outside the cache, which gives way to it.
    pub fn charge(&self, bytes: usize) -> Charge {
        let charge = self.budget.charge(bytes);
        self.give_way();
        charge
    }

    /// As [`charge`](Self::charge), but waits for room: see [`Budget::reserve`].
    pub(super) fn reserve(&self, bytes: usize) -> Option<Reservation> {
        self.budget.reserve(bytes).inspect(|_| self.give_way())
    }

    fn give_way(&self) {
        let mut evicted = Vec::new();
        if self.budget.taken_from_cache() > 0 {
            self.trim(&mut self.state.lock(), 0, &mut evicted);
        }
    }

    /// Marks the entry for `key` as spent.
    pub(super) fn retire(&self, key: Key) {
        let mut evicted = Vec::new();
        let mut state = self.state.lock();
        if let Some((value, weight)) = state.regular.remove(&key) {
            state.spent.put(key, value, weight);
            state.spent.trim(SPENT_ROOM.min(self.capacity / 8), 1, &mut evicted);
        }
    }

    /// The value for `key`, from `load` unless one that `suits` is cached or on its way.
    /// Failures are not cached.
    pub(super) fn get_or_load<T: Weigh>(
        &self,
        key: Key,
        suits: impl Fn(&T) -> bool,
        load: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let accept = |value: Value| value.downcast::<T>().ok().filter(|value| suits(value));
        let clearings = loop {
            let mut state = self.state.lock();
            if let Some(value) = state.get(&key).and_then(accept) {
                return Ok(value);
            }
            let Some(flight) = state.flights.get(&key).cloned() else {
                state.flights.insert(key, Flight::default());
                break state.clearings;
            };
            drop(state);
            let _stalled = self.budget.stall();
            if let Some(value) = flight.wait().clone().and_then(accept) {
                return Ok(value);
            }
        };
        let mut landing = Landing { cache: self, key, clearings, loaded: None };
        Ok(landing.loaded.insert(Arc::new(load()?)).clone())
    }

    /// Returns what had to go, so that it can be freed outside the lock.
    fn insert<T: Weigh>(&self, state: &mut State, key: Key, value: Arc<T>) -> Vec<Value> {
        let replaced = state.shelves().filter_map(|shelf| shelf.remove(&key));
        let mut evicted: Vec<_> = replaced.map(|(value, _)| value).collect();
        let weight = value.weight();
        let shelf = match T::IS_COPY {
            true => &mut state.copies,
            false if self.is_large(weight) => &mut state.large,
            false => &mut state.regular,
        };
        shelf.put(key, value, weight + ENTRY_OVERHEAD);
        // More entries like this one are likely being loaded, each with a decoder's window.
        self.trim(state, weight.saturating_mul(4).min(self.capacity / 4), &mut evicted);
        evicted
    }

    fn trim(&self, state: &mut State, loading: usize, evicted: &mut Vec<Value>) {
        let (quarter, taken) = (self.capacity / 4, self.budget.taken_from_cache());
        state.copies.trim(quarter, COPIES_ALWAYS_KEPT, evicted);
        let large_room = (3 * quarter).saturating_sub(taken).max(LARGE_LEAST_ROOM);
        state.large.trim(large_room, LARGE_ALWAYS_KEPT, evicted);
        let others =
            state.large.weight + state.spent.weight + state.copies.weight + loading + taken;
        state.regular.trim(self.capacity - others.min(3 * quarter), 1, evicted);
    }
}

/// Ends a flight however its load ends, by a panic too.
struct Landing<'a, T: Weigh> {
    cache: &'a Cache,
    key: Key,
    /// As it was when the flight began.
    clearings: u64,
    loaded: Option<Arc<T>>,
}

impl<T: Weigh> Drop for Landing<'_, T> {
    fn drop(&mut self) {
        let mut state = self.cache.state.lock();
        let flight = state.flights.remove(&self.key);
        self.loaded.take_if(|_| state.clearings != self.clearings);
        let _evicted =
            self.loaded.clone().map(|value| self.cache.insert(&mut state, self.key, value));
        drop(state);
        if let Some(flight) = flight {
            flight.get_or_init(|| self.loaded.take().map(|value| value as Value));
        }
    }
}

impl State {
    fn shelves(&mut self) -> impl Iterator<Item = &mut Shelf> {
        [&mut self.copies, &mut self.regular, &mut self.large, &mut self.spent].into_iter()
    }

    /// A spent entry that is wanted again becomes a regular one.
    fn get(&mut self, key: &Key) -> Option<Value> {
        for shelf in [&mut self.copies, &mut self.regular, &mut self.large] {
            if let Some((value, _)) = shelf.entries.get(key) {
                return Some(value.clone());
            }
        }
        let (value, weight) = self.spent.remove(key)?;
        self.regular.put(*key, value.clone(), weight);
        Some(value)
    }
}

/// Entries in order of use, and their total weight.
struct Shelf {
    entries: LruCache<Key, (Value, usize)>,
    weight: usize,
}

impl Default for Shelf {
    fn default() -> Self {
        Self { entries: LruCache::unbounded(), weight: 0 }
    }
}

impl Shelf {
    fn put(&mut self, key: Key, value: Value, weight: usize) {
        self.entries.put(key, (value, weight));
        self.weight += weight;
    }

    fn remove(&mut self, key: &Key) -> Option<(Value, usize)> {
        self.entries.pop(key).inspect(|(_, weight)| self.weight -= weight)
    }

    fn trim(&mut self, room: usize, always_kept: usize, evicted: &mut Vec<Value>) {
        while self.weight > room
            && self.entries.len() > always_kept
            && let Some((_, (value, weight))) = self.entries.pop_lru()
        {
            self.weight -= weight;
            evicted.push(value);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::bytes::Counter;
    use crate::error::{contain_panic, corrupt};

    fn key(at: u64) -> Key {
        Key { origin: 0, what: "test", at, variant: 0 }
    }

    /// Asks for `len` bytes under `at`, and says whether they had to be loaded.
    fn loads(cache: &Cache, at: u64, len: usize) -> bool {
        let mut loaded = false;
        let load = || {
            loaded = true;
            Ok(vec![0u8; len])
        };
        cache.get_or_load(key(at), |data| data.len() >= len, load).unwrap();
        loaded
    }

    #[test]
    fn evicts_the_least_recently_used_to_stay_in_bounds() {
        let cache = Cache::new(1 << 20);
        for at in 0..100 {
            assert!(loads(&cache, at, 100_000));
            assert!(!loads(&cache, 0, 100_000));
            assert!(cache.state.lock().regular.weight <= 1 << 20);
        }
        assert!(loads(&cache, 1, 100_000));
    }

    #[test]
    fn entries_larger_than_the_cache_outlive_a_stream_of_small_ones() {
        let cache = Cache::new(1 << 20);
        assert!(loads(&cache, 0, 32 << 20) && loads(&cache, 1, 8 << 20));
        (2..1000).for_each(|at| assert!(loads(&cache, at, 4096)));
        assert!(!loads(&cache, 1, 8 << 20) && !loads(&cache, 0, 32 << 20));
        assert!(loads(&cache, 1000, 8 << 20));
        assert!(!loads(&cache, 0, 32 << 20) && loads(&cache, 1, 8 << 20));
    }

    #[test]
    fn a_stream_of_spent_entries_evicts_only_its_own() {
        let cache = Cache::new(1 << 20);
        assert!(loads(&cache, 0, 10_000));
        for at in 1..1000 {
            assert!(loads(&cache, at, 10_000));
            cache.retire(key(at));
        }
        assert!(!loads(&cache, 0, 10_000) && !loads(&cache, 995, 10_000));
        assert!(loads(&cache, 950, 10_000));
        for at in 1000..2000 {
            loads(&cache, at, 10_000);
            cache.retire(key(at));
        }
        assert!(!loads(&cache, 995, 10_000), "it was wanted again");
    }

    #[test]
    fn copies_crowd_out_nothing_else() {
        struct Copied;
        impl Weigh for Copied {
            const IS_COPY: bool = true;

            fn weight(&self) -> usize {
                4096
            }
        }
        let cache = Cache::new(1 << 20);
        assert!(loads(&cache, 0, 10_000));
        (1..1000).for_each(|at| drop(cache.get_or_load(key(at), |_| true, || Ok(Copied))));
        assert!(!loads(&cache, 0, 10_000) && cache.knows(&key(999)) && !cache.knows(&key(900)));
    }

    #[test]
    fn a_longer_request_replaces_a_prefix() {
        let cache = Cache::new(1 << 20);
        assert!(loads(&cache, 0, 10) && loads(&cache, 0, 20) && !loads(&cache, 0, 10));
        assert_eq!(cache.state.lock().regular.weight, 20 + ENTRY_OVERHEAD);
    }

    #[test]
    fn many_threads_load_each_key_once() {
        let (cache, start, count) = (Cache::new(64 << 20), Barrier::new(8), Counter::default());
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    start.wait();
                    (0..200).for_each(|at| count.add(loads(&cache, at, 100_000).into()));
                });
            }
        });
        assert_eq!(count.get(), 200);
    }

    #[test]
    fn a_load_that_was_under_way_does_not_outlive_a_clearing() {
        let cache = Cache::new(1 << 20);
        let load = || {
            cache.clear();
            Ok(vec![0u8; 10])
        };
        cache.get_or_load(key(0), |_| true, load).unwrap();
        assert!(loads(&cache, 0, 10) && !loads(&cache, 0, 10));
    }

    #[test]
    fn neither_a_failure_nor_a_panic_is_cached() {
        let cache = Cache::new(1 << 20);
        assert!(cache.get_or_load::<Vec<u8>>(key(0), |_| true, || Err(corrupt!("bad"))).is_err());
        assert!(
            contain_panic(|| cache.get_or_load::<Vec<u8>>(key(0), |_| true, || panic!("worse")))
                .is_err()
        );
        assert!(loads(&cache, 0, 1));
    }
}
