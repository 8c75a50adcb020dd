//! [`Bytes`], and the maps that lead from them down to where they are.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use super::cache::{Cache, Key, Weigh};
use super::storage::{Growing, OPEN_END, Storage};
use crate::error::{Result, corrupt};
use crate::limits::Limit;

const BLOCK_BYTES: Limit = Limit::new("bytes in an encoded block", 256 << 20);

/// Says what lies at each offset of a file or medium.
pub(crate) trait Map: Send + Sync + 'static {
    /// The run that begins at `offset`, which is below the map's length.
    ///
    /// The caller needs `want` bytes. A run may be shorter, but not empty, or longer: `want` only
    /// says how far it is worth merging neighbours.
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>>;
}

/// A stretch of bytes that all come from one place.
pub(crate) enum Run<'a> {
    /// A hole.
    Zeros { len: u64 },
    /// The bytes of `below` from `at`, as they are.
    Stored { below: &'a Bytes, at: u64, len: u64 },
    /// The decoded bytes of `block`, from `skip`.
    Encoded { block: Block<'a>, skip: u64, len: u64 },
}

impl Run<'_> {
    pub fn at_most(mut self, most: u64) -> Self {
        let (Self::Zeros { len } | Self::Stored { len, .. } | Self::Encoded { len, .. }) =
            &mut self;
        *len = most.min(*len);
        self
    }
}

/// Stored bytes that can only be decoded together.
///
/// The cache knows a block by its place, stored length and decoder. If two blocks differ only in
/// `len`, the shorter must be a prefix of the longer.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub below: &'a Bytes,
    pub at: u64,
    /// May be 0, for a decoder that fetches its own input.
    pub stored_len: u64,
    /// The decoded length, or a bound on it: see [`Decoder::decode_up_to`].
    pub len: u64,
    pub decoder: &'a dyn Decoder,
}

impl<'a> Block<'a> {
    /// The run from `skip` to the block's end.
    pub fn run_from(self, skip: u64) -> Run<'a> {
        let len = self.len.saturating_sub(skip);
        Run::Encoded { block: self, skip, len }
    }

    /// Where the `len` decoded bytes from `skip` are, once the block's sizes prove sound.
    fn place(self, skip: u64, len: u64) -> Result<Place<'a>> {
        BLOCK_BYTES.check(self.len.max(self.stored_len))?;
        if skip.saturating_add(len) > self.len {
            return Err(corrupt!("an extent passes the end of the block at byte {}", self.at));
        }
        if self.stored_len > 0 && self.at.saturating_add(self.stored_len) > self.below.present {
            return Err(self.below.missing(self.at.max(self.below.present)));
        }
        Ok(Place::Block(self, skip as usize))
    }
}

/// Turns a block's stored bytes into its decoded bytes.
pub(crate) trait Decoder: Sync {
    /// Names the encoding in messages and in cache keys.
    fn name(&self) -> &'static str;

    /// Fills all of `out` from `stored`, the bytes of the block at `at`.
    fn decode(&self, at: u64, stored: &[u8], out: &mut [u8]) -> Result<()>;

    /// As [`decode`](Self::decode), for a format that states only a bound on a block's length.
    /// Returns how much of `out` was filled. Reads of the rest fail.
    fn decode_up_to(&self, at: u64, stored: &[u8], out: &mut [u8]) -> Result<usize> {
        self.decode(at, stored, out).map(|()| out.len())
    }

    /// Whether decoding is about as quick as copying. A read that covers such a block decodes it in
    /// place, without the cache.
    fn is_cheap(&self) -> bool {
        false
    }

    /// Whether decoding the block whose stored bytes begin with `head` tests a checksum of it.
    fn is_checked(&self, _head: &[u8]) -> bool {
        false
    }
}

/// A readable range of bytes: a host file, a medium, a file in an image, or a part of one.
/// Cloning and slicing are cheap.
#[derive(Clone)]
pub(crate) struct Bytes {
    pub(super) origin: Arc<Origin>,
    pub(super) start: u64,
    pub(super) len: u64,
    /// Less than `len` where a slice reaches past the end of what it was cut from.
    pub(super) present: u64,
}

pub(super) struct Origin {
    pub(super) id: u64,
    pub(super) len: u64,
    pub(super) cache: Arc<Cache>,
    backing: Backing,
    pub(super) pass: Option<Box<dyn Growing>>,
}

enum Backing {
    Host(Arc<dyn Storage>),
    Memory(Vec<u8>),
    Map(Box<dyn Map>),
}

/// Keeps an eye on a host file, without keeping it open.
#[derive(Clone)]
pub(crate) struct Watch(Weak<Origin>);

impl Watch {
    /// Whether anything can still read the file.
    pub fn is_held(&self) -> bool {
        self.0.strong_count() > 0
    }

    pub fn check_unchanged(&self) -> Result<()> {
        match self.0.upgrade().as_deref() {
            Some(Origin { backing: Backing::Host(file), .. }) => file.check_unchanged(),
            _ => Ok(()),
        }
    }
}

/// A run, followed down through every layer to where its bytes are.
pub(super) struct Piece<'a> {
    pub(super) len: u64,
    pub(super) place: Place<'a>,
}

