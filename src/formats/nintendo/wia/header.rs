//! The two headers that a WIA or RVZ file begins with.

use std::ops::Range;

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::bytes::Bytes;
use crate::error::{Result, corrupt, unsupported};
use crate::formats::audit::checksum_holds;
use crate::formats::nintendo::sector::GROUP;
use crate::formats::nintendo::sector::{HASH_LEN, Hash, SECTOR, sha1};
use crate::limits::Limit;

const HEADER_BYTES: Limit = Limit::new("bytes in a WIA or RVZ header or partition table", 1 << 20);
const CHUNK_BYTES: Limit = Limit::new("bytes in a WIA or RVZ chunk", 256 << 20);

pub(super) const WIA_MAGIC: &[u8; 4] = b"WIA\x01";
pub(super) const RVZ_MAGIC: &[u8; 4] = b"RVZ\x01";

/// Where the file has the first bytes of the disc, which overrule those of the first chunk.
pub(super) const DISC_HEAD: Range<u64> = 0x58..0xD8;

const VERSION: u32 = 0x0100_0000;
const OLDEST_WIA: u32 = 0x0008_0000;
const OLDEST_RVZ: u32 = 0x0003_0000;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct FileHeader {
    magic: [u8; 4],
    version: U32,
    oldest_reader: U32,
    layout_len: U32,
    layout_hash: Hash,
    disc_size: U64,
    file_len: U64,
    hash: Hash,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct Layout {
    _console: U32,
    pub method: U32,
    _level: U32,
    chunk_size: U32,
    pub disc_head: [u8; 0x80],
    partitions: U32,
    partition_len: U32,
    partitions_at: U64,
    partitions_hash: Hash,
    pub raw_regions: Table,
    pub chunks: Table,
    _properties_len: u8,
    pub properties: [u8; 7],
}

/// An array that is compressed like the chunks.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct Table {
    pub count: U32,
    pub at: U64,
    pub stored_len: U32,
}

pub(super) struct Header {
    file: FileHeader,
    pub layout: Layout,
}

impl Header {
    pub fn read(bytes: &Bytes) -> Result<Self> {
        let file: FileHeader = bytes.read_struct(0)?;
        check_hash("header", file.hash, &file.as_bytes()[..size_of::<FileHeader>() - HASH_LEN])?;
        let oldest = if file.magic == *RVZ_MAGIC { OLDEST_RVZ } else { OLDEST_WIA };
        if file.version < oldest || file.oldest_reader > VERSION {
            return Err(unsupported!("unsupported version {:#x} of WIA or RVZ", file.version));
        }
        let layout_len = HEADER_BYTES.check(file.layout_len.get())?;
        let layout = bytes.read_vec(size_of::<FileHeader>() as u64, layout_len)?;
        check_hash("second header", file.layout_hash, &layout)?;
        let header = Self { file, layout: padded(&layout) };
        let chunk = CHUNK_BYTES.check(header.chunk_size())? as u64;
        if chunk < SECTOR || !(chunk.is_multiple_of(GROUP) || GROUP.is_multiple_of(chunk)) {
            return Err(corrupt!("corrupt header: chunks cannot have {chunk} bytes"));
        }
        if i64::try_from(header.disc_size()).is_err() {
            return Err(corrupt!("corrupt header: no disc has {} bytes", header.disc_size()));
        }
        Ok(header)
    }

    pub fn is_rvz(&self) -> bool {
        self.file.magic == *RVZ_MAGIC
    }

    pub fn disc_size(&self) -> u64 {
        self.file.disc_size.get()
    }

    pub fn file_len(&self) -> u64 {
        self.file.file_len.get()
    }

    pub fn chunk_size(&self) -> u64 {
        self.layout.chunk_size.get().into()
    }

    /// The rows of the partition table, which is never compressed.
    pub fn partitions<Row: FromBytes + IntoBytes>(&self, file: &Bytes) -> Result<Vec<Row>> {
        let Layout { partitions, partition_len, partitions_at, partitions_hash, .. } = &self.layout;
        if *partitions == 0 {
            return Ok(Vec::new());
        }
        let row_len = partition_len.get() as usize;
        if row_len < size_of::<Row>() {
            return Err(corrupt!("corrupt header: a partition's row cannot have {row_len} bytes"));
        }
        let len = HEADER_BYTES.check(u64::from(partitions.get()) * row_len as u64)?;
        let rows = file.read_vec(partitions_at.get(), len)?;
        check_hash("partition table", *partitions_hash, &rows)?;
        Ok(rows.chunks(row_len).map(padded).collect())
    }
}

/// A structure may be longer in a later version, or shorter in an earlier one.
fn padded<T: FromBytes + IntoBytes>(stored: &[u8]) -> T {
    let mut value = T::new_zeroed();
    let len = stored.len().min(size_of::<T>());
    value.as_mut_bytes()[..len].copy_from_slice(&stored[..len]);
    value
}

pub(super) fn check_hash(what: &str, stated: Hash, covered: &[u8]) -> Result<()> {
    if !checksum_holds(stated, sha1(covered)) {
        return Err(corrupt!("corrupt {what}: its SHA-1 does not match"));
    }
    Ok(())
}
