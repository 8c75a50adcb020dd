//! The one bound on memory, which the cache, decode buffers and dictionaries all draw on.
//!
//! A thread that needs large buffers first *reserves* them, for its block and for those of the
//! layers beneath. It waits while they do not fit, and runs alone if they never would. No deadlock
//! can come of that: a thread that holds a reservation never waits for another, and one that waits
//! for some other thread's work *stalls*, which lets the next in.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::{Condvar, Mutex};

/// What decoding may take before the cache has to give way.
const WORK_ROOM: usize = 16 << 20;

thread_local! {
    static HOLDS_RESERVATION: Cell<bool> = const { Cell::new(false) };
}

pub(crate) struct Budget {
    cache_size: usize,
    drawn: AtomicUsize,
    /// How many threads hold a reservation and have not stalled.
    running: Mutex<usize>,
    changed: Condvar,
}

/// Memory outside the cache, until this is dropped.
pub(crate) struct Charge(Arc<Budget>, usize);

/// A [`Charge`] for the work of the thread that holds it.
pub(super) struct Reservation(Charge);

pub(super) struct Stall<'a>(&'a Budget);

impl Budget {
    pub(super) fn new(cache_size: usize) -> Arc<Self> {
        Arc::new(Self { cache_size, drawn: 0.into(), running: 0.into(), changed: Condvar::new() })
    }

    pub(super) fn total(&self) -> usize {
        self.cache_size.saturating_add(WORK_ROOM)
    }

    /// How much of the cache's share is in other use.
    pub(super) fn taken_from_cache(&self) -> usize {
        self.drawn.load(Ordering::Relaxed).saturating_sub(WORK_ROOM)
    }

    pub(super) fn charge(self: &Arc<Self>, bytes: usize) -> Charge {
        self.drawn.fetch_add(bytes, Ordering::Relaxed);
        Charge(self.clone(), bytes)
    }

    /// Nothing, if this thread's own reservation covers the work already.
    pub(super) fn reserve(self: &Arc<Self>, bytes: usize) -> Option<Reservation> {
        if HOLDS_RESERVATION.replace(true) {
            return None;
        }
        let mut running = self.running.lock();
        while *running > 0 && self.drawn.load(Ordering::Relaxed) + bytes > self.total() {
            self.changed.wait(&mut running);
        }
        *running += 1;
        Some(Reservation(self.charge(bytes)))
    }

    /// For as long as this thread waits for the work of one that may still have to reserve.
    pub(super) fn stall(&self) -> Option<Stall<'_>> {
        HOLDS_RESERVATION.get().then(|| {
            self.stop_running();
            Stall(self)
        })
    }

    fn stop_running(&self) {
        *self.running.lock() -= 1;
        self.changed.notify_all();
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.drawn.fetch_sub(std::mem::take(&mut self.1), Ordering::Relaxed);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let Charge(budget, bytes) = &mut self.0;
        budget.drawn.fetch_sub(std::mem::take(bytes), Ordering::Relaxed);
        HOLDS_RESERVATION.set(false);
        budget.stop_running();
    }
}

impl Drop for Stall<'_> {
    fn drop(&mut self) {
        *self.0.running.lock() += 1;
    }
}
