//! Writing the sheets that go with the raw files of a container.

use std::ffi::{OsStr, OsString};
use std::fmt::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::super::sector;
use super::super::track::{Mode, Track};

/// `name` without what would end its quotes or its line. The file must be served under this name.
pub(crate) fn quotable(name: &OsStr) -> OsString {
    let tame = |byte: &u8| match byte {
        b'"' => b'\'',
        _ if byte.is_ascii_control() => b'_',
        _ => *byte,
    };
    OsString::from_vec(name.as_bytes().iter().map(tame).collect())
}

/// A cue sheet for one file.
#[derive(Default)]
pub(crate) struct CueSheet(String);

impl CueSheet {
    pub fn session(&mut self, number: u8) {
        let _ = writeln!(self.0, "  REM SESSION {number:02}");
    }

    pub fn track(&mut self, number: u8, mode: Mode, sector_size: usize) {
        let _ = match mode {
            Mode::Audio => writeln!(self.0, "  TRACK {number:02} AUDIO"),
            Mode::Mode1 => writeln!(self.0, "  TRACK {number:02} MODE1/{sector_size}"),
            Mode::Mode2 => writeln!(self.0, "  TRACK {number:02} MODE2/{sector_size}"),
        };
    }

    /// A line of the last track.
    pub fn line(&mut self, command: &str, value: &str) {
        let _ = writeln!(self.0, "    {command} {value}");
    }

    /// A line of the last track, whose value is a number of sectors.
    pub fn timed_line(&mut self, command: &str, sectors: u64) {
        let [minute, second, frame] = sector::time(sectors);
        self.line(command, &format!("{minute:02}:{second:02}:{frame:02}"));
    }

    pub fn index(&mut self, number: u16, sector: u64) {
        self.timed_line(&format!("INDEX {number:02}"), sector);
    }

    pub fn finish(self, bin_name: &OsStr) -> Vec<u8> {
        [b"FILE \"", quotable(bin_name).as_bytes(), b"\" BINARY\n", self.0.as_bytes()].concat()
    }
}

/// The `.gdi` for tracks that each have a file, which starts with their stored pregap.
pub(crate) fn gdi(tracks: &[Track], names: &[OsString]) -> Vec<u8> {
    let mut sheet = format!("{}\n", tracks.len()).into_bytes();
    for (track, name) in tracks.iter().zip(names) {
        let (first, control) = (track.start - track.pregap.count(), 4 * u8::from(track.is_data()));
        let fields = format!("{} {first} {control} {} ", track.number, track.body.shape.size);
        let name = quotable(name);
        // To chdman, an apostrophe outside quotes opens some.
        let needs_quotes = name.as_bytes().iter().any(|byte| matches!(byte, b' ' | b'\''));
        let quote: &[u8] = if needs_quotes { b"\"" } else { b"" };
        sheet.extend([fields.as_bytes(), quote, name.as_bytes(), quote, b" 0\n"].concat());
    }
    sheet
}
