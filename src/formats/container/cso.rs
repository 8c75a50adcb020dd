//! CSO and ZSO, the compressed ISOs of the PSP and the PlayStation 2: blocks of one size, and an index.

use serde_json::json;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use crate::bytes::{Block, Bytes, Decoder, Map, Run, codec};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::audit::Audit;
use crate::formats::layer::{Holds, Input, Layer, RawName};
use crate::limits::Limit;

const BLOCK_BYTES: Limit = Limit::new("bytes in a CSO or ZSO block", 16 << 20);

const SMALLEST_BLOCK: u32 = 2048;
const INDEX_AT: u64 = size_of::<Header>() as u64;

/// The bit of an index word that chooses between two ways to store the block.
const MARK: u32 = 1 << 31;

#[derive(Clone, FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    /// Writers leave this 0, or worse.
    _header_len: U32,
    size: U64,
    block_size: U32,
    version: u8,
    shift: u8,
    _spare: [u8; 2],
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let file = &input.bytes;
    let is_zso = file.has_magic(0, b"ZISO")?;
    let is_cso = file.has_magic(0, b"CISO")? && is_psp_kind(file)?;
    if !is_zso && !is_cso {
        return Ok(None);
    }
    let name = if is_zso { "ZSO" } else { "CSO" };
    let cso = Cso::open(file).map_err(|error| error.context(name))?;
    if !input.headers_only && cso.is_truncated()? {
        tracing::warn!("the image is truncated, and reading its last blocks fails");
    }
    Ok(Some(Box::new(cso)))
}

/// The CISO of the Wii has the same magic, and then a map of bytes that are all 0 or 1.
fn is_psp_kind(file: &Bytes) -> Result<bool> {
    const WII_MAP: std::ops::Range<u64> = 8..0x8000;
    let Ok(header) = file.read_struct::<Header>(0) else { return Ok(false) };
    let block_size = header.block_size.get();
    if block_size < SMALLEST_BLOCK || !block_size.is_power_of_two() {
        return Ok(false);
    }
    let is_map = |end: u64| {
        let map = file.read_vec(WII_MAP.start, (end - WII_MAP.start) as usize);
        map.map(|map| map.iter().all(|byte| *byte <= 1))
    };
    Ok(!(is_map(INDEX_AT)? && file.holds(0, WII_MAP.end) && is_map(WII_MAP.end)?))
}

#[derive(Clone)]
struct Cso {
    file: Bytes,
    header: Header,
    block_size: u64,
    block_count: u64,
}

impl Cso {
    fn open(file: &Bytes) -> Result<Self> {
        let header: Header = file.read_struct(0)?;
        let Header { version, shift, .. } = header;
        if version > if header.magic == *b"CISO" { 2 } else { 1 } {
            return Err(unsupported!("version {version} is not supported"));
        }
        let block_size = BLOCK_BYTES.check(header.block_size.get())? as u64;
        if block_size < SMALLEST_BLOCK.into()
            || shift > 24
            || i64::try_from(header.size.get()).is_err()
        {
            return Err(corrupt!("its size, block size or index shift is out of range"));
        }
        let block_count = header.size.get().div_ceil(block_size);
        if !file.holds(INDEX_AT, 4 * (block_count + 1)) {
            return Err(corrupt!("truncated: its index passes the end of the file"));
        }
        Ok(Self { file: file.clone(), header, block_size, block_count })
    }

    fn offset(&self, word: U32) -> u64 {
        u64::from(word.get() & !MARK) << self.header.shift
    }

    fn is_truncated(&self) -> Result<bool> {
        let end = self.offset(self.file.read_struct(INDEX_AT + 4 * self.block_count)?);
        // The last block's padding may be missing.
        Ok(self.file.known_len().is_some_and(|len| len + (1 << self.header.shift) <= end))
    }
}

impl Map for Cso {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (number, skip) = (offset / self.block_size, offset % self.block_size);
        let [own, next]: [U32; 2] = self.file.read_struct(INDEX_AT + 4 * number)?;
        let len = self.block_size.min(self.header.size.get() - number * self.block_size);
        let at = self.offset(own);
        let span =
            self.offset(next).checked_sub(at).filter(|_| at >= INDEX_AT + 4 * self.block_count);
        let span = span.ok_or_else(|| corrupt!("the index is out of order at block {number}"))?;
        // One writer rounds the last word down.
        let room = match number + 1 == self.block_count {
            true => self.file.len().saturating_sub(at),
            false => span,
        };
        let method = match (&self.header.magic, self.header.version, own.get() & MARK != 0) {
            (_, 2, _) if span >= self.block_size => None,
            (_, 2, true) | (b"ZISO", _, false) => Some(&Method::Lz4),
            (_, _, false) => Some(&Method::Deflate),
            (_, _, true) => None,
        };
        // The rest is padding.
        let (below, stored_len) = (&self.file, room.min(2 * self.block_size));
        match method {
            Some(decoder) => Ok(Block { below, at, stored_len, len, decoder }.run_from(skip)),
            None if room < len => Err(corrupt!("block {number} is truncated")),
            None => Ok(Run::Stored { below, at: at + skip, len: len - skip }),
        }
    }
}

enum Method {
    Deflate,
    Lz4,
}

impl Decoder for Method {
    fn name(&self) -> &'static str {
        match self {
            Self::Deflate => "CSO deflate",
            Self::Lz4 => "CSO LZ4",
        }
    }

    fn decode(&self, _at: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        match self {
            Self::Deflate => codec::deflate_prefix(stored, out),
            Self::Lz4 => codec::lz4_prefix(stored, out),
        }
    }

    fn is_cheap(&self) -> bool {
        matches!(self, Self::Lz4)
    }
}

impl Layer for Cso {
    fn format(&self) -> &'static str {
        if self.header.magic == *b"CISO" { "cso" } else { "zso" }
    }

    fn holds(&self) -> Result<Holds> {
        let size = self.header.size.get();
        let medium = Bytes::from_map(self.clone(), size, self.file.cache());
        let stored = size.min(self.file.known_len().unwrap_or(size));
        Ok(Holds::raw_file(RawName::Extension("iso"), medium, stored))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        Ok(json!({
            "version": self.header.version,
            "block_size": self.block_size,
            "blocks": self.block_count,
            "truncated": self.is_truncated()?,
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        audit.unchecked.push(format!("a {} has no checksums", self.format().to_uppercase()));
    }
}
