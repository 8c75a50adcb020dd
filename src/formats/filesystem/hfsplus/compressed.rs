//! Files that macOS has compressed. An attribute names the method and the size, and holds the data
//! of a small file. That of a larger one is in its resource fork, in blocks.

use std::cell::RefCell;
use std::io::Read;
use std::ops::ControlFlow;

use flate2::{Decompress, FlushDecompress, Status};
use lzfse_rust::LzfseRingDecoder;

use super::btree::BTree;
use crate::bytes::codec::{self, Codec};
use crate::bytes::{Block, Bytes, Fields, Map, Run};
use crate::error::{Result, corrupt, unsupported};
use crate::text::utf16_be;

const ATTRIBUTE: &str = "com.apple.decmpfs";
const HEADER_LEN: u64 = 16;
const BLOCK: u64 = 64 << 10;

/// Each method has a first byte which says that the rest is stored as it is.
static ZLIB: Codec = Codec {
    name: "HFS+ zlib",
    decode: |stored, out| match stored {
        [first, rest @ ..] if first & 0x0F == 0x0F => copy(rest, out),
        _ => codec::zlib(stored, out).or_else(|error| zlib_without_sum(stored, out).ok_or(error)),
    },
    is_checked: |_| false,
};
static LZVN: Codec = Codec {
    name: "HFS+ LZVN",
    decode: |stored, out| match stored {
        [0x06, rest @ ..] => copy(rest, out),
        _ => lzvn(stored, out),
    },
    is_checked: |_| false,
};
static LZFSE: Codec = Codec {
    name: "HFS+ LZFSE",
    decode: |stored, out| match stored {
        [0xFF, rest @ ..] => copy(rest, out),
        _ => lzfse(stored, out),
    },
    is_checked: |_| false,
};
static PLAIN: Codec = Codec {
    name: "HFS+ plain",
    decode: |stored, out| match stored {
        [0xCC, rest @ ..] => copy(rest, out),
        _ => Err(corrupt!("it lacks its first byte")),
    },
    is_checked: |_| false,
};

pub(super) struct Compressed {
    pub size: u64,
    method: u32,
    /// What follows the header in the attribute.
    inline: Bytes,
}

impl Compressed {
    /// From the attribute of file `id`, if it has one.
    pub fn find(attributes: &BTree, id: u32) -> Result<Option<Self>> {
        const INLINE_VALUE: u32 = 0x10;
        let mut value = None;
        attributes.scan(
            |key| Ok(key.be32(2)? < id),
            |record| {
                if record.key.be32(2)? != id {
                    return Ok(ControlFlow::Break(()));
                }
                let name = record.key.bytes_at(12, 2 * usize::from(record.key.be16(10)?))?;
                if utf16_be(name) != ATTRIBUTE || record.body.be32(0)? != INLINE_VALUE {
                    return Ok(ControlFlow::Continue(()));
                }
                let len = record.body.bytes_at(16, record.body.be32(12)? as usize)?.len();
                value = Some(attributes.bytes.slice(record.body_at + 16, len as u64));
                Ok(ControlFlow::Break(()))
            },
        )?;
        let Some(value) = value else { return Ok(None) };
        let header: [u8; HEADER_LEN as usize] = value.read_struct(0)?;
        if !header.starts_with(b"fpmc") {
            return Err(corrupt!("the attribute {ATTRIBUTE} is garbled"));
        }
        let inline = value.slice(HEADER_LEN, value.len() - HEADER_LEN);
        Ok(Some(Self { size: header.le64(8)?, method: header.le32(4)?, inline }))
    }

    pub fn bytes(self, resource_fork: Bytes) -> Result<Bytes> {
        let codec = match self.method {
            1 => return Ok(self.inline.slice(0, self.size)),
            3 | 4 => &ZLIB,
            7 | 8 => &LZVN,
            9 | 10 => &PLAIN,
            11 | 12 => &LZFSE,
            other => return Err(unsupported!("HFS+ compression method {other} is not supported")),
        };
        let (stored, table) = match self.method {
            4 => {
                // This one is a true resource, after its length.
                let start = u64::from(u32::from_be_bytes(resource_fork.read_struct(0)?)) + 4;
                let len = resource_fork.len().saturating_sub(start);
                (resource_fork.slice(start, len), Table::StartsAndLengths)
            }
            8 | 10 | 12 => (resource_fork, Table::Boundaries),
            _ => (self.inline, Table::None),
        };
        let cache = stored.cache().clone();
        Ok(Bytes::from_map(Blocks { stored, table, codec, size: self.size }, self.size, &cache))
    }
}

