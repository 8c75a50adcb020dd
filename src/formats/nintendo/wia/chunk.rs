//! The table of chunks, and how one is decoded.

use std::io::Read;

use zerocopy::big_endian::{U16, U32};
use zerocopy::{FromBytes, IntoBytes};

use super::header::{Header, Table};
use super::method::{Method, expect_end, invalid};
use super::region::Region;
use crate::bytes::Bytes;
use crate::error::{Context, Result, corrupt};
use crate::formats::nintendo::nod;
use crate::formats::nintendo::sector::GROUP;
use crate::formats::nintendo::sector::{DATA, GROUP_SECTORS, HASHES, Hash, SECTOR};
use crate::limits::Limit;

/// Four times what the largest disc has with the smallest chunks.
const CHUNKS: Limit = Limit::new("chunks in a WIA or RVZ", 1 << 20);

/// It takes 3,328 to replace every hash and all padding.
const EXCEPTIONS: Limit = Limit::new("hash exceptions for 2 MiB of a WIA or RVZ", 8192);

/// In RVZ, marks the length of a compressed chunk, and of a run of junk within a chunk.
const FLAG: u32 = 1 << 31;

/// A row of the table, as RVZ has it.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Row {
    at_in_words: U32,
    flagged_len: U32,
    /// The length of the runs that the chunk is packed into, or 0 if it is not.
    packed_len: U32,
}

impl Row {
    fn stored_len(&self) -> u64 {
        (self.flagged_len.get() & !FLAG).into()
    }
}

/// Bytes of a sector's hashes that differ from what its data gives.
#[derive(Clone, Copy)]
pub(super) struct Exception {
    /// Counted from the chunk's first sector, as on the disc.
    pub at: u64,
    pub hash: Hash,
}

pub(super) struct Chunks {
    pub file: Bytes,
    pub method: Method,
    pub is_rvz: bool,
    /// How much of the disc a chunk covers.
    pub size: u64,
    rows: Vec<Row>,
}

impl Chunks {
    /// In memory.
    pub fn table_len(header: &Header) -> u64 {
        u64::from(header.layout.chunks.count) * size_of::<Row>() as u64
    }

    pub fn read(header: &Header, file: &Bytes) -> Result<Self> {
        let mut chunks = Self {
            file: file.clone(),
            method: Method::of(&header.layout)?,
            is_rvz: header.is_rvz(),
            size: header.chunk_size(),
            rows: Vec::new(),
        };
        let table = &header.layout.chunks;
        let count = CHUNKS.check(table.count.get())?;
        let widen = |[at_in_words, len]: [U32; 2]| Row {
            at_in_words,
            flagged_len: len | FLAG,
            packed_len: U32::ZERO,
        };
        let rows = match chunks.is_rvz {
            true => chunks.table(table, count),
            false => chunks.table(table, count).map(|rows| rows.into_iter().map(widen).collect()),
        };
        chunks.rows = rows.context("table of chunks")?;
        Ok(chunks)
    }

    /// The `count` rows of `table`.
    pub fn table<T: FromBytes + IntoBytes>(&self, table: &Table, count: usize) -> Result<Vec<T>> {
        let mut rows: Vec<T> = std::iter::repeat_with(T::new_zeroed).take(count).collect();
        let out = rows.as_mut_bytes();
        if !out.is_empty() {
            let stored = self.fetch(table.at.get(), table.stored_len.get().into(), out.len())?;
            let mut reader = self.method.reader(&stored, 0, out.len())?;
            reader.read_exact(out).map_err(invalid)?;
            expect_end(&mut reader)?;
        }
        Ok(rows)
    }

    /// The `len` bytes at `at`, which decode to `decoded_len`.
    fn fetch(&self, at: u64, len: u64, decoded_len: usize) -> Result<Vec<u8>> {
        if len > most_encoded(decoded_len) {
            return Err(corrupt!("{len} bytes are too many to encode {decoded_len}"));
        }
        self.file.read_vec(at, len as usize)
    }

