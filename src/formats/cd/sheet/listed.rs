//! What a sheet says, before its files are looked at.

use super::super::stored::Shape;
use super::super::track::Mode;
use crate::error::{Error, Result};
use crate::limits::Limit;

const ENTRIES: Limit = Limit::new("tracks or files in a cue sheet or .gdi", 255);

#[derive(Default)]
pub(super) struct Listed {
    pub files: Vec<File>,
    pub tracks: Vec<Track>,
    /// The first thing that is wrong, but did not end the reading.
    pub flaw: Option<Error>,
    /// What did end it. The tracks are those before.
    pub cut_short_by: Option<Error>,
}

pub(super) struct File {
    pub line: usize,
    pub name: Vec<u8>,
    /// How it holds sound.
    pub encoding: Encoding,
    /// The bytes before its first sector.
    pub skip: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Encoding {
    LittleEndian,
    BigEndian,
    /// Perhaps WAV: sheets give that type to other formats too.
    Other,
}

pub(super) struct Track {
    pub line: usize,
    pub number: u8,
    pub mode: Mode,
    pub shape: Shape,
    pub opens_session: bool,
    /// The sector of index 1, where the sheet fixes it.
    pub start: Option<u64>,
    /// Sectors that no file holds.
    pub pregap: u64,
    pub postgap: u64,
    /// Where in its file the track's session ends; or in some sheets, the length of the lead-out.
    pub lead_out: Option<u64>,
    pub indexes: Vec<Index>,
}

#[derive(Clone, Copy)]
pub(super) struct Index {
    pub line: usize,
    pub number: u8,
    /// An index into the sheet's files, and a sector of that file.
    pub file: usize,
    pub sector: u64,
}

impl Track {
    pub fn index_1(&self) -> Option<Index> {
        self.indexes.iter().find(|index| index.number == 1).copied()
    }
}

impl Listed {
    pub fn add_file(&mut self, file: File) -> Result<()> {
        ENTRIES.check(self.files.len() + 1)?;
        self.files.push(file);
        Ok(())
    }

    /// Returns the track, for the rest to be filled in.
    pub fn add_track(
        &mut self,
        line: usize,
        number: u8,
        mode: Mode,
        shape: Shape,
    ) -> Result<&mut Track> {
        let index = ENTRIES.check(self.tracks.len() + 1)? - 1;
        match self.tracks.last().map(|previous| previous.number) {
            Some(previous) if previous >= number => {
                self.note(line, format_args!("track {number} comes after track {previous}"));
            }
            _ if number == 0 => self.note(line, "tracks count from 1"),
            _ => {}
        }
        self.tracks.push(Track {
            line,
            number,
            mode,
            shape,
            opens_session: false,
            start: None,
            pregap: 0,
            postgap: 0,
            lead_out: None,
            indexes: Vec::new(),
        });
        Ok(&mut self.tracks[index])
    }

    pub fn note(&mut self, line: usize, flaw: impl std::fmt::Display) {
        self.flaw.get_or_insert_with(|| at_line(line, flaw));
    }
}

pub(super) fn at_line(line: usize, flaw: impl std::fmt::Display) -> Error {
    crate::error::corrupt!("line {line}: {flaw}")
}
