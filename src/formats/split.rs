//! An image that was cut into several files at arbitrary bytes.

use std::cell::OnceCell;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use crate::bytes::{Bytes, Extents};
use crate::error::{Error, Result, corrupt};
use crate::formats::layer::Input;
use crate::formats::neighbourhood::Neighbourhood;
use crate::limits::Limit;

pub(super) const PARTS: Limit = Limit::new("parts of a split image", 999);

/// The name of part `number`, where the first part, 0, is called `first`.
pub(super) type Naming = fn(first: &OsStr, number: usize) -> OsString;

/// `NAME.1`, or with three digits, `NAME.001`.
pub(super) fn numbered<const DIGITS: usize>(first: &OsStr, number: usize) -> OsString {
    let mut name = first.to_owned();
    name.push(format!(".{number:0DIGITS$}"));
    name
}

/// In the order in which to try them.
const NUMBERINGS: [Naming; 6] =
    [numbered::<1>, numbered::<2>, numbered::<3>, numbered::<4>, numbered::<5>, numbered::<6>];

/// The files of an image, joined only as far as its tables reach. So a whole image ignores a stray
/// file that is named like a part.
pub(super) struct Parts<'a> {
    neighbourhood: &'a Neighbourhood,
    usual: Naming,
    naming: OnceCell<Naming>,
    parts: Vec<Bytes>,
}

impl<'a> Parts<'a> {
    /// The later parts are named in the `usual` way, unless they are there under another numbering.
    pub fn new(input: &Input<'a>, usual: Naming) -> Self {
        let (neighbourhood, parts) = (input.neighbourhood, vec![input.bytes.clone()]);
        Self { neighbourhood, usual, naming: OnceCell::new(), parts }
    }

    /// For parts called `NAME.1`, `NAME.2` and so on.
    pub fn numbered(input: &Input<'a>) -> Self {
        Self::new(input, numbered::<1>)
    }

    /// The image, with as many parts as it takes to hold `len` bytes.
    pub fn reaching(&mut self, len: u64) -> Result<Bytes> {
        let mut joined = self.joined()?;
        while !joined.holds(0, len) {
            if !self.extend_if(|_| true)? {
                return Err(corrupt!(
                    "truncated or missing part: the image needs {len} bytes and has {}, and there is no {}",
                    joined.len(),
                    self.name(self.count()).display()
                ));
            }
            joined = self.joined()?;
        }
        Ok(joined)
    }

    /// The parts so far.
    pub fn joined(&self) -> Result<Bytes> {
        if let [only] = &self.parts[..] {
            return Ok(only.clone());
        }
        let mut joined = Extents::default();
        self.parts.iter().try_for_each(|part| joined.push(part.clone()))?;
        Ok(joined.finish(self.parts[0].cache()))
    }

    /// Adds the next part, if a file has its name and `belongs`.
    pub fn extend_if(&mut self, belongs: impl Fn(&Bytes) -> bool) -> Result<bool> {
        let (name, count) = (self.name(self.count()), self.count());
        if self.neighbourhood.file(name.as_bytes())?.is_some_and(|file| belongs(&file.bytes)) {
            PARTS.check(count + 1)?;
            self.parts.extend(self.neighbourhood.part(&name)?);
        }
        Ok(self.count() > count)
    }

    /// The file name of part `number`, which is above 0.
    pub fn name(&self, number: usize) -> OsString {
        let first = self.neighbourhood.image_name();
        let is_used = |naming: &Naming| {
            !matches!(self.neighbourhood.file(naming(first, 1).as_bytes()), Ok(None))
        };
        let find =
            || [self.usual].into_iter().chain(NUMBERINGS).find(is_used).unwrap_or(self.usual);
        self.naming.get_or_init(find)(first, number)
    }

    /// How many files have been joined.
    pub fn count(&self) -> usize {
        self.parts.len()
    }
}

/// Gives the name of the first part, if it is handed that of a later one.
pub(super) type FirstPart = fn(&str) -> Option<String>;

pub(super) fn first_numbered_part(name: &str) -> Option<String> {
    let (first, number) = name.rsplit_once('.')?;
    number.parse::<u32>().is_ok().then(|| first.into())
}

/// Adds to a refusal that the first part is the one to name, if the file is named like a later one.
pub(super) fn advise_first_part(error: Error, name: &OsStr, namings: &[FirstPart]) -> Error {
    let name = name.to_string_lossy();
    let Some(first) = namings.iter().find_map(|first_part| first_part(&name)) else { return error };
    let advice = format!("if this is a later part of a split image, name the first, {first}");
    Error::new(error.kind(), format!("{error}; {advice}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_first_part_of_a_later_one() {
        for later in ["a.wdf.1", "a.wdf.012"] {
            assert_eq!(first_numbered_part(later).as_deref(), Some("a.wdf"));
        }
        assert_eq!(
            ["a.wdf", "a.mp3", "a.", "12"].map(first_numbered_part),
            [None, None, None, None]
        );
    }
}
