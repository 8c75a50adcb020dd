//! Writes the WDFs that wit does not: header splits, later versions, and damaged ones.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

pub const MAGIC: &[u8] = b"WII\x01DISC";
pub const HEADER_LEN: u64 = 56;

#[derive(Clone, Copy)]
pub struct Row {
    pub file: u32,
    pub position: u64,
    pub at: u64,
    pub len: u64,
}

#[derive(Clone)]
pub struct Layout {
    pub version: u32,
    /// The number of files in version 1, and later the oldest compatible version.
    pub word_20: u32,
    pub size: u64,
    pub rows: Vec<Row>,
    pub table_file: u32,
}

impl Layout {
    /// One file, with the chunks at `places`, each a position and a length, stored in order.
    pub fn new(version: u32, size: u64, places: &[(u64, u64)]) -> Self {
        let mut end = HEADER_LEN;
        let row = |&(position, len): &(u64, u64)| {
            end += len;
            Row { file: 0, position, at: end - len, len }
        };
        let rows = places.iter().map(row).collect();
        Self { version, word_20: version.min(2), size, rows, table_file: 0 }
    }

    /// Writes the headers and the table, and leaves the chunks' data sparse.
    pub fn write(&self, first: &Path) -> Vec<File> {
        let in_table_file = self.rows.iter().filter(|row| row.file == self.table_file);
        let table_at = in_table_file.map(|row| row.at + row.len).fold(HEADER_LEN, u64::max);
        let write_header = |index: u32| {
            let words = [self.version, 0x1234_5678, index, self.word_20].map(u32::to_be_bytes);
            let sizes = [self.size, 0].map(u64::to_be_bytes);
            let counts = [self.table_file, self.rows.len() as u32].map(u32::to_be_bytes);
            let fields = [words.as_flattened(), sizes.as_flattened(), counts.as_flattened()];
            let header = [MAGIC, &fields.concat(), &table_at.to_be_bytes()].concat();
            let file = File::create(part(first, index as usize)).unwrap();
            file.write_all_at(&header, 0).unwrap();
            file
        };
        let count = if self.version == 1 { self.word_20 } else { 1 };
        let files: Vec<_> = (0..count).map(write_header).collect();
        let mut table = MAGIC.to_vec();
        for row in &self.rows {
            table.extend((self.version == 1).then(|| row.file.to_be_bytes()).into_iter().flatten());
            table.extend([row.position, row.at, row.len].map(u64::to_be_bytes).as_flattened());
        }
        files[self.table_file as usize].write_all_at(&table, table_at).unwrap();
        files
    }

    /// Writes the whole of a WDF that holds `medium`.
    pub fn write_with(&self, first: &Path, medium: &[u8]) {
        let files = self.write(first);
        for row in &self.rows {
            let data = &medium[row.position as usize..][..row.len as usize];
            files[row.file as usize].write_all_at(data, row.at).unwrap();
        }
    }
}

pub fn part(first: &Path, index: usize) -> PathBuf {
    if index == 0 { first.into() } else { format!("{}.{index}", first.display()).into() }
}

/// Cuts a file into parts at `cuts`, which ascend.
pub fn split_hard(first: &Path, cuts: &[usize]) {
    let whole = std::fs::read(first).unwrap();
    let edges = [&[0], cuts, &[whole.len()]].concat();
    for (index, edges) in edges.windows(2).enumerate() {
        std::fs::write(part(first, index), &whole[edges[0]..edges[1]]).unwrap();
    }
}
