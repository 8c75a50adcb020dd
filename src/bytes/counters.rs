//! Totals that show whether work was wasted, or threads stood in each other's way.

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard};

/// How often a thread of this process has found a [`BusyLock`] taken.
pub(crate) static LOCK_WAITS: Counter = Counter(AtomicU64::new(0));

/// In bytes.
#[derive(Default)]
pub(crate) struct Counters {
    pub decoded: Counter,
    /// The part of `decoded` that no reader had asked for yet.
    pub decoded_ahead: Counter,
    /// What the decoders of whole-file streams have made.
    pub unpacked: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// A lock that every read takes, and that must so be held only for a moment.
#[derive(Default)]
pub(crate) struct BusyLock<T>(Mutex<T>);

impl<T> BusyLock<T> {
    pub fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.try_lock().unwrap_or_else(|| {
            LOCK_WAITS.add(1);
            self.0.lock()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_is_counted() {
        let (lock, before) = (BusyLock::new(0), LOCK_WAITS.get());
        std::thread::scope(|scope| {
            let _held = lock.lock();
            scope.spawn(|| *lock.lock() += 1);
            while LOCK_WAITS.get() == before {
                std::thread::yield_now();
            }
        });
        assert_eq!(*lock.lock(), 1);
    }
}
