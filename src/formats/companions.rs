//! The other files that an image may need.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::bytes::Bytes;
use crate::error::{Context, Result};

/// How the parts of a split image are named after the first.
#[derive(Clone, Copy)]
pub(crate) enum PartNaming {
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

/// What a format may use beside the bytes that it is opening.
#[derive(Default)]
pub(crate) struct Companions {
    /// The file name of the image.
    pub image_name: OsString,
    pub siblings: Vec<(OsString, Result<Bytes>)>,
    /// The `device=` files, in order.
    pub devices: Vec<Bytes>,
}

impl Companions {
    #[cfg(any(test, fuzzing))]
    pub fn with_sibling(name: &str, bytes: Bytes) -> Self {
        let siblings = vec![(name.into(), Ok(bytes))];
        Self { image_name: "image".into(), siblings, devices: Vec::new() }
    }

    /// The file called `name` beside the image, if it is there and is named like a part of it.
    pub fn sibling(&self, name: &OsStr) -> Result<Option<Bytes>> {
        let found = self.siblings.iter().find(|(known, _)| known == name);
        found.map(|(_, bytes)| bytes.clone().context(name.display())).transpose()
    }

    /// The image's name without its last extension, or an `.iso` or `.img` before that.
    pub fn stem(&self) -> &OsStr {
        let stem = Path::new(Path::new(&self.image_name).file_stem().unwrap_or_default());
        let inner = stem.extension().is_some_and(|inner| {
            inner.eq_ignore_ascii_case("iso") || inner.eq_ignore_ascii_case("img")
        });
        stem.file_stem().filter(|_| inner).unwrap_or(stem.as_os_str())
    }

    /// The name of the raw file with this extension.
    pub fn raw_name(&self, extension: &str) -> OsString {
        let stem = self.stem().as_bytes();
        let room = crate::tree::NAME_MAX - 1 - extension.len();
        let mut name = OsStr::from_bytes(&stem[..stem.len().min(room)]).to_owned();
        name.push(format!(".{extension}"));
        name
    }

    /// Parts belong to the image file itself, and not to a medium inside it.
    pub fn forget_siblings(&mut self) {
        self.siblings.clear();
    }
}
