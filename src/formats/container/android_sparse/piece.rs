//! One sparse file: a list of stored, filled and skipped chunks.

use std::ops::Range;
use std::sync::Arc;

use crc_fast::{CrcAlgorithm, Digest, checksum_combine};
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use crate::bytes::{Block, Bytes, Decoder, Fields, Map, Run};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::audit::{Progress, checksum_holds};
use crate::limits::Limit;

pub(super) const MAGIC: [u8; 4] = 0xED26_FF3A_u32.to_le_bytes();

const CHUNKS: Limit = Limit::new("chunks in an Android sparse file", 1 << 20);

const CRC: CrcAlgorithm = CrcAlgorithm::Crc32IsoHdlc;
/// Turns a CRC into the register that gives it, and back.
const ALL_ONES: u64 = u32::MAX as u64;

/// How much of a fill is made, or of the medium is summed, at a time.
const STEP: u64 = 1 << 20;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct Header {
    _magic: U32,
    pub major: U16,
    pub minor: U16,
    len: U16,
    chunk_header_len: U16,
    pub block_size: U32,
    blocks: U32,
    pub chunk_count: U32,
    /// Of the whole medium, or 0.
    crc: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct ChunkHeader {
    kind: U16,
    _reserved: U16,
    blocks: U32,
    /// With the header.
    len: U32,
}

impl ChunkHeader {
    const STORED: u16 = 0xCAC1;
    const FILL: u16 = 0xCAC2;
    const SKIP: u16 = 0xCAC3;
    const CRC: u16 = 0xCAC4;
}

pub(super) struct Piece {
    pub header: Header,
    /// With zeros for what is skipped.
    pub medium: Bytes,
    pub stored: u64,
    chunks: Chunks,
    /// Offsets in the medium, ascending, each with the CRC-32 of all before it.
    crcs: Vec<(u64, u32)>,
}

impl Piece {
    pub fn open(file: &Bytes) -> Result<Self> {
        let header: Header = file.read_struct(0)?;
        header.check()?;
        let size = u64::from(header.blocks) * u64::from(header.block_size);
        if i64::try_from(size).is_err() {
            return Err(corrupt!("a medium cannot have {size} bytes"));
        }
        let mut list = Vec::new();
        let (mut at, mut end, mut crcs) = (u64::from(header.len), 0u64, Vec::new());
        for index in 0..CHUNKS.check(header.chunk_count.get())? {
            let (len, content, next) = read_chunk(file, &header, at)
                .map_err(|error| error.context(format_args!("chunk {index}")))?;
            (at, end) = (next, end.saturating_add(len));
            match content {
                Content::Crc(crc) => crcs.push((end, crc)),
                _ if len == 0 => {}
                _ => list.push((end, content)),
            }
        }
        if end != size {
            return Err(corrupt!("the chunks add up to {end} bytes instead of {size}"));
        }
        if header.crc.get() != 0 {
            crcs.push((size, header.crc.get()));
        }
        let chunks = Chunks { file: file.clone(), list: list.into() };
        let medium = Bytes::from_map(chunks.clone(), size, file.cache());
        Ok(Self { header, medium, stored: at, chunks, crcs })
    }

    /// Whether the chunk that has byte `offset` is skipped, and where it ends.
    pub fn chunk_at(&self, offset: u64) -> (bool, u64) {
        let (end, content) = self.chunks.at(offset);
        (matches!(content, Content::Skipped), end)
    }

    /// From the first chunk that is not skipped to the last.
    pub fn data(&self) -> Range<u64> {
        let is_skipped = |(_, content): &&(u64, Content)| matches!(content, Content::Skipped);
        let before = self.chunks.list.iter().take_while(is_skipped).last();
        let last = self.chunks.list.iter().rfind(|chunk| !is_skipped(chunk));
        let [start, end] = [before, last].map(|chunk| chunk.map_or(0, |(end, _)| *end));
        start.min(end)..end
    }

    /// How much of the medium has a CRC, if any.
    pub fn checked_len(&self) -> Option<u64> {
        self.crcs.last().map(|(end, _)| *end)
    }

    pub fn test_crcs(&self, progress: &dyn Progress) -> Result<()> {
        let (mut crc, mut scratch, mut at) = (0, Vec::new(), 0);
        for &(end, stated) in &self.crcs {
            let covered = self.medium.slice(0, end);
            while at < end {
                let hole = covered.next_data(at).unwrap_or(end) - at;
                let len = hole.max(STEP.min(end - at));
                crc = if hole > STEP {
                    // A few bytes can state exabytes of zeros, which only shift the register.
                    checksum_combine(CRC, crc ^ ALL_ONES, ALL_ONES, len)
                } else {
                    let extend = |data: &[u8]| {
                        let mut digest = Digest::new_with_init_state(CRC, crc ^ ALL_ONES);
                        digest.update(data);
                        digest.finalize()
                    };
                    covered.with_range(at, len as usize, &mut scratch, extend)?
                };
                progress.advance(len);
                at += len;
            }
            if !checksum_holds(u64::from(stated), crc) {
                return Err(corrupt!("the first {end} bytes fail their checksum"));
            }
        }
        Ok(())
    }
}

impl Header {
    fn check(&self) -> Result<()> {
        if self.major.get() != 1 {
            return Err(unsupported!("unsupported version {}.{}", self.major, self.minor));
        }
        if usize::from(self.len) < size_of::<Self>()
            || usize::from(self.chunk_header_len) < size_of::<ChunkHeader>()
        {
            return Err(corrupt!("its headers are too short"));
        }
        if self.block_size.get() == 0 || !self.block_size.get().is_multiple_of(4) {
            return Err(corrupt!("blocks cannot have {} bytes", self.block_size));
        }
        Ok(())
    }
}

/// How many bytes the chunk at `at` gives, what they are, and where the next chunk is.
fn read_chunk(file: &Bytes, header: &Header, at: u64) -> Result<(u64, Content, u64)> {
    // Chunks lie far apart, so reading around the cache keeps a page for each out of it.
    let mut chunk = ChunkHeader::new_zeroed();
    file.read_at(at, chunk.as_mut_bytes())?;
    let len = u64::from(chunk.blocks) * u64::from(header.block_size);
    let (body, next) = (at + u64::from(header.chunk_header_len), at + u64::from(chunk.len));
    let word = || {
        let mut word = [0; 4];
        file.read_at(body, &mut word).map(|()| u32::from_le_bytes(word))
    };
    let (content, body_len) = match chunk.kind.get() {
        ChunkHeader::STORED => (Content::Stored { end: next }, len),
        ChunkHeader::FILL if word()? == 0 => (Content::Zeros, 4),
        ChunkHeader::FILL => (Content::Fill { pattern_at: body }, 4),
        ChunkHeader::SKIP => (Content::Skipped, 0),
        ChunkHeader::CRC if len == 0 => (Content::Crc(word()?), 4),
        ChunkHeader::CRC => return Err(corrupt!("a checksum cannot give {len} bytes")),
        other => return Err(unsupported!("unknown chunk type {other:#x}")),
    };
    if next.checked_sub(body) != Some(body_len) {
        return Err(corrupt!("its size, {}, does not fit its type and blocks", chunk.len));
    }
    if !file.holds(0, next) {
        return Err(corrupt!("truncated: it ends at byte {next}, and the file at {}", file.len()));
    }
    Ok((len, content, next))
}

#[derive(Clone, Copy)]
enum Content {
    /// The bytes of the file that end here.
    Stored {
        end: u64,
    },
    Fill {
        pattern_at: u64,
    },
    Zeros,
    Skipped,
    Crc(u32),
}

#[derive(Clone)]
struct Chunks {
    file: Bytes,
    /// Where each chunk ends in the medium, and what it holds.
    list: Arc<[(u64, Content)]>,
}

impl Chunks {
    fn at(&self, offset: u64) -> (u64, Content) {
        self.list[self.list.partition_point(|(end, _)| *end <= offset)]
    }
}

impl Map for Chunks {
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let (end, content) = self.at(offset);
        let (below, len) = (&self.file, end - offset);
        Ok(match content {
            Content::Stored { end } => Run::Stored { below, at: end - len, len },
            Content::Fill { pattern_at: at } => {
                let skip = offset % 4;
                let len = skip + len.min(want).min(STEP);
                Block { below, at, stored_len: 4, len, decoder: &Fill }.run_from(skip)
            }
            Content::Zeros | Content::Skipped | Content::Crc(_) => Run::Zeros { len },
        })
    }
}

/// Repeats the stored bytes.
struct Fill;

impl Decoder for Fill {
    fn name(&self) -> &'static str {
        "fill"
    }

    fn decode(&self, _at: u64, pattern: &[u8], out: &mut [u8]) -> Result<()> {
        let (words, rest) = out.as_chunks_mut::<4>();
        words.fill(pattern.struct_at(0)?);
        rest.copy_from_slice(&pattern[..rest.len()]);
        Ok(())
    }

    fn is_cheap(&self) -> bool {
        true
    }
}
