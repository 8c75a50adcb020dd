//! What the compressed streams of one process share.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::{Mutex, RwLock};

use super::spill::Spill;
use crate::error::{Error, Result};

/// A source that hands out bytes before it has reached their check.
pub(crate) trait Provisional: Send + Sync {
    /// Tests the checks of all that has been handed out.
    fn settle(&self) -> Result<()>;
}

/// What a stream has to tell whoever runs it.
#[derive(Clone, Copy)]
pub(crate) enum News {
    /// A reader is still waiting, and so many bytes have been unpacked. `None` once it has its own.
    Waiting(Option<u64>),
    /// Bytes that were handed out have failed their check.
    Retracted,
}

type Listener = Box<dyn Fn(News) + Send + Sync>;

#[derive(Default)]
pub(crate) struct Unpacking {
    /// Held by the streams, so that an image without one keeps no file.
    spill: Mutex<Weak<Spill>>,
    is_eager: AtomicBool,
    is_ending: AtomicBool,
    /// Present once a command has said that it will finish: the first check that failed before then.
    early_failure: OnceLock<OnceLock<Error>>,
    provisional: Mutex<Vec<Weak<dyn Provisional>>>,
    listener: RwLock<Option<Listener>>,
}

impl Unpacking {
    pub fn spill_to(&self, spill: &Arc<Spill>) {
        *self.spill.lock() = Arc::downgrade(spill);
    }

    pub(super) fn spill(&self) -> Option<Arc<Spill>> {
        self.spill.lock().upgrade()
    }

    /// Lets streams decode what nobody has asked for yet, as suits a mount.
    pub fn be_eager(&self) {
        self.is_eager.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_eager(&self) -> bool {
        self.is_eager.load(Ordering::Relaxed)
    }

    /// Whether nothing more will be read, so that nothing need be kept.
    pub(super) fn is_ending(&self) -> bool {
        self.is_ending.load(Ordering::Relaxed)
    }

    pub fn listen(&self, listener: impl Fn(News) + Send + Sync + 'static) {
        *self.listener.write() = Some(Box::new(listener));
    }

    pub(super) fn tell(&self, news: News) {
        self.listener.read().iter().for_each(|listener| listener(news));
    }

    pub fn add_provisional(&self, source: Weak<dyn Provisional>) {
        let mut sources = self.provisional.lock();
        sources.retain(|source| source.strong_count() > 0);
        sources.push(source);
    }

    pub fn has_provisional(&self) -> bool {
        self.provisional.lock().iter().any(|source| source.strong_count() > 0)
    }

    /// Fails unless all that has been handed out passes its check, however far ahead that lies.
    pub fn settle(&self) -> Result<()> {
        let sources = self.provisional.lock().clone();
        // The inner ones first: their checks draw more from the outer ones.
        sources.iter().rev().filter_map(Weak::upgrade).try_for_each(|source| source.settle())
    }

    /// Makes sure that [`finish`](Self::finish) speaks for the streams that close before it, too.
    pub fn expect_finish(&self) {
        self.early_failure.get_or_init(OnceLock::new);
    }

    /// To be called before an image that has been read is closed.
    pub fn before_closing(&self) {
        if let Some(failure) = self.early_failure.get()
            && let Err(error) = self.settle()
        {
            failure.get_or_init(|| error);
        }
    }

    /// As [`settle`](Self::settle), at the end of a command.
    pub fn finish(&self) -> Result<()> {
        self.is_ending.store(true, Ordering::Relaxed);
        self.early_failure.get().and_then(OnceLock::get).cloned().map_or_else(|| self.settle(), Err)
    }
}