    /// The row of the chunk that starts at byte `at` of the disc.
    fn row(&self, region: &Region, at: u64) -> Result<&Row> {
        let index = Some((at - region.start) / self.size).filter(|index| *index < region.chunks);
        let row = index.and_then(|index| self.rows.get((region.first_chunk + index) as usize));
        row.ok_or_else(|| corrupt!("the table has no chunk for byte {at} of the disc"))
    }

    pub fn is_zeros(&self, region: &Region, at: u64) -> Result<bool> {
        Ok(self.row(region, at)?.stored_len() == 0)
    }

    /// Fills `out` with the data of the chunk that starts at byte `at` of the disc.
    pub fn decode(&self, region: &Region, at: u64, out: &mut [u8]) -> Result<Vec<Exception>> {
        let row = self.row(region, at)?;
        if row.stored_len() == 0 {
            out.fill(0);
            return Ok(Vec::new());
        }
        let stored_at = u64::from(row.at_in_words.get()) * 4;
        let stored = self.fetch(stored_at, row.stored_len(), self.size as usize)?;
        let method = if row.flagged_len.get() & FLAG == 0 { Method::None } else { self.method };
        let (lists, data_at) = match region.partition {
            Some(_) => (self.size.div_ceil(GROUP), (at - region.start) / SECTOR * DATA),
            None => (0, at),
        };
        let (exceptions, mut reader) = if method.is_stream() {
            let mut reader = method.reader(&stored, 0, out.len())?;
            (read_exceptions(&mut reader, lists)?, reader)
        } else {
            let mut rest = &stored[..];
            let exceptions = read_exceptions(&mut rest, lists)?;
            let start = (stored.len() - rest.len()).next_multiple_of(4);
            (exceptions, method.reader(&stored, start, out.len())?)
        };
        match u64::from(row.packed_len.get()) {
            0 => reader.read_exact(out).map_err(invalid)?,
            len => {
                unpack(&mut reader.by_ref().take(len.min(most_encoded(out.len()))), data_at, out)?
            }
        }
        expect_end(&mut reader)?;
        Ok(exceptions)
    }
}

/// More than any method, with every exception, makes of `len` bytes.
fn most_encoded(len: usize) -> u64 {
    len as u64 / 2 * 3 + 4096
}

fn read<T: FromBytes + IntoBytes>(reader: &mut dyn Read) -> Result<T> {
    let mut value = T::new_zeroed();
    reader.read_exact(value.as_mut_bytes()).map_err(invalid)?;
    Ok(value)
}

/// There is a list for each group of sectors. Its offsets count the bytes of hashes alone.
fn read_exceptions(reader: &mut dyn Read, lists: u64) -> Result<Vec<Exception>> {
    let mut exceptions = Vec::new();
    for list in 0..lists {
        for _ in 0..EXCEPTIONS.check(read::<U16>(reader)?.get())? {
            let (offset, hash) = (u64::from(read::<U16>(reader)?.get()), read::<Hash>(reader)?);
            if offset % HASHES + hash.len() as u64 > HASHES {
                return Err(corrupt!("a hash exception reaches into the data"));
            }
            let sector = list * GROUP_SECTORS + offset / HASHES;
            exceptions.push(Exception { at: sector * SECTOR + offset % HASHES, hash });
        }
    }
    Ok(exceptions)
}

/// Expands RVZ's runs, of plain bytes or of junk from a seed. The junk of a disc starts afresh
/// every 32 KiB of data, so it matters that `out` begins at `data_at`.
fn unpack(reader: &mut dyn Read, data_at: u64, out: &mut [u8]) -> Result<()> {
    let mut done = 0;
    while done < out.len() {
        let flagged_len = read::<U32>(reader)?.get();
        let run = out[done..].get_mut(..(flagged_len & !FLAG) as usize);
        let run = run.ok_or_else(|| corrupt!("a run passes the end of its chunk"))?;
        if flagged_len & FLAG == 0 {
            reader.read_exact(run).map_err(invalid)?;
        } else {
            nod::fill_with_junk(&read(reader)?, ((data_at + done as u64) % SECTOR) as usize, run)?;
        }
        done += run.len();
    }
    Ok(())
}
