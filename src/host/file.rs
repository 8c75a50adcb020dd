//! A file or block device of the host, opened for reading.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use crate::bytes::{Bytes, Cache, Storage};
use crate::error::{Context, Error, ErrorKind, Result, invalid_input};

#[derive(Clone)]
pub(crate) struct HostFile {
    file: Arc<File>,
    len: u64,
    /// Absent for a block device, whose times say nothing of its content.
    stamp: Option<Stamp>,
}

/// Size and modification time. The change time is left out: a rename or an unlink moves it.
#[derive(Clone, Copy, PartialEq)]
struct Stamp(i128, i128, i128);

impl Stamp {
    fn of(file: &File) -> Result<Self> {
        let stat = rustix::fs::fstat(file).context("cannot examine the image")?;
        Ok(Self(stat.st_size.into(), stat.st_mtime.into(), stat.st_mtime_nsec.into()))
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
        // Should the path have become a FIFO since, opening must not wait for a writer.
        let mut file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        let stamp = kind.is_file().then(|| Stamp::of(&file)).transpose()?;
        let len = file.seek(SeekFrom::End(0))?;
        Ok(Self { file: Arc::new(file), len, stamp })
    }

    pub fn bytes(&self, cache: &Arc<Cache>) -> Bytes {
        Bytes::from_storage(Arc::new(self.clone()), cache)
    }

    /// The modification time, in seconds and nanoseconds.
    pub fn modified(&self) -> Result<(i64, u32)> {
        let Stamp(_, seconds, nanos) = Stamp::of(&self.file)?;
        Ok((seconds as i64, nanos as u32))
    }
}

impl Storage for HostFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        let outcome = self.file.read_exact_at(buf, offset);
        // Checked afterwards, since a write moves the time before it changes any byte.
        self.check_unchanged()?;
        outcome.context(format_args!("cannot read the image at byte {offset}"))
    }

    fn check_unchanged(&self) -> Result<()> {
        match self.stamp {
            Some(stamp) if stamp != Stamp::of(&self.file)? => {
                Err(Error::new(ErrorKind::Io, "the image has changed since it was opened"))
            }
            _ => Ok(()),
        }
    }
}
