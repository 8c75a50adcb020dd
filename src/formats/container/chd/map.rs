//! The three kinds of map, which say where each hunk is.

use super::header::Header;
use super::hunk::{Crc, Hunk};
use super::packed_map::PackedMap;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};

pub(super) enum HunkMap {
    /// Versions 3 and 4, with sixteen bytes for each hunk.
    Old(Bytes),
    /// Version 5 without compression, with a word for each hunk.
    Plain {
        words: Bytes,
        hunk_size: u64,
    },
    Packed(PackedMap),
}

impl HunkMap {
    /// Tests only that the map is there, which is how a file that was cut off is known.
    pub fn open(file: &Bytes, header: &Header) -> Result<Self> {
        let entries = |entry_len: u64| match header.hunk_count() * entry_len {
            len if file.holds(header.map_at, len) => Ok(file.slice(header.map_at, len)),
            _ => Err(corrupt!("truncated: it passes the end of the file")),
        };
        let map = match (header.version, header.codecs[0]) {
            _ if header.map_at == 0 => {
                Err(corrupt!("there is none, so the file was never finished"))
            }
            (..5, _) => entries(16).map(Self::Old),
            (_, None) => entries(4).map(|words| Self::Plain { words, hunk_size: header.hunk_size }),
            (_, Some(_)) => PackedMap::open(file, header).map(Self::Packed),
        };
        map.map_err(in_map)
    }

    /// `number` is below the header's count.
    pub fn hunk(&self, number: u64) -> Result<Hunk> {
        let hunk = match self {
            Self::Old(entries) => entries.read_struct(number * 16).and_then(old_hunk),
            Self::Plain { words, hunk_size } => {
                words.read_struct(number * 4).map(|word| match u32::from_be_bytes(word) {
                    0 => Hunk::Absent,
                    place => Hunk::Stored {
                        at: u64::from(place) * hunk_size,
                        len: *hunk_size as u32,
                        codec: None,
                        crc: Crc::None,
                    },
                })
            }
            Self::Packed(map) => map.hunk(number),
        };
        hunk.map_err(in_map)
    }

    /// Whether every stored hunk has a CRC.
    pub fn has_all_crcs(&self) -> bool {
        matches!(self, Self::Packed(_))
    }
}

fn old_hunk(entry: [u8; 16]) -> Result<Hunk> {
    const NO_CRC: u8 = 0x10;
    let [.., middle, low, high, flags] = entry;
    let (at, len) = (entry.be64(0)?, u32::from_be_bytes([0, high, middle, low]));
    let crc = if flags & NO_CRC == 0 { Crc::Long(entry.be32(8)?) } else { Crc::None };
    Ok(match flags & 0x0F {
        1 => Hunk::Stored { at, len, codec: Some(0), crc },
        2 => Hunk::Stored { at, len, codec: None, crc },
        3 => Hunk::Pattern(at.to_be_bytes()),
        4 => Hunk::Copy(at),
        5 => Hunk::Parent { unit: at },
        other => return Err(corrupt!("a hunk is of the unknown type {other}")),
    })
}

fn in_map(error: crate::Error) -> crate::Error {
    error.context("the CHD's map")
}
