//! A GameCube disc, or the data of a Wii partition: five system files, and a table of the others.

use zerocopy::big_endian::U32;

use super::console::Console;
use super::fst::FileTable;
use crate::bytes::Bytes;
use crate::error::{Context, Result};
use crate::tree::FileKind;

const BOOT_LEN: u64 = 0x440;
const BI2_LEN: u64 = 0x2000;

/// Where `boot.bin` has the offset of `main.dol`, and the offset and length of the file table.
pub(super) const LAYOUT_AT: u64 = 0x420;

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
    table_at: u64,
    pub files: FileTable,
}

impl Volume {
    pub fn open(console: Console, data: Bytes) -> Result<Self> {
        let [program_at, table_at, table_len] = layout(console, &data)?;
        let files = FileTable::open(data.slice(table_at, table_len)).context("bad file table")?;
        Ok(Self { console, data, program_at, table_at, files })
    }

    pub fn has(&self, file: SystemFile) -> bool {
        file != SystemFile::Program || self.program_at != 0
    }

    pub fn system_file(&self, file: SystemFile) -> Result<Bytes> {
        self.place_of(file).map(|(at, len)| self.data.slice(at, len))
    }

    /// Its offset and length.
    fn place_of(&self, file: SystemFile) -> Result<(u64, u64)> {
        let widen = |word: U32| u64::from(word.get());
        Ok(match file {
            SystemFile::Boot => (0, BOOT_LEN),
            SystemFile::Bi2 => (BOOT_LEN, BI2_LEN),
            SystemFile::FileTable => (self.table_at, self.files.bytes.len()),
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
        })
    }

    /// How far the files of the volume in `data` reach, as far as can be told.
    pub fn reach(console: Console, data: Bytes) -> Result<u64> {
        let [_, table_at, table_len] = layout(console, &data)?;
        let end = Self::open(console, data).and_then(|volume| volume.furthest_end());
        Ok(end.unwrap_or(table_at + table_len))
    }

    fn furthest_end(&self) -> Result<u64> {
        let system_files = SystemFile::ALL.into_iter().filter(|file| self.has(*file));
        let system_ends = system_files.map(|file| self.place_of(file).map(|(at, len)| at + len));
        let entries = self.files.entries()?;
        let files = entries.iter().filter(|entry| entry.kind() == FileKind::File && entry.len != 0);
        let ends = files.map(|file| self.console.offset(file.data_at.get()) + u64::from(file.len));
        // A program whose header cannot be read reaches at least that far.
        let system_ends = system_ends.map(|end| end.unwrap_or(self.program_at + DOL_HEADER_LEN));
        Ok(ends.chain(system_ends).max().unwrap_or(0))
    }

    /// The bytes of the file at `index` of the table.
    pub fn file(&self, index: u64) -> Result<Bytes> {
        let entry = self.files.entry(index)?;
        Ok(self.data.slice(self.console.offset(entry.data_at.get()), entry.len.get().into()))
    }
}

fn layout(console: Console, data: &Bytes) -> Result<[u64; 3]> {
    Ok(data.read_struct::<[U32; 3]>(LAYOUT_AT)?.map(|word| console.offset(word.get())))
}
