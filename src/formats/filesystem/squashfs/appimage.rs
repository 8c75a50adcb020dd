//! An AppImage: an ELF program, with the filesystem straight after it.

use crate::bytes::Bytes;
use crate::error::{ErrorKind, Result};

/// Where the fields lie in ELF files of one width.
struct Class {
    word_len: usize,
    section_table: u64,
    /// The number of sections follows.
    section_entry_len: u64,
    /// In a section's entry. Its size follows.
    section_start: u64,
}

const ELF32: Class =
    Class { word_len: 4, section_table: 32, section_entry_len: 46, section_start: 16 };
const ELF64: Class =
    Class { word_len: 8, section_table: 40, section_entry_len: 58, section_start: 24 };

/// The length of the ELF file that `image` begins with, if it does. A search for the filesystem's
/// magic would not do: the program reads SquashFS, and so holds that magic.
pub(super) fn runtime_len(image: &Bytes) -> Result<Option<u64>> {
    if !image.has_magic(0, b"\x7FELF")? {
        return Ok(None);
    }
    match elf_len(image) {
        Err(error) if error.kind() == ErrorKind::Io => Err(error),
        len => Ok(len.ok()),
    }
}

/// An ELF file ends with its table of sections, or with its last section.
fn elf_len(image: &Bytes) -> Result<u64> {
    let [class, byte_order] = image.read_struct::<[u8; 2]>(4)?;
    let class = if class == 1 { ELF32 } else { ELF64 };
    let number = |at: u64, len: usize| -> Result<u64> {
        let mut digits = image.read_vec(at, len)?;
        if byte_order == 1 {
            digits.reverse();
        }
        Ok(digits.into_iter().fold(0, |number, digit| number << 8 | u64::from(digit)))
    };
    let entry_len = number(class.section_entry_len, 2)?;
    let table_len = entry_len * number(class.section_entry_len + 2, 2)?;
    let table_end = number(class.section_table, class.word_len)?.saturating_add(table_len);
    let field = table_end.saturating_sub(entry_len).saturating_add(class.section_start);
    let start = number(field, class.word_len)?;
    let len = number(field + class.word_len as u64, class.word_len)?;
    Ok(table_end.max(start.saturating_add(len)))
}
