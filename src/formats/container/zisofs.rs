//! zisofs: a file in blocks that are compressed one by one, behind a table of pointers. It lies
//! inside an ISO 9660 image, or alone.

use serde_json::json;

use crate::bytes::codec::{BZIP2, Codec, LZ4_FRAME, XZ, ZLIB, ZSTD};
use crate::bytes::{Block, Bytes, Fields, Map, Run};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::layer::{Holds, Input, Layer, RawName};

/// The classic layout, and the draft of zisofs2.
const MAGIC: [u8; 8] = [0x37, 0xE4, 0x53, 0x96, 0xC9, 0xDB, 0xD6, 0x07];
const MAGIC_2: [u8; 8] = [0xEF, 0x22, 0x55, 0xA1, 0xBC, 0x1B, 0x95, 0xA0];
const XZ_MAGIC: &[u8] = b"\xFD7zXZ\0";

/// The texts allow 15 to 17; xorriso goes up to 20.
const BLOCK_SHIFTS: std::ops::RangeInclusive<u8> = 15..=20;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    if !input.bytes.has_magic(0, &MAGIC)? && !input.bytes.has_magic(0, &MAGIC_2)? {
        return Ok(None);
    }
    Ok(Some(Box::new(Zisofs::open(input.bytes.clone())?)))
}

#[derive(Clone)]
pub(in crate::formats) struct Zisofs {
    stored: Bytes,
    layout: &'static str,
    size: u64,
    block_shift: u8,
    codec: &'static Codec,
    table_at: u64,
    pointer_len: u64,
}

impl Zisofs {
    pub fn open(stored: Bytes) -> Result<Self> {
        Self::parse(stored).map_err(|error| error.context("zisofs header"))
    }

    fn parse(stored: Bytes) -> Result<Self> {
        let start: [u8; 16] = stored.read_struct(0)?;
        let (layout, words, block_shift, size, codec) = match start.struct_at(0)? {
            MAGIC_2 if start[8] != 0 => return Err(unsupported!("version {}", start[8])),
            MAGIC_2 => {
                let size = u64::from_le_bytes(stored.read_struct(12)?);
                ("zisofs2", start[9].max(5), start[11], size, start[10])
            }
            MAGIC if start[12] == 8 => {
                let rest: [u8; 6] = stored.read_struct(16)?;
                if rest[1] != 0 {
                    return Err(unsupported!("compression strategy {}", rest[1]));
                }
                let size = u64::from(rest.le32(2)?) << 32 | u64::from(start.le32(8)?);
                ("zisofs2 draft", 8, start[13], size, rest[0])
            }
            MAGIC => ("classic", start[12].max(4), start[13], start.le32(8)?.into(), 0),
            _ => return Err(corrupt!("its magic number is missing")),
        };
        if !BLOCK_SHIFTS.contains(&block_shift) {
            return Err(unsupported!("unsupported block size, 2 to the power {block_shift}"));
        }
        let codec = *[&ZLIB, &ZLIB, &XZ, &LZ4_FRAME, &ZSTD, &BZIP2]
            .get(usize::from(codec))
            .ok_or_else(|| unsupported!("unsupported codec {codec}"))?;
        let (table_at, pointer_len) =
            (u64::from(words) * 4, if layout == "classic" { 4 } else { 8 });
        let mut file = Self { stored, layout, size, block_shift, codec, table_at, pointer_len };
        if layout == "zisofs2 draft" {
            file.settle_draft_dialect(file.stored.read_struct(16)?)?;
        }
        if !(1..=file.stored.len()).contains(&file.table_end()) && size > 0 {
            tracing::warn!("a zisofs file is truncated within its table of pointers");
        }
        Ok(file)
    }

    /// The only tool of the draft's time departs from it: its id 0 has wide pointers, and its id 1
    /// is xz.
    fn settle_draft_dialect(&mut self, codec: u8) -> Result<()> {
        if self.size > 0 && codec == 0 && self.pointer(0)? != self.table_end() {
            self.pointer_len = 4;
        }
        if codec == 1 && self.stored.has_magic(self.table_end(), XZ_MAGIC)? {
            self.codec = &XZ;
        }
        Ok(())
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn into_bytes(self) -> Bytes {
        let (size, cache) = (self.size, self.stored.cache().clone());
        Bytes::from_map(self, size, &cache)
    }

    fn table_end(&self) -> u64 {
        self.table_at + (self.size.div_ceil(1 << self.block_shift) + 1) * self.pointer_len
    }

    fn pointer(&self, index: u64) -> Result<u64> {
        let mut pointer = [0; 8];
        let at = self.table_at + index * self.pointer_len;
        self.stored.read_metadata(at, &mut pointer[..self.pointer_len as usize])?;
        Ok(u64::from_le_bytes(pointer))
    }
}

impl Map for Zisofs {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let index = offset >> self.block_shift;
        let (at, end) = (self.pointer(index)?, self.pointer(index + 1)?);
        if at < self.table_end() || at > end || end > self.stored.len() {
            return Err(corrupt!("zisofs block {index} has pointers out of range, {at} to {end}"));
        }
        let first = index << self.block_shift;
        let (skip, len) = (offset - first, (self.size - first).min(1 << self.block_shift));
        if at == end {
            return Ok(Run::Zeros { len: len - skip });
        }
        let block =
            Block { below: &self.stored, at, stored_len: end - at, len, decoder: self.codec };
        Ok(block.run_from(skip))
    }
}

impl Layer for Zisofs {
    fn format(&self) -> &'static str {
        "zisofs"
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::raw_file(RawName::Own, self.clone().into_bytes(), self.stored.len()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        Ok(json!({
            "layout": self.layout,
            "codecs": [self.codec.name],
            "block_size": 1 << self.block_shift,
            "virtual_size": self.size,
            "stored_size": self.stored.len(),
        }))
    }
}
