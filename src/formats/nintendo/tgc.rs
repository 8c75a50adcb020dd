//! TGC, the form in which demo and collection discs hold other GameCube discs.
//!
//! After its header comes a disc whose parts were moved together, and whose tables still name their
//! old places. The ISO has the parts where they are now, and tables to match.

use zerocopy::big_endian::U32;
use zerocopy::{FromBytes, IntoBytes};

use super::container::Container;
use super::fst::FileTable;
use super::volume::LAYOUT_AT;
use crate::bytes::{Bytes, Extents};
use crate::error::{Context, Result, corrupt};
use crate::formats::layer::{Input, Layer};
use crate::tree::FileKind;

const MAGIC: &[u8] = b"\xAE\x0F\x38\xA2";

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    _magic_and_version: [U32; 2],
    len: U32,
    _disc_header_len: U32,
    table_at: U32,
    table_len: U32,
    _table_room: U32,
    program_at: U32,
    _program_len: U32,
    files_at: U32,
    _files_len_and_banner: [U32; 3],
    /// Where the file table believes the files to begin.
    files_were_at: U32,
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let file = &input.bytes;
    if !file.has_magic(0, MAGIC)? {
        return Ok(None);
    }
    let disc = open(file).context("corrupt TGC")?;
    let stored = disc.len();
    let (block_size, codec, crc32) = (None, None, None);
    Ok(Some(Box::new(Container {
        format: "tgc",
        disc,
        stored,
        block_size,
        codec,
        parts: 1,
        crc32,
    })))
}

fn open(file: &Bytes) -> Result<Bytes> {
    let header: Header = file.read_struct(0)?;
    let on_disc = |in_file: U32| in_file.get().wrapping_sub(header.len.get());
    let layout = [header.program_at, header.table_at].map(|at| U32::new(on_disc(at)));

    let table = FileTable::open(file.slice(header.table_at.into(), header.table_len.into()));
    let mut entries = table.context("bad file table")?.entries()?;
    let shift = on_disc(header.files_at).wrapping_sub(header.files_were_at.get());
    for entry in entries.iter_mut().filter(|entry| entry.kind() == FileKind::File) {
        entry.data_at.set(entry.data_at.get().wrapping_add(shift));
    }

    let start = u64::from(header.len);
    let old = file.slice(start, file.len().saturating_sub(start));
    let mut disc = Extents::default();
    for (at, patch) in [(LAYOUT_AT, layout.as_bytes()), (layout[1].into(), entries.as_bytes())] {
        if at < disc.len() || !old.holds(at, patch.len() as u64) {
            return Err(corrupt!("its file table lies outside the disc"));
        }
        disc.push(old.slice(disc.len(), at - disc.len()))?;
        disc.push(Bytes::from_memory(patch.to_vec(), file.cache()))?;
    }
    disc.push(old.slice(disc.len(), old.len() - disc.len()))?;
    Ok(disc.finish(file.cache()))
}
