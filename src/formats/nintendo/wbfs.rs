//! WBFS: a filesystem with slots for discs, which as a file holds just one.

use super::scrubbed;
use crate::error::{Result, corrupt, unsupported};
use crate::formats::layer::{Input, Layer};
use crate::formats::split::PartNaming;
use crate::formats::split::Parts;

const SHIFTS_AT: u64 = 8;
const SLOTS_AT: u64 = 12;

/// A slot has a copy of the disc's header, and then the number of each block in the file, or 0.
const HEADER_COPY_LEN: u64 = 0x100;

/// Every slot has room for the whole blocks of twice a single-layer disc.
const SLOT_COVERS: u64 = 2 * 4_699_979_776;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    if !input.bytes.has_magic(0, b"WBFS")? {
        return Ok(None);
    }
    let [sector_shift, block_shift]: [u8; 2] = input.bytes.read_struct(SHIFTS_AT)?;
    if !(9..=15).contains(&sector_shift) || !(15..=31).contains(&block_shift) {
        return Err(corrupt!(
            "corrupt WBFS header: sectors of 2^{sector_shift} bytes, blocks of 2^{block_shift}"
        ));
    }
    let (sector_size, block_size) = (1u64 << sector_shift, 1u64 << block_shift);
    let mut parts = Parts::new(input, PartNaming::Wbfs);
    let slots =
        parts.reaching(sector_size)?.read_vec(SLOTS_AT, (sector_size - SLOTS_AT) as usize)?;
    let taken: Vec<u64> = (0..).zip(slots).filter(|(_, flag)| *flag != 0).map(|s| s.0).collect();
    let [slot] = taken[..] else {
        return Err(unsupported!(
            "this WBFS holds {} discs, and zimg reads only those with one",
            taken.len()
        ));
    };
    let table_len = SLOT_COVERS / block_size * 2;
    let slot_len = (HEADER_COPY_LEN + table_len).next_multiple_of(sector_size);
    let table_at = sector_size + slot * slot_len + HEADER_COPY_LEN;
    let table = parts.reaching(table_at + table_len)?.read_vec(table_at, table_len as usize)?;
    let place = |number: &[u8; 2]| match u16::from_be_bytes(*number) {
        0 => None,
        number => Some(u64::from(number) * block_size),
    };
    let places: Vec<_> = table.as_chunks().0.iter().map(place).collect();
    Ok(Some(Box::new(scrubbed::open("wbfs", parts, block_size, &places)?)))
}
