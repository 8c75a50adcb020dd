//! A dump of a CD's raw sectors, of which a filesystem sees 2048 bytes each.

use serde_json::json;

use crate::bytes::{Block, Bytes, Decoder, Fields, Map, Run};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::layer::{Holds, Input, Layer};

const USER_BYTES: u64 = 2048;
const SYNC: &[u8] = b"\0\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\0";

/// Mode 2 without its sync and address.
const HEADLESS: u64 = 2336;

/// The size of a sector, and where its user bytes start.
const LAYOUTS: [(u64, u64); 5] = [(2352, 16), (2352, 24), (HEADLESS, 8), (2448, 16), (2448, 24)];

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let first_descriptor = u64::from(input.options.session_sector) + 16;
    for (sector_size, start) in LAYOUTS {
        let at = first_descriptor * sector_size + start + 1;
        if input.bytes.has_magic(at, b"CD001")? || input.bytes.has_magic(at, b"BEA01")? {
            return Ok(Some(Box::new(RawSectors { stored: input.bytes.clone(), sector_size })));
        }
    }
    Ok(None)
}

#[derive(Clone)]
struct RawSectors {
    stored: Bytes,
    sector_size: u64,
}

impl RawSectors {
    fn count(&self) -> u64 {
        self.stored.len() / self.sector_size
    }
}

impl Map for RawSectors {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (at, stored_len) = (offset / USER_BYTES * self.sector_size, self.sector_size);
        let block = Block { below: &self.stored, at, stored_len, len: USER_BYTES, decoder: self };
        Ok(block.run_from(offset % USER_BYTES))
    }
}

impl Decoder for RawSectors {
    fn name(&self) -> &'static str {
        "CD sector"
    }

    fn decode(&self, _at: u64, sector: &[u8], out: &mut [u8]) -> Result<()> {
        const FORM_2: u8 = 0x20;
        let (mode, body) = match self.sector_size {
            HEADLESS => (2, sector),
            _ if sector.starts_with(SYNC) => (sector[15] & 3, &sector[16..]),
            _ => return Err(corrupt!("it has no sync pattern, and so is audio or damaged")),
        };
        let start = match mode {
            1 => 0,
            2 if body[2] & FORM_2 == 0 => 8,
            2 => return Err(unsupported!("it is of mode 2 form 2, which does not fit 2048 bytes")),
            _ => return Err(corrupt!("it is of mode {mode}, which holds no data")),
        };
        out.copy_from_slice(body.bytes_at(start, out.len())?);
        Ok(())
    }

    fn is_cheap(&self) -> bool {
        true
    }
}

impl Layer for RawSectors {
    fn format(&self) -> &'static str {
        "raw cd sectors"
    }

    fn holds(&self) -> Result<Holds> {
        let medium = Bytes::from_map(self.clone(), self.count() * USER_BYTES, self.stored.cache());
        Ok(Holds::Medium { raw_files: Vec::new(), medium: Some(medium) })
    }

    fn facts(&self) -> Result<serde_json::Value> {
        Ok(json!({"sector_size": self.sector_size, "sectors": self.count()}))
    }
}
