//! What the threads of one mount share.

use std::num::NonZero;
use std::sync::Arc;

use fuser::Errno;
use hashbrown::HashSet;
use lru::LruCache;
use parking_lot::Mutex;

use super::idle::IdleTimer;
use super::lineage::Lineage;
use super::tidy::Tidier;
use crate::bytes::{BusyLock, Bytes, Counter, DecodeAhead};
use crate::error::{Error, Result, contain_panic};
use crate::image::Image;
use crate::tree::{NodeId, Tree};

/// The kernel does not say which files are open, so the last few that were read stay open.
const OPEN_FILES: NonZero<usize> = NonZero::new(32).unwrap();

/// So many take 9 MiB. Any further file waits for the stream's check.
const UNCHECKED_FILES: usize = 900_000;

pub(super) struct Served {
    pub image: Image,
    pub lineage: Lineage,
    pub ahead: DecodeAhead,
    pub idle: Option<Arc<IdleTimer>>,
    pub tidier: Tidier,
    pub reads: Counter,
    open_files: BusyLock<LruCache<NodeId, Bytes>>,
    /// Those of which the kernel may hold bytes that came before their stream's check.
    pub unchecked_files: Mutex<HashSet<NodeId>>,
}

impl Served {
    pub fn new(image: Image, threads: usize, idle: Option<Arc<IdleTimer>>) -> Self {
        Self {
            image,
            lineage: Lineage::default(),
            ahead: DecodeAhead::new(threads),
            idle,
            tidier: Tidier::default(),
            reads: Counter::default(),
            open_files: BusyLock::new(LruCache::new(OPEN_FILES)),
            unchecked_files: Mutex::default(),
        }
    }

    pub fn open(&self, file: NodeId) -> Result<Bytes> {
        if let Some(bytes) = self.open_files.lock().get(&file) {
            return Ok(bytes.clone());
        }
        let (bytes, unpacking) = (self.image.view.open(file)?, &self.image.cache().unpacking);
        if unpacking.has_provisional() && !self.note_unchecked(file) {
            unpacking.settle()?;
        }
        Ok(self.open_files.lock().get_or_insert(file, || bytes).clone())
    }

    fn note_unchecked(&self, file: NodeId) -> bool {
        let mut files = self.unchecked_files.lock();
        let has_room = files.len() < UNCHECKED_FILES;
        files.extend(has_room.then_some(file));
        has_room
    }

    /// Lets go of every file, so that the images behind them can close.
    pub fn close_files(&self) {
        self.ahead.forget_streams();
        let _closed = std::mem::replace(&mut *self.open_files.lock(), LruCache::new(OPEN_FILES));
    }

    /// Does the work of a request about `node`. Whatever goes wrong is logged, and is EIO.
    pub fn attempt<T>(&self, node: NodeId, work: impl FnOnce() -> Result<T>) -> Result<T, Errno> {
        if let Some(idle) = &self.idle {
            idle.note_use();
        }
        let outcome = contain_panic(work).map_err(|error| self.report(node, node, &error));
        self.tidier.note_use();
        outcome
    }

    /// Logs a fault of `node` under the path of `place`.
    pub fn report(&self, node: NodeId, place: NodeId, error: &Error) -> Errno {
        if self.lineage.is_first_fault(node) {
            tracing::error!("{}: {error}", self.lineage.describe(&self.image.view, place));
        }
        Errno::EIO
    }
}
