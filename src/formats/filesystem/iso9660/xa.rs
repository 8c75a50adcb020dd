//! CD-ROM XA files of sound and video, whose sectors hold more than 2048 bytes.
//!
//! They are shown as Windows shows them: whole sectors, in a RIFF file of the form CDXA.

use super::record::{Record, SECTOR};
use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::cd::{sector, wave};

/// The length of the field with which the system use area of an XA disc's records begins.
pub(super) const FIELD_LEN: usize = 14;

const RAW_SECTOR: u64 = sector::LEN as u64;

/// In the upper byte of the attributes.
const FORM_2: u8 = 0x10;
const INTERLEAVED: u8 = 0x20;

pub(super) struct RealTimeFile<'a> {
    field: &'a [u8; FIELD_LEN],
    sectors: Bytes,
}

impl<'a> RealTimeFile<'a> {
    /// The file of `record`, if that says it is one. `raw` has the volume's sectors whole.
    pub fn of(record: &'a Record, raw: &Bytes, block_size: u64) -> Option<Self> {
        let field: &[u8; FIELD_LEN] = record.system_use().first_chunk()?;
        let [_, _, _, _, attributes, _, b'X', b'A', ..] = *field else { return None };
        let first = record.start(block_size) / SECTOR;
        let count = record.data_len().div_ceil(SECTOR);
        (attributes & (FORM_2 | INTERLEAVED) != 0 && !record.has_more_extents())
            .then(|| Self { field, sectors: raw.slice(first * RAW_SECTOR, count * RAW_SECTOR) })
    }

    pub fn size(&self) -> u64 {
        wave::RIFF_HEADER + self.sectors.len()
    }

    pub fn into_bytes(self) -> Result<Bytes> {
        let mut format = [0; 16];
        format[..FIELD_LEN].copy_from_slice(self.field);
        wave::riff(b"CDXA", &format, self.sectors)
    }
}
