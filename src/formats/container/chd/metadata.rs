//! The chain of metadata, which says what the medium is.

use crate::bytes::{Bytes, Fields};
use crate::error::Result;
use crate::limits::Limit;

const ENTRIES: Limit = Limit::new("entries in a CHD's metadata", 1024);

const HEADER_LEN: u64 = 16;
const IS_SUMMED: u8 = 1;

pub(super) struct Entry {
    pub tag: [u8; 4],
    /// Whether the file's SHA-1 covers it.
    pub is_summed: bool,
    pub value: Bytes,
}

pub(super) fn read(file: &Bytes, mut at: u64) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    while at != 0 {
        ENTRIES.check(entries.len() + 1)?;
        let header: [u8; HEADER_LEN as usize] = file.read_struct(at)?;
        entries.push(Entry {
            tag: header.struct_at(0)?,
            is_summed: header[4] & IS_SUMMED != 0,
            value: file.slice(at + HEADER_LEN, (header.be32(4)? & 0xFF_FFFF).into()),
        });
        at = header.be64(8)?;
    }
    Ok(entries)
}
