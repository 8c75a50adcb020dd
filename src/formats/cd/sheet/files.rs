//! Finding the files that a sheet names. Sheets come from other systems, and outlive renamings.

use std::cell::OnceCell;
use std::os::unix::ffi::OsStrExt;

use encoding_rs::Encoding;
use hashbrown::HashMap;
use unicode_normalization::UnicodeNormalization;

use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::neighbourhood::Neighbourhood;
use crate::text::printable;
use crate::tree::is_valid_name;

/// What a sheet that is not in Unicode may be in.
const CODE_PAGES: [&Encoding; 8] = [
    encoding_rs::WINDOWS_1252,
    encoding_rs::SHIFT_JIS,
    encoding_rs::WINDOWS_1251,
    encoding_rs::WINDOWS_1250,
    encoding_rs::GBK,
    encoding_rs::BIG5,
    encoding_rs::EUC_KR,
    encoding_rs::IBM866,
];

/// The names in a folder, by how they look. Of several that look alike, none.
type Looks = HashMap<String, Option<Vec<u8>>>;

pub(super) struct Finder<'a> {
    neighbourhood: &'a Neighbourhood,
    /// Whether the sheet names only one file.
    is_single: bool,
    beside: OnceCell<Looks>,
}

impl<'a> Finder<'a> {
    pub fn new(neighbourhood: &'a Neighbourhood, file_count: usize) -> Self {
        Self { neighbourhood, is_single: file_count == 1, beside: OnceCell::new() }
    }

    pub fn find(&self, name: &[u8]) -> Result<Bytes> {
        let split = |separators: &'static [u8]| {
            Vec::from_iter(
                name.split(|byte| separators.contains(byte)).filter(|part| *part != b"."),
            )
        };
        // In Shift-JIS, the second byte of a character may be that of a backslash.
        let (path, whole_path) = (split(b"/\\"), split(b"/"));
        let last = path.last().copied().unwrap_or_default();
        let candidates: [&dyn Fn() -> Option<Vec<u8>>; 5] = [
            &|| path.iter().all(|name| is_valid_name(name)).then(|| path.join(&b'/')),
            &|| is_valid_name(last).then(|| last.into()),
            &|| self.lookalike(&path),
            &|| self.lookalike(&[last]).or_else(|| self.lookalike(&whole_path)),
            &|| self.renamed(last),
        ];
        for candidate in candidates.iter().filter_map(|candidate| candidate()) {
            if let Some(found) = self.neighbourhood.file(&candidate)? {
                return Ok(found.bytes);
            }
        }
        let name = printable(name);
        Err(Error::new(ErrorKind::Io, format!("it names {name}, which is not beside it")))
    }

    /// The path that differs from `path` only in case, code page or the form of its accents.
    fn lookalike(&self, path: &[&[u8]]) -> Option<Vec<u8>> {
        let (first, rest) = path.split_first()?;
        let beside = self.beside.get_or_init(|| self.looks(b""));
        rest.iter().try_fold(spelled(beside, first)?, |folder, name| {
            let name = spelled(&self.looks(&folder), name)?;
            Some([folder, name].join(&b'/'))
        })
    }

    fn looks(&self, folder: &[u8]) -> Looks {
        let mut looks = Looks::new();
        for name in self.neighbourhood.names(folder).unwrap_or_default() {
            let look = look(&String::from_utf8_lossy(&name));
            looks.entry(look).and_modify(|name| *name = None).or_insert(Some(name));
        }
        looks
    }

    /// What the file is called if it was renamed along with the sheet.
    fn renamed(&self, name: &[u8]) -> Option<Vec<u8>> {
        let from = |mark: &[u8]| {
            let at =
                name.windows(mark.len()).rposition(|found| found.eq_ignore_ascii_case(mark))?;
            Some(&name[at..])
        };
        let lone_endings = [from(b"."), Some(b".bin"), Some(b".img"), Some(b".iso")];
        let lone_endings = lone_endings.into_iter().filter(|_| self.is_single);
        let found = lone_endings.chain([from(b" (track ")]).flatten().find_map(|ending| {
            let found = self.lookalike(&[&[self.neighbourhood.stem().as_bytes(), ending].concat()]);
            found.filter(|found| found != self.neighbourhood.image_name().as_bytes())
        })?;
        tracing::warn!("the sheet names {}; using {} instead", printable(name), printable(&found));
        Some(found)
    }
}

fn spelled(looks: &Looks, name: &[u8]) -> Option<Vec<u8>> {
    let decoded = CODE_PAGES.iter().filter_map(|code_page| {
        code_page.decode_without_bom_handling_and_without_replacement(name)
    });
    let mut spellings = decoded.chain([String::from_utf8_lossy(name)]);
    let own = str::from_utf8(name).ok().and_then(|name| looks.get(&look(name)));
    own.or_else(|| spellings.find_map(|name| looks.get(&look(&name))))?.clone()
}

fn look(name: &str) -> String {
    name.trim().nfkc().flat_map(char::to_lowercase).collect()
}
