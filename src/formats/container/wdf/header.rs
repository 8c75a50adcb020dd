//! The header of a WDF, whose words changed their meaning between revisions.

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use crate::bytes::Bytes;
use crate::error::{Result, corrupt, unsupported};

/// Begins the header, and the chunk table too.
pub(super) const MAGIC: &[u8; 8] = b"WII\x01DISC";

const NEWEST_VERSION: u32 = 2;

#[derive(Clone, Copy, FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct Header {
    magic: [u8; 8],
    version: U32,
    set_id: U32,
    file_index: U32,
    /// In version 1, the number of files. Later, the oldest version whose reader suffices.
    count_or_compatible: U32,
    virtual_size: U64,
    _data_size: U64,
    table_file: U32,
    rows: U32,
    table_at: U64,
}

impl Header {
    pub const LEN: u64 = size_of::<Self>() as u64;

    pub fn read(file: &Bytes) -> Result<Self> {
        let header: Self = file.read_struct(0)?;
        let version = header.version();
        if header.magic != *MAGIC {
            return Err(corrupt!("it has no WDF header"));
        }
        if version == 0 || version.min(header.count_or_compatible.get()) > NEWEST_VERSION {
            return Err(unsupported!("unsupported version {version} of WDF"));
        }
        if i64::try_from(header.virtual_size()).is_err() {
            return Err(corrupt!("corrupt header: no file has {} bytes", header.virtual_size));
        }
        Ok(header)
    }

    pub fn version(&self) -> u32 {
        self.version.get()
    }

    pub fn virtual_size(&self) -> u64 {
        self.virtual_size.get()
    }

    /// How many files have a header. The parts of a hard split count as one.
    pub fn file_count(&self) -> usize {
        if self.version() == 1 { self.count_or_compatible.get().max(1) as usize } else { 1 }
    }

    /// Like [`table_file`](Self::table_file), this means something only in a set of several files.
    pub fn file_index(&self) -> usize {
        self.file_index.get() as usize
    }

    pub fn table_file(&self) -> usize {
        self.table_file.get() as usize
    }

    pub fn is_in_set_of(&self, first: &Self) -> bool {
        self.set_id == first.set_id && self.file_count() == first.file_count()
    }

    pub fn rows(&self) -> u64 {
        self.rows.get().into()
    }

    /// A row of version 1 begins with the index of a file.
    pub fn row_len(&self) -> u64 {
        if self.version() == 1 { 28 } else { 24 }
    }

    pub fn table_at(&self) -> u64 {
        self.table_at.get()
    }

    pub fn table_end(&self) -> Result<u64> {
        let len = MAGIC.len() as u64 + self.rows() * self.row_len();
        self.table_at().checked_add(len).ok_or_else(|| damaged_table("its offset overflows"))
    }
}

pub(super) fn damaged_table(why: impl std::fmt::Display) -> crate::Error {
    corrupt!("corrupt chunk table: {why}")
}
