//! An image that was cut into several files at arbitrary bytes.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::bytes::{Bytes, Extents};
use crate::error::{Error, Result, corrupt};
use crate::formats::layer::Input;
use crate::formats::neighbourhood::Neighbourhood;
use crate::limits::Limit;

const PARTS: Limit = Limit::new("parts of a split image", 999);

/// How the parts of a split image are named after the first.
#[derive(Clone, Copy)]
pub(super) enum PartNaming {
    /// `NAME.1`, or with `digits` 3, `NAME.001`.
    Numbered { digits: usize },
    /// `x.wbfs`, then `x.wbf1`.
    Wbfs,
}

impl PartNaming {
    /// In the order in which to try them.
    pub const NUMBERED: [Self; 6] = [
        Self::Numbered { digits: 1 },
        Self::Numbered { digits: 2 },
        Self::Numbered { digits: 3 },
        Self::Numbered { digits: 4 },
        Self::Numbered { digits: 5 },
        Self::Numbered { digits: 6 },
    ];

    /// The name of part `number`, where the first part, 0, is called `first`.
    pub fn name(self, first: &OsStr, number: usize) -> OsString {
        let (base, suffix) = match self {
            Self::Numbered { digits } => (first.as_bytes(), format!(".{number:0digits$}")),
            Self::Wbfs => (
                first.as_bytes().split_last().map_or(&[][..], |(_, rest)| rest),
                number.to_string(),
            ),
        };
        let mut name = OsStr::from_bytes(base).to_owned();
        name.push(suffix);
        name
    }
}

/// The files of an image, joined only as far as its tables reach. So a whole image ignores a stray
/// file that is named like a part.
pub(super) struct Parts<'a> {
    neighbourhood: &'a Neighbourhood,
    naming: PartNaming,
    parts: Vec<Bytes>,
}

impl<'a> Parts<'a> {
    /// The later parts are named in the `usual` way, unless they are there under another numbering.
    pub fn new(input: &Input<'a>, usual: PartNaming) -> Self {
        let neighbourhood = input.neighbourhood;
        let is_used = |naming: &PartNaming| {
            !matches!(neighbourhood.part(&naming.name(neighbourhood.image_name(), 1)), Ok(None))
        };
        let naming = [usual].into_iter().chain(PartNaming::NUMBERED).find(is_used);
        Self { neighbourhood, naming: naming.unwrap_or(usual), parts: vec![input.bytes.clone()] }
    }

    /// For parts called `NAME.1`, `NAME.2` and so on.
    pub fn numbered(input: &Input<'a>) -> Self {
        Self::new(input, PartNaming::NUMBERED[0])
    }

    /// The image, with as many parts as it takes to hold `len` bytes.
    pub fn reaching(&mut self, len: u64) -> Result<Bytes> {
        let mut joined = Extents::default();
        self.parts.iter().try_for_each(|part| joined.push(part.clone()))?;
        while joined.len() < len {
            let name = self.name(PARTS.check(self.parts.len() + 1)? - 1);
            let part = self.neighbourhood.part(&name)?.ok_or_else(|| {
                corrupt!(
                    "truncated or missing part: the image needs {len} bytes and has {}, and there is no {}",
                    joined.len(),
                    name.display()
                )
            })?;
            joined.push(part.clone())?;
            self.parts.push(part);
        }
        Ok(joined.finish(self.parts[0].cache()))
    }

    /// The file name of part `number`, which is above 0.
    pub fn name(&self, number: usize) -> OsString {
        self.naming.name(self.neighbourhood.image_name(), number)
    }

    /// How many files have been joined.
    pub fn count(&self) -> usize {
        self.parts.len()
    }
}

/// Adds to a refusal that the first part is the one to name, if the file is named like a later one.
pub(super) fn advise_first_part(error: Error, name: &OsStr) -> Error {
    let Some(first) = first_part(&String::from_utf8_lossy(name.as_bytes())) else { return error };
    let advice = format!("if this is a later part of a split image, name the first, {first}");
    Error::new(error.kind(), format!("{error}; {advice}"))
}

fn first_part(name: &str) -> Option<String> {
    let base = name.trim_end_matches(|character: char| character.is_ascii_digit());
    match base {
        _ if base == name => None,
        _ if base.ends_with(".wbf") => Some(format!("{base}s")),
        _ if base.ends_with(".WBF") => Some(format!("{base}S")),
        _ => base.strip_suffix('.').map(Into::into),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_first_part_of_a_later_one() {
        for (later, first) in [("a.wdf.1", "a.wdf"), ("a.wdf.012", "a.wdf"), ("a.wbf2", "a.wbfs")] {
            assert_eq!(first_part(later).as_deref(), Some(first));
        }
        assert_eq!(["a.wdf", "a.mp3", "a.", "12"].map(first_part), [None, None, None, None]);
    }
}