/// What the stored bytes begin with.
enum Table {
    /// They are one block.
    None,
    StartsAndLengths,
    Boundaries,
}

struct Blocks {
    stored: Bytes,
    table: Table,
    codec: &'static Codec,
    size: u64,
}

impl Map for Blocks {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let block = |at, stored_len, len| Block {
            below: &self.stored,
            at,
            stored_len,
            len,
            decoder: self.codec,
        };
        let word = |at| self.stored.read_struct(at).map(u32::from_le_bytes).map(u64::from);
        let index = offset / BLOCK;
        let (at, stored_len) = match self.table {
            Table::None => return Ok(block(0, self.stored.len(), self.size).run_from(offset)),
            Table::StartsAndLengths if index >= word(0)? => {
                return Err(corrupt!("the compressed file lacks block {index}"));
            }
            Table::StartsAndLengths => (word(4 + 8 * index)?, word(8 + 8 * index)?),
            Table::Boundaries => {
                let start = word(4 * index)?;
                (start, word(4 * index + 4)?.saturating_sub(start))
            }
        };
        Ok(block(at, stored_len, BLOCK.min(self.size - index * BLOCK)).run_from(offset % BLOCK))
    }
}

fn copy(stored: &[u8], out: &mut [u8]) -> Result<()> {
    out.copy_from_slice(stored.bytes_at(0, out.len())?);
    Ok(())
}

/// Newer versions of macOS leave the checksum out. The stream must then end where the block does.
fn zlib_without_sum(stored: &[u8], out: &mut [u8]) -> Option<()> {
    let (deflated, mut inflater) = (stored.get(2..)?, Decompress::new(false));
    let status = inflater.decompress(deflated, out, FlushDecompress::Finish).ok()?;
    let totals = [inflater.total_in(), inflater.total_out()];
    (status == Status::StreamEnd && totals == [deflated.len() as u64, out.len() as u64])
        .then_some(())
}

/// LZVN is one of the kinds of block in an LZFSE stream. Its last code is followed by zeros, of which
/// the decoder takes exactly seven.
fn lzvn(stored: &[u8], out: &mut [u8]) -> Result<()> {
    let codes = &stored[..stored.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)];
    let [len, stored_len] = [out.len(), codes.len() + 7].map(|len| (len as u32).to_le_bytes());
    lzfse(&[b"bvxn", &len, &stored_len, codes, &[0; 7], b"bvx$"].concat(), out)
}

fn lzfse(stored: &[u8], out: &mut [u8]) -> Result<()> {
    thread_local! {
        static DECODER: RefCell<LzfseRingDecoder> = RefCell::default();
    }
    // The decoder stops where it is asked to, so only a further read shows that there is too much.
    // That read also fails for mere padding after the stream, which does no harm.
    let has_more = DECODER.with_borrow_mut(|decoder| {
        let mut reader = decoder.reader_bytes(stored);
        reader.read_exact(out).map(|()| matches!(reader.read(&mut [0]), Ok(1..)))
    });
    match has_more.map_err(|cause| corrupt!("corrupt stream ({cause})"))? {
        true => Err(corrupt!("the stream gives more than {} bytes", out.len())),
        false => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_lzfse_stream_must_have_its_stated_length_but_may_be_padded() {
        let (data, mut stored) = (b"squeeze ".repeat(2000), Vec::new());
        lzfse_rust::encode_bytes(&data, &mut stored).unwrap();
        stored.extend([0; 3]);
        let decode = |len| {
            let mut out = vec![0; len];
            lzfse(&stored, &mut out).ok().map(|()| out)
        };
        assert_eq!([15_999, 16_000, 16_001].map(decode), [None, Some(data), None]);
    }
}
