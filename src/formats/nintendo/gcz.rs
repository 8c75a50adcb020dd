//! GCZ: blocks of one size, each stored as it is or as zlib, with an Adler-32 of what is stored.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::container::{Container, places};
use crate::bytes::{Block, Bytes, Decoder, Map, Run, codec};
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::formats::layer::{Input, Layer};
use crate::formats::split::Parts;
use crate::limits::Limit;

const BLOCK_BYTES: Limit = Limit::new("bytes in a GCZ block", 64 << 20);

const MAGIC: u32 = 0xB10B_C001;

/// Set in the offset of a block that is not compressed.
const PLAIN: u64 = 1 << 63;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    _magic: U32,
    _console: U32,
    data_len: U64,
    disc_size: U64,
    block_size: U32,
    blocks: U32,
}

struct Gcz {
    offsets: Bytes,
    checksums: Bytes,
    data: Bytes,
    block_size: u64,
    places: Bytes,
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    if !input.bytes.has_magic(0, &MAGIC.to_le_bytes())? {
        return Ok(None);
    }
    let header: Header = input.bytes.read_struct(0)?;
    let block_size = BLOCK_BYTES.check(header.block_size.get())? as u64;
    let (blocks, size) = (u64::from(header.blocks.get()), header.disc_size.get());
    if blocks * block_size < size {
        return Err(corrupt!(
            "corrupt GCZ header: {blocks} blocks of {block_size} bytes cannot hold {size}"
        ));
    }
    let offsets_at = size_of::<Header>() as u64;
    let (checksums_at, data_at) = (offsets_at + blocks * 8, offsets_at + blocks * 12);
    let mut parts = Parts::numbered(input);
    let file = parts.reaching(data_at.saturating_add(header.data_len.get()))?;
    let gcz = Gcz {
        offsets: file.slice(offsets_at, blocks * 8),
        checksums: file.slice(checksums_at, blocks * 4),
        data: file.slice(data_at, header.data_len.get()),
        block_size,
        places: places(size, file.cache())?,
    };
    Ok(Some(Box::new(Container {
        format: "gcz",
        disc: Bytes::from_map(gcz, size, file.cache()),
        stored: file.len(),
        block_size: Some(block_size),
        crc32: None,
        codec: Some("zlib"),
        parts: parts.count(),
    })))
}

impl Gcz {
    /// The stored bytes of block `index`, and whether they are plain.
    fn fetch(&self, index: u64) -> Result<(Vec<u8>, bool)> {
        let offset = |index: u64| self.offsets.read_struct(index * 8).map(u64::from_le_bytes);
        let start = offset(index)?;
        let is_last = (index + 1) * 8 == self.offsets.len();
        let end = if is_last { self.data.len() } else { offset(index + 1)? & !PLAIN };
        // zlib adds a little to what it cannot shrink.
        let len = end.checked_sub(start & !PLAIN).filter(|len| *len <= self.block_size * 2 + 64);
        let len = len.ok_or_else(|| corrupt!("corrupt table of block offsets"))?;
        let mut stored = vec![0; len as usize];
        self.data.read_at(start & !PLAIN, &mut stored)?;
        let stated = u32::from_le_bytes(self.checksums.read_struct(index * 4)?);
        if !checksum_holds(stated, libdeflater::adler32(&stored)) {
            return Err(corrupt!("its Adler-32 checksum does not match"));
        }
        Ok((stored, start & PLAIN != 0))
    }
}

impl Map for Gcz {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let at = offset - offset % self.block_size;
        let len = self.block_size.min(self.places.len() - at);
        let block = Block { below: &self.places, at, stored_len: 0, len, decoder: self };
        Ok(block.run_from(offset - at))
    }
}

impl Decoder for Gcz {
    fn name(&self) -> &'static str {
        "GCZ"
    }

    fn decode(&self, at: u64, _stored: &[u8], out: &mut [u8]) -> Result<()> {
        let (mut stored, is_plain) = self.fetch(at / self.block_size)?;
        if !is_plain {
            let outcome = codec::zlib(&stored, out);
            if outcome.is_ok() || out.len() as u64 == self.block_size {
                return outcome;
            }
            // The last block may be padded to the size of the others.
            let mut padded = vec![0; self.block_size as usize];
            codec::zlib(&stored, &mut padded)?;
            stored = padded;
        }
        out.copy_from_slice(stored.get(..out.len()).ok_or_else(|| corrupt!("it is too short"))?);
        Ok(())
    }

    fn is_checked(&self, _head: &[u8]) -> bool {
        true
    }
}
