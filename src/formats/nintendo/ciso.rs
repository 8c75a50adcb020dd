//! CISO: a byte for each block that says whether it is stored, and then those blocks in order.

use super::scrubbed;
use crate::error::{Result, corrupt};
use crate::formats::layer::{Input, Layer};
use crate::formats::split::Parts;

const HEADER_LEN: u64 = 0x8000;
const MAP_AT: usize = 8;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    if !input.bytes.has_magic(0, b"CISO")? {
        return Ok(None);
    }
    let block_size = u64::from(u32::from_le_bytes(input.bytes.read_struct(4)?));
    // The PSP's format has the same magic, and then the length of its header, or 0. A sound one has
    // been claimed by now.
    if matches!(block_size, 0 | 24) {
        return Err(corrupt!("corrupt or truncated CSO header"));
    }
    let mut parts = Parts::numbered(input);
    let header = parts.reaching(HEADER_LEN)?.read_vec(0, HEADER_LEN as usize)?;
    let mut next_place = (0..).map(|index| HEADER_LEN + index * block_size);
    let place = |flag: &u8| match flag {
        0 => Ok(None),
        1 => Ok(next_place.next()),
        _ => Err(corrupt!("corrupt CISO block map: it holds the value {flag}")),
    };

    let places = header[MAP_AT..].iter().map(place).collect::<Result<Vec<_>>>()?;
    let trailer_at = next_place.next();
    Ok(Some(Box::new(scrubbed::open("ciso", parts, block_size, &places, trailer_at)?)))
}
