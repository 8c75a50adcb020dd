//! A GameCube disc, or the data of a Wii partition: five system files, and a table of the others.

use zerocopy::big_endian::U32;

use super::Console;
use super::fst::FileTable;
use crate::bytes::Bytes;
use crate::error::{Context, Result};

const BOOT_LEN: u64 = 0x440;
const BI2_LEN: u64 = 0x2000;

/// Where `boot.bin` has the offset of `main.dol`, and the offset and length of the file table.
const LAYOUT_AT: u64 = 0x420;

const APPLOADER_AT: u64 = BOOT_LEN + BI2_LEN;
const APPLOADER_HEADER_LEN: u64 = 0x20;
/// The lengths of its code and of its trailer.
const APPLOADER_LENS_AT: u64 = APPLOADER_AT + 0x14;

const DOL_HEADER_LEN: u64 = 0x100;
const DOL_SECTIONS: usize = 18;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SystemFile {
    Apploader,
    Bi2,
    Boot,
    FileTable,
    Program,
}

impl SystemFile {
    pub const ALL: [Self; 5] =
        [Self::Apploader, Self::Bi2, Self::Boot, Self::FileTable, Self::Program];

    pub fn name(self) -> &'static str {
        match self {
            Self::Apploader => "apploader.img",
            Self::Bi2 => "bi2.bin",
            Self::Boot => "boot.bin",
            Self::FileTable => "fst.bin",
            Self::Program => "main.dol",
        }
    }
}

pub(super) struct Volume {
    console: Console,
    data: Bytes,
    program_at: u64,
    pub files: FileTable,
}

impl Volume {
    pub fn open(console: Console, data: Bytes) -> Result<Self> {
        let layout: [U32; 3] = data.read_struct(LAYOUT_AT)?;
        let [program_at, table_at, table_len] = layout.map(|word| console.offset(word.get()));
        let files = FileTable::open(data.slice(table_at, table_len)).context("bad file table")?;
        Ok(Self { console, data, program_at, files })
    }

    pub fn has(&self, file: SystemFile) -> bool {
        file != SystemFile::Program || self.program_at != 0
    }

    pub fn system_file(&self, file: SystemFile) -> Result<Bytes> {
        let widen = |word: U32| u64::from(word.get());
        let (at, len) = match file {
            SystemFile::Boot => (0, BOOT_LEN),
            SystemFile::Bi2 => (BOOT_LEN, BI2_LEN),
            SystemFile::FileTable => return Ok(self.files.bytes.clone()),
            SystemFile::Apploader => {
                let [code, trailer] = self.data.read_struct(APPLOADER_LENS_AT)?;
                (APPLOADER_AT, APPLOADER_HEADER_LEN + widen(code) + widen(trailer))
            }
            SystemFile::Program => {
                let [offsets, _addresses, lens]: [[U32; DOL_SECTIONS]; 3] =
                    self.data.read_struct(self.program_at)?;
                let ends = offsets.into_iter().zip(lens).map(|(at, len)| widen(at) + widen(len));
                (self.program_at, ends.fold(DOL_HEADER_LEN, u64::max))
            }
        };
        Ok(self.data.slice(at, len))
    }

    /// The bytes of the file at `index` of the table.
    pub fn file(&self, index: u64) -> Result<Bytes> {
        let entry = self.files.entry(index)?;
        Ok(self.data.slice(self.console.offset(entry.data_at.get()), entry.len.get().into()))
    }
}