pub(super) enum Place<'a> {
    Zeros,
    Host(&'a dyn Storage, u64),
    Memory(&'a [u8]),
    Block(Block<'a>, usize),
}

impl Bytes {
    fn new(backing: Backing, len: u64, cache: &Arc<Cache>) -> Self {
        Self::with_pass(backing, len, None, cache)
    }

    fn with_pass(
        backing: Backing,
        len: u64,
        pass: Option<Box<dyn Growing>>,
        cache: &Arc<Cache>,
    ) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let origin = Origin {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            len,
            cache: cache.clone(),
            backing,
            pass,
        };
        Self { origin: Arc::new(origin), start: 0, len, present: len }
    }

    pub fn from_storage(file: Arc<dyn Storage>, cache: &Arc<Cache>) -> Self {
        let len = file.len();
        Self::new(Backing::Host(file), len, cache)
    }

    pub fn from_memory(data: Vec<u8>, cache: &Arc<Cache>) -> Self {
        let len = data.len() as u64;
        Self::new(Backing::Memory(data), len, cache)
    }

    pub fn from_map(map: impl Map, len: u64, cache: &Arc<Cache>) -> Self {
        Self::new(Backing::Map(Box::new(map)), len, cache)
    }

    pub(super) fn from_growing(map: impl Map + Growing + Clone, cache: &Arc<Cache>) -> Self {
        Self::with_pass(Backing::Map(Box::new(map.clone())), OPEN_END, Some(Box::new(map)), cache)
    }

    /// Bytes in memory, with a cache of their own.
    #[cfg(test)]
    pub fn for_test(data: impl Into<Vec<u8>>) -> Self {
        Self::from_memory(data.into(), &Cache::new(64 << 20))
    }

    pub fn watch(&self) -> Watch {
        Watch(Arc::downgrade(&self.origin))
    }

    pub fn cache(&self) -> &Arc<Cache> {
        &self.origin.cache
    }

    /// The `len` bytes from `offset`. The range may pass the end: only reads of that part fail.
    pub fn slice(&self, offset: u64, len: u64) -> Self {
        Self {
            origin: self.origin.clone(),
            start: self.start.saturating_add(offset),
            len,
            present: self.present.saturating_sub(offset).min(len),
        }
    }

    /// Something worked out from these bytes, such as a table or a parsed folder, kept in the
    /// shared cache under `what` and `at`. However many threads ask, one calls `load`.
    pub fn cached<T: Weigh>(
        &self,
        what: &'static str,
        at: u64,
        load: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let key = Key { origin: self.origin.id, what, at, variant: self.start };
        self.cache().get_or_load(key, |_| true, || crate::limits::effort::bounded(load))
    }

    /// Where the bytes from `offset` are: at least one of them, and at most `want`.
    pub(super) fn piece_at(&self, mut offset: u64, mut want: u64) -> Result<Piece<'_>> {
        let mut bytes = self;
        let place = loop {
            if offset >= bytes.present {
                return Err(bytes.missing(offset));
            }
            want = want.min(bytes.present - offset);
            let at = bytes.start + offset;
            let run = match &bytes.origin.backing {
                Backing::Host(file) => break Place::Host(&**file, at),
                Backing::Memory(data) => {
                    break Place::Memory(&data[at as usize..][..want as usize]);
                }
                Backing::Map(map) => map.run_at(at, want)?,
            };
            let (Run::Zeros { len } | Run::Stored { len, .. } | Run::Encoded { len, .. }) = run;
            if len == 0 {
                return Err(corrupt!("an empty extent at byte {at}"));
            }
            want = want.min(len);
            match run {
                Run::Zeros { .. } => break Place::Zeros,
                Run::Stored { below, at, .. } => (bytes, offset) = (below, at),
                Run::Encoded { block, skip, .. } => break block.place(skip, want)?,
            }
        };
        Ok(Piece { len: want, place })
    }

    /// The whole of the layer whose map has the block that holds `offset`, and that place in it.
    pub(super) fn encoded_layer(&self, offset: u64) -> Option<(Self, u64)> {
        let Backing::Map(map) = &self.origin.backing else { return None };
        let at = (offset < self.present).then(|| self.start + offset)?;
        match map.run_at(at, 1).ok()? {
            Run::Zeros { .. } => None,
            Run::Stored { below, at, .. } => below.encoded_layer(at),
            Run::Encoded { .. } => Some((self.whole(), at)),
        }
    }

    /// What this is a slice of.
    pub(super) fn whole(&self) -> Self {
        let len = self.origin.len;
        Self { origin: self.origin.clone(), start: 0, len, present: len }
    }

    pub(super) fn host_file(&self) -> Option<&dyn Storage> {
        let Backing::Host(file) = &self.origin.backing else { return None };
        Some(&**file)
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        (self.origin.id, self.start, self.len) == (other.origin.id, other.start, other.len)
    }

    pub(super) fn missing(&self, offset: u64) -> crate::Error {
        let at = self.start.saturating_add(offset);
        let end = self.origin.len.min(self.start.saturating_add(self.present));
        let pass = self.origin.pass.as_ref().filter(|pass| pass.has_reached(end));
        let end = match pass.map_or(Ok(end), |pass| pass.reach(end)) {
            Ok(end) => end,
            Err(damage) => return damage,
        };
        corrupt!("truncated: byte {at} is needed, but the data ends at {end}")
    }
}
