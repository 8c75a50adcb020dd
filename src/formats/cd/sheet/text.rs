//! The lines and words of a sheet, as editors and web pages leave them.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use crate::bytes::Bytes;
use crate::error::{ErrorKind, Result, corrupt};

/// Ninety-nine tracks with all their CD-Text come to a tenth of this.
const LONGEST: u64 = 512 << 10;

/// In UTF-8 if the file says what it is in. Otherwise its bytes are as they were.
pub(super) struct Text(Vec<u8>);

#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    /// From 1.
    pub number: usize,
    /// What has not been taken yet.
    rest: &'a [u8],
}

impl Text {
    /// `None` unless `bytes` are short, and text. If they are named as a sheet, a NUL is a fault.
    pub fn read(bytes: &Bytes, is_named: bool) -> Result<Option<Self>> {
        if bytes.holds(LONGEST, 1) {
            return Ok(None);
        }
        let mut text = match bytes.cut().and_then(|all| all.read_vec(0, all.len() as usize)) {
            // It may be a floppy, of which the rest can be read.
            Err(damage) if !is_named && damage.kind() != ErrorKind::Io => return Ok(None),
            text => text?,
        };
        let encoding = match text[..] {
            [1..0x80, 0, 1..0x80, 0, ..] => Some(UTF_16LE),
            [0, 1..0x80, 0, 1..0x80, ..] => Some(UTF_16BE),
            _ => Encoding::for_bom(&text).map(|(encoding, _)| encoding),
        };
        if let Some(encoding) = encoding {
            text = encoding.decode(&text).0.into_owned().into_bytes();
        }
        // Some writers end with NULs, or with the end-of-file mark of DOS.
        text.truncate(
            text.iter().rposition(|byte| !matches!(byte, 0 | 0x1A)).map_or(0, |at| at + 1),
        );
        match text.split(|byte| *byte == b'\n').zip(1..).find(|(line, _)| line.contains(&0)) {
            Some((_, line)) if is_named => Err(corrupt!("line {line} of the sheet has a NUL byte")),
            Some(_) => Ok(None),
            None => Ok(Some(Self(text))),
        }
    }

    /// Those that are not blank.
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let lines = self.0.split(|byte| *byte == b'\n');
        let lines = lines.flat_map(|line| line.trim_ascii_end().split(|byte| *byte == b'\r'));
        let lines = lines.zip(1..).map(|(rest, number)| Line { number, rest });
        lines.filter(|line| !line.rest.iter().all(is_space))
    }
}

/// Outside a name, what is not ASCII is a no-break space or the like.
fn is_space(byte: &u8) -> bool {
    !byte.is_ascii_graphic()
}

/// Spaces that may stand beside a name, and the quotes that may enclose one.
const SPACES: [&[u8]; 4] = [b" ", b"\t", "\u{A0}".as_bytes(), "\u{200B}".as_bytes()];
const QUOTES: [(&str, &str); 4] = [("\"", "\""), ("“", "”"), ("„", "“"), ("&quot;", "&quot;")];

impl<'a> Line<'a> {
    /// Takes the next word, and gives it in upper case. It is empty at the line's end.
    pub fn word(&mut self) -> String {
        let start = self.rest.iter().take_while(|byte| is_space(byte)).count();
        let len = self.rest[start..].iter().take_while(|byte| !is_space(byte)).count();
        let word = String::from_utf8_lossy(&self.rest[start..][..len]).to_ascii_uppercase();
        self.rest = &self.rest[start + len..];
        word
    }

    /// Takes a name, whose quotes may be missing, and leaves the one word after it.
    pub fn name(&mut self) -> Option<&'a [u8]> {
        let text = trimmed(self.rest);
        let quoted = QUOTES.iter().find_map(|(open, close)| {
            Some((text.strip_prefix(open.as_bytes())?, close.as_bytes()))
        });
        let (name, rest) = match quoted {
            Some((text, close)) => {
                let end = text.windows(close.len()).rposition(|found| found == close)?;
                (&text[..end], &text[end + close.len()..])
            }
            None => {
                let is_gap = |at: &usize| SPACES.iter().any(|space| text[*at..].starts_with(space));
                let (name, rest) =
                    text.split_at((0..text.len()).rfind(is_gap).unwrap_or(text.len()));
                (trimmed(name), rest)
            }
        };
        self.rest = rest;
        (!name.is_empty()).then_some(name)
    }

    pub fn contains(&self, wanted: &str) -> bool {
        self.rest.windows(wanted.len()).any(|found| found == wanted.as_bytes())
    }
}

fn trimmed(mut text: &[u8]) -> &[u8] {
    while let Some(rest) = SPACES.iter().find_map(|space| text.strip_prefix(*space)) {
        text = rest;
    }
    while let Some(rest) = SPACES.iter().find_map(|space| text.strip_suffix(*space)) {
        text = rest;
    }
    text
}
