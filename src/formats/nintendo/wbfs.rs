//! WBFS: a filesystem with slots for discs, which as a file mostly holds just one.

use std::ffi::{OsStr, OsString};
use std::num::NonZero;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::scrubbed;
use super::text::text;
use crate::error::{Result, corrupt, invalid_input, unsupported};
use crate::formats::layer::{Input, Layer};
use crate::formats::split::Parts;
use crate::text::printable;

const SHIFTS_AT: u64 = 8;
const SLOTS_AT: u64 = 12;

/// A slot has a copy of the disc's header, and then the number of each block in the file, or 0.
const HEADER_COPY_LEN: u64 = 0x100;

/// In the otherwise unused rest of the first block.
const RECIPE_AT: u64 = 0x10000;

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
    let mut parts = Parts::new(input, part_name);
    let slots =
        parts.reaching(sector_size)?.read_vec(SLOTS_AT, (sector_size - SLOTS_AT) as usize)?;
    let table_len = SLOT_COVERS / block_size * 2;
    let slot_len = (HEADER_COPY_LEN + table_len).next_multiple_of(sector_size);
    let taken = (0..).zip(slots).filter(|(_, flag)| *flag != 0);
    let discs: Vec<_> = taken.map(|(slot, _)| sector_size + slot * slot_len).collect();
    let table_at = choose(&discs, input.options.disc, &mut parts)? + HEADER_COPY_LEN;
    let table = parts.reaching(table_at + table_len)?.read_vec(table_at, table_len as usize)?;
    let place = |number: &[u8; 2]| match u16::from_be_bytes(*number) {
        0 => None,
        number => Some(u64::from(number) * block_size),
    };
    let places: Vec<_> = table.as_chunks().0.iter().map(place).collect();
    let recipe_at = (discs.len() == 1).then_some(RECIPE_AT);
    Ok(Some(Box::new(scrubbed::open("wbfs", parts, block_size, &places, recipe_at)?)))
}

/// The one among the places of the `discs`' slots that `disc=` names.
fn choose(discs: &[u64], wanted: Option<NonZero<usize>>, parts: &mut Parts) -> Result<u64> {
    let only = (discs.len() == 1).then_some(0);
    if let Some(at) =
        wanted.map(|number| number.get() - 1).or(only).and_then(|index| discs.get(index))
    {
        return Ok(*at);
    }
    let describe = |(at, number): (&u64, usize)| {
        let header: [u8; 0x60] = parts.reaching(at + HEADER_COPY_LEN)?.read_struct(*at)?;
        let (id, title) = (text(&header[..6], false), text(&header[0x20..], header[3] == b'J'));
        Ok(printable(format!("disc={number} is {id} ({title})")))
    };
    let list = discs.iter().zip(1..).map(describe).collect::<Result<Vec<_>>>()?.join(", ");
    Err(match wanted {
        _ if discs.is_empty() => unsupported!("this WBFS holds 0 discs"),
        None => unsupported!("this WBFS holds {} discs; choose one: {list}", discs.len()),
        Some(number) => invalid_input!("this WBFS has no disc {number}: {list}"),
    })
}

/// `x.wbfs` is followed by `x.wbf1`.
fn part_name(first: &OsStr, number: usize) -> OsString {
    let base = first.as_bytes().split_last().map_or(&[][..], |(_, rest)| rest);
    OsString::from_vec([base, number.to_string().as_bytes()].concat())
}

/// The first part, if `name` is that of a later one.
pub(in crate::formats) fn first_part(name: &str) -> Option<String> {
    match name.trim_end_matches(|character: char| character.is_ascii_digit()) {
        base if base == name => None,
        base if base.ends_with(".wbf") => Some(format!("{base}s")),
        base => base.ends_with(".WBF").then(|| format!("{base}S")),
    }
}
