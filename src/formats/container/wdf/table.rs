//! The chunk table: where each stored stretch of the medium lies.
//!
//! A disc full of short runs of zeros has millions of rows. So only the first position of each page
//! of rows stays in memory, and the pages go through the cache.

use super::header::{Header, MAGIC, damaged_table};
use crate::bytes::{Bytes, Fields, Map, Run};
use crate::error::Result;
use crate::limits::Limit;

const CHUNKS: Limit = Limit::new("chunks in a WDF", 1 << 26);

const PAGE_ROWS: u64 = 1024;

#[derive(Clone, Copy)]
struct Chunk {
    position: u64,
    file: usize,
    at: u64,
    len: u64,
}

pub(super) struct ChunkTable {
    header: Header,
    rows: Bytes,
    /// The position of the first chunk of each page.
    page_starts: Vec<u64>,
    /// How long each file must be to hold its chunks.
    pub file_lens: Vec<u64>,
    /// How many bytes of the medium the chunks cover.
    pub stored: u64,
}

impl ChunkTable {
    /// Checks every row of the table, which `file` is long enough to hold.
    pub fn scan(header: &Header, file: &Bytes) -> Result<Self> {
        CHUNKS.check(header.rows())?;
        if !file.has_magic(header.table_at(), MAGIC)? {
            return Err(damaged_table(format_args!("no magic at byte {}", header.table_at())));
        }
        let rows_at = header.table_at() + MAGIC.len() as u64;
        let mut table = Self {
            header: *header,
            rows: file.slice(rows_at, header.rows() * header.row_len()),
            page_starts: Vec::new(),
            file_lens: vec![0; header.file_count()],
            stored: 0,
        };
        let mut end = 0;
        for page in 0..header.rows().div_ceil(PAGE_ROWS) {
            let chunks = table.read_page(page)?;
            table.page_starts.push(chunks[0].position);
            for (chunk, row) in chunks.iter().zip(page * PAGE_ROWS..) {
                end = table
                    .admit(chunk, end)
                    .map_err(|why| damaged_table(format!("row {row} {why}")))?;
            }
        }
        Ok(table)
    }

    /// Takes account of a chunk that may not start before `earliest`, and returns where it ends.
    fn admit(&mut self, chunk: &Chunk, earliest: u64) -> Result<u64, &'static str> {
        if chunk.position < earliest {
            return Err("is out of order, or overlaps the one before");
        }
        let end = chunk.position.checked_add(chunk.len).ok_or("overflows")?;
        let data_end = chunk.at.checked_add(chunk.len).ok_or("overflows")?;
        let file_len = self.file_lens.get_mut(chunk.file).ok_or("names no file of the set")?;
        if chunk.len > 0 {
            *file_len = data_end.max(*file_len);
        }
        // Alignment can carry the last chunk past the medium's end.
        self.stored += end.min(self.header.virtual_size()).saturating_sub(chunk.position);
        Ok(end)
    }

    fn read_page(&self, page: u64) -> Result<Vec<Chunk>> {
        let (row_len, first) = (self.header.row_len(), page * PAGE_ROWS);
        let len = PAGE_ROWS.min(self.header.rows() - first) * row_len;
        let parse = |row: &[u8]| {
            let (file, row) = row.split_at(row.len() - 24);
            let file = if self.header.file_count() > 1 { file.be32(0)? as usize } else { 0 };
            Ok(Chunk { file, position: row.be64(0)?, at: row.be64(8)?, len: row.be64(16)? })
        };
        let rows = self.rows.read_vec(first * row_len, len as usize)?;
        rows.chunks_exact(row_len as usize).map(parse).collect()
    }

    pub fn into_medium(self, files: Vec<Bytes>) -> Bytes {
        let (len, cache) = (self.header.virtual_size(), self.rows.cache().clone());
        Bytes::from_map(Medium { table: self, files }, len, &cache)
    }
}

struct Medium {
    table: ChunkTable,
    files: Vec<Bytes>,
}

impl Map for Medium {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let ChunkTable { page_starts, rows, header, .. } = &self.table;
        let next_page = page_starts.partition_point(|start| *start <= offset);
        let mut hole_end = page_starts.get(next_page).copied().unwrap_or(header.virtual_size());
        if let Some(page) = (next_page as u64).checked_sub(1) {
            let chunks = rows.cached("WDF rows", page, || self.table.read_page(page))?;
            let (before, after) = chunks.split_at(chunks.partition_point(|c| c.position <= offset));
            if let Some(chunk) = before.last()
                && let skip = offset - chunk.position
                && skip < chunk.len
            {
                let below = &self.files[chunk.file];
                return Ok(Run::Stored { below, at: chunk.at + skip, len: chunk.len - skip });
            }
            hole_end = after.first().map_or(hole_end, |chunk| chunk.position);
        }
        Ok(Run::Zeros { len: hole_end - offset })
    }
}
