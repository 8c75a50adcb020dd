//! All the hunks, joined.

use super::header::Header;
use super::hunk::{CRC_16, Crc, Hunk};
use super::map::HunkMap;
use crate::bytes::{Block, Bytes, Decoder, Map, Run};
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::limits::Limit;

const COPIES: Limit = Limit::new("copies of copies of a CHD hunk", 64);

pub(super) struct Hunks {
    file: Bytes,
    header: Header,
    map: HunkMap,
    parent: Option<Bytes>,
    /// The place of each block is that of its hunk in this, which is never read. A decoder that is told
    /// only a place in the file could not look up the hunk's codec and CRC.
    places: Bytes,
}

impl Hunks {
    /// Every hunk is whole, so the bytes may pass the size of the medium.
    pub fn open(file: &Bytes, header: &Header, parent: Option<Bytes>) -> Result<Bytes> {
        let (map, len) = (HunkMap::open(file, header)?, header.hunk_count() * header.hunk_size);
        let places = Bytes::unreadable(corrupt!("a hunk is not decoded"), len, file.cache());
        let hunks = Self { file: file.clone(), header: header.clone(), map, parent, places };
        Ok(Bytes::from_map(hunks, len, file.cache()))
    }

    /// The number of the hunk that is no copy, and what it is.
    fn original(&self, mut number: u64) -> Result<(u64, Hunk)> {
        let mut copies = 0;
        loop {
            match self.map.hunk(number)? {
                Hunk::Copy(earlier) if earlier < number => number = earlier,
                Hunk::Copy(_) => return Err(corrupt!("hunk {number} is a copy of a later one")),
                hunk => return Ok((number, hunk)),
            }
            copies = COPIES.check(copies + 1)?;
        }
    }

    fn read_stored(&self, at: u64, len: u32, codec: Option<u8>, out: &mut [u8]) -> Result<()> {
        let Some(codec) = codec else { return self.file.read_at(at, out) };
        let codec = self.header.codecs[usize::from(codec)];
        let codec = codec.ok_or_else(|| corrupt!("its codec is not in the header"))?;
        // A writer stores a hunk as it is rather than let it grow.
        if u64::from(len) > 2 * self.header.hunk_size {
            return Err(corrupt!("it is stored in {len} bytes"));
        }
        let mut stored = vec![0; len as usize];
        self.file.read_at(at, &mut stored)?;
        (codec.decode)(&stored, out).map_err(|error| error.context(codec.tag))
    }
}

impl Map for Hunks {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let Header { hunk_size, unit_size, .. } = self.header;
        let (skip, (number, hunk)) = (offset % hunk_size, self.original(offset / hunk_size)?);
        let len = hunk_size - skip;
        let stored = |below, at: u64| Run::Stored { below, at: at.saturating_add(skip), len };
        Ok(match (hunk, &self.parent) {
            (Hunk::Absent, None) | (Hunk::Pattern([0, 0, 0, 0, 0, 0, 0, 0]), _) => {
                Run::Zeros { len }
            }
            (Hunk::Absent, Some(parent)) => stored(parent, number * hunk_size),
            (Hunk::Parent { unit }, Some(parent)) => stored(parent, unit.saturating_mul(unit_size)),
            (Hunk::Parent { .. }, None) => {
                return Err(corrupt!("hunk {number} is in a parent, and the CHD names none"));
            }
            (Hunk::Stored { at, codec: None, crc: Crc::None, .. }, _) => stored(&self.file, at),
            _ => {
                let (below, at) = (&self.places, number * hunk_size);
                Block { below, at, stored_len: 0, len: hunk_size, decoder: self }.run_from(skip)
            }
        })
    }
}

impl Decoder for Hunks {
    fn name(&self) -> &'static str {
        "CHD"
    }

    fn decode(&self, place: u64, _stored: &[u8], out: &mut [u8]) -> Result<()> {
        let crc = match self.map.hunk(place / self.header.hunk_size)? {
            Hunk::Stored { at, len, codec, crc } => {
                self.read_stored(at, len, codec, out).map(|()| crc)?
            }
            Hunk::Pattern(pattern) => {
                out.iter_mut().zip(pattern.iter().cycle()).for_each(|(out, byte)| *out = *byte);
                Crc::None
            }
            _ => return Err(corrupt!("the map has changed")),
        };
        let holds = match crc {
            Crc::None => true,
            Crc::Short(stated) => checksum_holds(stated.into(), crc_fast::checksum(CRC_16, out)),
            Crc::Long(stated) => checksum_holds(stated, crc_fast::crc32_iso_hdlc(out)),
        };
        if holds { Ok(()) } else { Err(corrupt!("the hunk fails its CRC")) }
    }

    fn is_checked(&self, _head: &[u8]) -> bool {
        self.map.has_all_crcs()
    }
}
