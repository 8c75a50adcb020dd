//! Reading headers and tables, which come in small pieces and many at a time.

use zerocopy::{FromBytes, IntoBytes};

use super::cache::{Key, Weigh};
use super::map::Bytes;
use crate::error::{ErrorKind, Result, corrupt};
use crate::limits::effort;

/// Small reads are served from cached pages of this size.
const PAGE: u64 = 4096;

struct Page(Vec<u8>);

impl Weigh for Page {
    const IS_COPY: bool = true;

    fn weight(&self) -> usize {
        self.0.weight()
    }
}

impl Bytes {
    /// The structure at `offset`. `[u8; N]` is one too.
    pub fn read_struct<T: FromBytes + IntoBytes>(&self, offset: u64) -> Result<T> {
        let mut value = T::new_zeroed();
        self.read_metadata(offset, value.as_mut_bytes())?;
        Ok(value)
    }

    /// As [`read_struct`](Self::read_struct), for a probe: see [`has_magic`](Self::has_magic).
    pub fn try_struct<T: FromBytes + IntoBytes>(&self, offset: u64) -> Result<Option<T>> {
        match self.read_struct(offset) {
            Err(error) if error.kind() == ErrorKind::Io => Err(error),
            found => Ok(found.ok()),
        }
    }

    /// The `len` bytes at `offset`. A length that an image states must have passed a `Limit`.
    pub fn read_vec(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        if len > 0 && !self.holds(offset, len as u64) {
            return Err(self.missing(offset.max(self.cut_if_known().present)));
        }
        let mut data = vec![0; len];
        self.read_metadata(offset, &mut data)?;
        Ok(data)
    }

    /// Whether the bytes at `offset` are `magic`. False if they are missing or damaged, which must
    /// not hide a format whose magic lies elsewhere.
    pub fn has_magic(&self, offset: u64, magic: &[u8]) -> Result<bool> {
        match self.read_vec(offset, magic.len()) {
            Err(error) if error.kind() == ErrorKind::Io => Err(error),
            found => Ok(found.is_ok_and(|found| found == magic)),
        }
    }

    /// As [`read_at`](Self::read_at), but a small read brings its whole page into the cache.
    pub fn read_metadata(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        effort::spend(buf.len())?;
        let len = buf.len() as u64;
        // A page can fail for damage beside the bytes wanted, so the direct read has the last word.
        if len <= PAGE
            && self.holds(offset, len)
            && self.read_paged(self.start + offset, buf).is_ok()
        {
            return Ok(());
        }
        self.read_at(offset, buf)
    }

    fn read_paged(&self, mut at: u64, mut buf: &mut [u8]) -> Result<()> {
        let origin = &self.origin;
        while !buf.is_empty() {
            let skip = at % PAGE;
            let start = at - skip;
            let key = Key { origin: origin.id, what: "page", at: start, variant: 0 };
            let load = || {
                let bytes = self.whole().slice(start, PAGE).cut()?;
                let mut page = vec![0; bytes.len as usize];
                bytes.read_at(0, &mut page).map(|()| Page(page))
            };
            let page = origin.cache.get_or_load(key, |_| true, load)?;
            let (out, rest) = buf.split_at_mut(buf.len().min((PAGE - skip) as usize));
            out.copy_from_slice(&page.0[skip as usize..][..out.len()]);
            at += out.len() as u64;
            buf = rest;
        }
        Ok(())
    }
}

/// Checked access to the fields of a record in memory.
pub(crate) trait Fields {
    /// The `len` bytes at `at`.
    fn bytes_at(&self, at: usize, len: usize) -> Result<&[u8]>;

    /// The structure at `at`.
    fn struct_at<T: FromBytes>(&self, at: usize) -> Result<T> {
        T::read_from_bytes(self.bytes_at(at, size_of::<T>())?).map_err(|_| too_short(at))
    }

    fn u8_at(&self, at: usize) -> Result<u8> {
        self.struct_at(at)
    }

    fn le16(&self, at: usize) -> Result<u16> {
        self.struct_at(at).map(u16::from_le_bytes)
    }

    fn le32(&self, at: usize) -> Result<u32> {
        self.struct_at(at).map(u32::from_le_bytes)
    }

    fn le64(&self, at: usize) -> Result<u64> {
        self.struct_at(at).map(u64::from_le_bytes)
    }

    fn be16(&self, at: usize) -> Result<u16> {
        self.struct_at(at).map(u16::from_be_bytes)
    }

    fn be32(&self, at: usize) -> Result<u32> {
        self.struct_at(at).map(u32::from_be_bytes)
    }

    fn be64(&self, at: usize) -> Result<u64> {
        self.struct_at(at).map(u64::from_be_bytes)
    }
}

impl Fields for [u8] {
    fn bytes_at(&self, at: usize, len: usize) -> Result<&[u8]> {
        self.get(at..).and_then(|rest| rest.get(..len)).ok_or_else(|| too_short(at))
    }
}

fn too_short(at: usize) -> crate::Error {
    corrupt!("a record is too short for its field at {at}")
}
