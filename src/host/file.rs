//! A file or block device of the host, opened for reading.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;

use super::prefetch::Prefetcher;
use crate::bytes::{BusyLock, Bytes, Cache, Storage};
use crate::error::{Context, Error, ErrorKind, Result, invalid_input};
use crate::tree::Timestamp;

/// Should the path have become a FIFO, opening must not wait for a writer.
pub(super) const FOR_READING: OFlags =
    OFlags::RDONLY.union(OFlags::NONBLOCK).union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

/// Tries again for as long as another process holds a lease. The first try has told it to let go,
/// and the kernel ends the lease of one that will not.
pub(super) fn despite_leases<T>(mut open: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    const PAUSE: Duration = Duration::from_millis(20);
    const TRIES: usize = 6000;
    for _ in 1..TRIES {
        match open() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => std::thread::sleep(PAUSE),
            outcome => return outcome,
        }
    }
    open()
}

pub(crate) struct HostFile {
    file: Arc<File>,
    prefetcher: Prefetcher,
    len: u64,
    stored: u64,
    stamp: Stamp,
    /// The latest stretch found to have no hole. The search for its end can be long.
    known_data: BusyLock<Range<u64>>,
}

/// Device, inode, size and modification time. The change time is left out: a rename moves it.
pub(super) type Identity = ([u32; 2], u64, u64, [i64; 2]);

#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    identity: Identity,
    /// The size and times of a block device say nothing of its content.
    is_regular: bool,
}

impl Stamp {
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between architectures")]
    fn of(file: &File) -> Result<Self> {
        let stat = rustix::fs::fstat(file).context("cannot examine the image")?;
        let device = [rustix::fs::major(stat.st_dev), rustix::fs::minor(stat.st_dev)];
        let modified = [stat.st_mtime as i64, stat.st_mtime_nsec as i64];
        Ok(Self {
            identity: (device, stat.st_ino as u64, stat.st_size as u64, modified),
            is_regular: FileType::from_raw_mode(stat.st_mode) == FileType::RegularFile,
        })
    }
}

impl HostFile {
    pub fn open(path: &Path) -> Result<Self> {
        let kind = std::fs::metadata(path)?.file_type();
        if kind.is_dir() {
            return Err(invalid_input!("is a folder, not an image"));
        }
        if !kind.is_file() && !kind.is_block_device() {
            return Err(invalid_input!(
                "is not a file or a block device; an image must be seekable"
            ));
        }
        Self::new(despite_leases(|| Ok(rustix::fs::open(path, FOR_READING, Mode::empty())?))?)
    }

    pub(super) fn new(descriptor: OwnedFd) -> Result<Self> {
        let mut file = File::from(descriptor);
        let stamp = Stamp::of(&file)?;
        let len = if stamp.is_regular { stamp.identity.2 } else { file.seek(SeekFrom::End(0))? };
        let blocks = rustix::fs::fstat(&file).ok().filter(|_| stamp.is_regular);
        // Some filesystems count no blocks for a file that has data.
        let stored =
            blocks.map_or(len, |stat| (stat.st_blocks.max(1) as u64).saturating_mul(512).min(len));
        let known_data = BusyLock::new(0..if stored == len { len } else { 0 });
        Ok(Self {
            file: file.into(),
            prefetcher: Prefetcher::default(),
            len,
            stored,
            stamp,
            known_data,
        })
    }

    /// Whether `offset` is in a hole, and where that changes.
    fn seek_stretch(&self, offset: u64) -> Option<(bool, u64)> {
        let seek = |from| rustix::fs::seek(&self.file, from);
        let found = match seek(rustix::fs::SeekFrom::Data(offset)) {
            Err(Errno::NXIO) => (true, self.len),
            Ok(data) if data > offset => (true, data),
            _ => (false, seek(rustix::fs::SeekFrom::Hole(offset)).ok()?),
        };
        (found.1 > offset && self.check_unchanged().is_ok()).then_some(found)
    }

    pub fn into_bytes(self, cache: &Arc<Cache>) -> Bytes {
        Bytes::from_storage(Arc::new(self), cache)
    }

    pub fn modified(&self) -> Timestamp {
        let [seconds, nanos] = self.stamp.identity.3;
        Timestamp::new(seconds, nanos as u32)
    }

    pub(super) fn identity(&self) -> Option<Identity> {
        self.stamp.is_regular.then_some(self.stamp.identity)
    }
}

impl Storage for HostFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        let start = Instant::now();
        let outcome = self.file.read_exact_at(buf, offset);
        self.prefetcher.note_read(&self.file, offset, buf.len(), start.elapsed());
        // Checked afterwards, since a write moves the time before it changes any byte.
        self.check_unchanged()?;
        outcome.context(format_args!("cannot read the image at byte {offset}"))
    }

    fn stored(&self) -> u64 {
        self.stored
    }

    fn stretch_at(&self, offset: u64) -> (bool, u64) {
        let mut known_data = self.known_data.lock();
        if !known_data.contains(&offset) {
            match self.seek_stretch(offset).unwrap_or((false, u64::MAX)) {
                (true, end) => return (true, end - offset),
                (false, end) => *known_data = offset..end,
            }
        }
        (false, known_data.end - offset)
    }

    fn check_unchanged(&self) -> Result<()> {
        let content = |Stamp { identity: (.., size, modified), .. }| (size, modified);
        if self.stamp.is_regular && content(self.stamp) != content(Stamp::of(&self.file)?) {
            return Err(Error::new(ErrorKind::Io, "the image has changed since it was opened"));
        }
        Ok(())
    }
}
