//! Short names in code page 437, and long ones in UTF-16.

use oem_cp::code_table::DECODING_TABLE_CP437;

use super::super::dos::tree::RawEntry;

/// Stands for a first byte that would mark the entry as deleted.
const ESCAPED_E5: u8 = 0x05;

/// Windows and mtools set these in place of a long name that differs only in case.
const CASE_AT: usize = 12;
const LOWER_BASE: u8 = 0x08;
const LOWER_EXTENSION: u8 = 0x10;

/// In the number of a part of a long name: it is the last, and so is stored first.
const LAST_PART: u8 = 0x40;
const MOST_PARTS: u8 = 20;
const CHECKSUM_AT: usize = 13;
const UNITS_AT: [usize; 13] = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];

/// A field without the spaces that pad it.
pub(super) fn code_page_text(field: &[u8], is_lowered: bool) -> String {
    let decode = |byte: &u8| match byte.checked_sub(0x80) {
        Some(index) => DECODING_TABLE_CP437[usize::from(index)],
        None => char::from(*byte),
    };
    let lower = |letter: char| {
        let lower = letter.to_lowercase().next().filter(|_| is_lowered);
        lower
            .filter(|lower| lower.is_ascii() || DECODING_TABLE_CP437.contains(lower))
            .unwrap_or(letter)
    };
    let mut text: String =
        field.iter().take_while(|byte| **byte != 0).map(decode).map(lower).collect();
    text.truncate(text.trim_end_matches(' ').len());
    text
}

pub(super) fn short_name(entry: &RawEntry) -> String {
    let mut entry = *entry;
    if entry[0] == ESCAPED_E5 {
        entry[0] = 0xE5;
    }
    let base = code_page_text(&entry[..8], entry[CASE_AT] & LOWER_BASE != 0);
    let extension = code_page_text(&entry[8..11], entry[CASE_AT] & LOWER_EXTENSION != 0);
    if extension.is_empty() { base } else { base + "." + &extension }
}

/// Gathers the parts of a long name, which count down to 1.
#[derive(Default)]
pub(super) struct LongName {
    /// From the name's end.
    units: Vec<u16>,
    /// The number and checksum of the latest part, while all is in order.
    latest: Option<(u8, u8)>,
}

impl LongName {
    pub fn add(&mut self, entry: &RawEntry) {
        let (number, checksum) = (entry[0] & !LAST_PART, entry[CHECKSUM_AT]);
        let is_first = entry[0] & LAST_PART != 0;
        let is_in_order = (1..=MOST_PARTS).contains(&number)
            && (is_first || self.latest == Some((number + 1, checksum)));
        if is_first || !is_in_order {
            self.units.clear();
        }
        self.latest = is_in_order.then_some((number, checksum));
        self.units.extend(
            UNITS_AT.iter().rev().map(|at| u16::from_le_bytes([entry[*at], entry[at + 1]])),
        );
    }

    /// The name, if it is whole and was written for this entry.
    pub fn take_for(&mut self, entry: &RawEntry) -> Option<String> {
        let checksum =
            entry[..11].iter().fold(0u8, |sum, byte| sum.rotate_right(1).wrapping_add(*byte));
        self.latest.take().filter(|latest| *latest == (1, checksum))?;
        let units = self.units.iter().rev().copied().take_while(|unit| *unit != 0);
        Some(crate::text::utf16(units))
    }
}
