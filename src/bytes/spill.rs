//! The cache's second level: an unlinked file that keeps what was slow to decode.

use std::fs::File;
use std::os::unix::fs::FileExt;

use parking_lot::Mutex;
use rustix::fs::FallocateFlags;
use rustix::process::{Resource, getrlimit};

use crate::error::{Context, Error, ErrorKind, Result};

/// The filesystem is asked for its free space after at most this much.
const ASK_EVERY: u64 = 1 << 20;

/// Each piece takes whole blocks of the filesystem, or freeing it would leave its ends behind.
const BLOCK: u64 = 4096;

pub(crate) struct Spill {
    /// Or why there is none.
    file: Result<File>,
    /// A write past this would end the process with a signal.
    size_limit: u64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    end: u64,
    /// The file may grow to this without asking.
    granted: u64,
    has_warned: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Spilled {
    at: u64,
    len: u32,
}

impl Spill {
    pub fn new(file: Result<File>) -> Self {
        let size_limit = getrlimit(Resource::Fsize).current.unwrap_or(u64::MAX);
        Self { file, size_limit, state: Mutex::default() }
    }

    /// Where `data` now is, unless it could not be kept.
    pub(super) fn put(&self, data: &[u8]) -> Option<Spilled> {
        self.append(data)
            .inspect_err(|error| {
                if !std::mem::replace(&mut self.state.lock().has_warned, true) {
                    let advice = "spill=DIR names another folder";
                    tracing::warn!("cannot spill, so reads may be slow: {error}; {advice}");
                }
            })
            .ok()
    }

    fn append(&self, data: &[u8]) -> Result<Spilled> {
        let (file, len) = (self.file()?, (data.len() as u64).next_multiple_of(BLOCK));
        let mut state = self.state.lock();
        if state.end + len > self.size_limit {
            return Err(Error::new(ErrorKind::Io, "the limit on the size of files is reached"));
        }
        if state.end + len > state.granted {
            let space = rustix::fs::fstatfs(file).context("cannot learn the free space")?;
            let spare_blocks = space.f_bavail.saturating_sub(space.f_blocks.div_ceil(10) + 1);
            let spare = spare_blocks.saturating_mul(space.f_frsize.try_into().unwrap_or(0));
            if spare < len {
                return Err(Error::new(ErrorKind::Io, "only a tenth of the filesystem is free"));
            }
            state.granted = state.end + spare.min(ASK_EVERY.max(len));
        }
        let at = state.end;
        state.end += len;
        drop(state);
        file.write_all_at(data, at)?;
        Ok(Spilled { at, len: data.len() as u32 })
    }

    pub(super) fn get(&self, place: Spilled) -> Result<Vec<u8>> {
        let mut data = vec![0; place.len as usize];
        self.file()?.read_exact_at(&mut data, place.at).context("cannot read the spill file")?;
        Ok(data)
    }

    /// Gives back the space of these, where the filesystem can.
    pub(super) fn free(&self, mut places: Vec<Spilled>) {
        let Ok(file) = &self.file else { return };
        let end = |place: &Spilled| place.at + u64::from(place.len).next_multiple_of(BLOCK);
        places.sort_unstable_by_key(|place| place.at);
        for run in places.chunk_by(|one, next| end(one) == next.at) {
            let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            let _ =
                rustix::fs::fallocate(file, hole, run[0].at, end(&run[run.len() - 1]) - run[0].at);
        }
    }

    fn file(&self) -> Result<&File> {
        self.file.as_ref().map_err(Clone::clone)
    }
}
