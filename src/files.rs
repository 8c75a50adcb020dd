//! The host files that make up an image. They are all opened up front, going by names alone, so
//! that whoever parses them can be confined first.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::bytes::{Bytes, Cache, HostFile};
use crate::error::{Context, Result};
use crate::limit::Limit;
use crate::options::Options;

const PARTS: Limit = Limit::new("parts of a split image", 999);

pub(crate) struct ImageFiles {
    pub path: PathBuf,
    pub image: HostFile,
    /// A file that exists but cannot be opened is an error only if the image turns out to need it.
    siblings: Vec<(OsString, Result<HostFile>)>,
    devices: Vec<HostFile>,
}

impl ImageFiles {
    /// Opens the image, the files named like its later parts, and the `device=` files.
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        let device = |path: &PathBuf| {
            HostFile::open(path).context(format_args!("device={}", path.display()))
        };
        let mut files = Self {
            path: path.into(),
            image: HostFile::open(path)?,
            siblings: Vec::new(),
            devices: options.devices.iter().map(device).collect::<Result<_>>()?,
        };
        let name = files.name().to_owned();
        let is_wbfs =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wbfs"));
        for scheme in PartNaming::NUMBERED.into_iter().chain(is_wbfs.then_some(PartNaming::Wbfs)) {
            for number in 1..PARTS.max {
                let part = scheme.name(&name, number);
                let path = path.with_file_name(&part);
                if !path.exists() {
                    break;
                }
                files.add_sibling(part, &path);
            }
        }
        Ok(files)
    }

    pub fn name(&self) -> &OsStr {
        self.path.file_name().unwrap_or(OsStr::new("image"))
    }

    /// Opens `path`, for formats to find under `name`.
    pub fn add_sibling(&mut self, name: OsString, path: &Path) {
        if self.siblings.iter().all(|(known, _)| *known != name) {
            self.siblings.push((name, HostFile::open(path)));
        }
    }

    pub fn companions(&self, cache: &Arc<Cache>) -> Companions {
        let bytes = |file: &HostFile| Bytes::from_host(file.clone(), cache);
        let sibling = |(name, file): &(OsString, Result<HostFile>)| {
            (name.clone(), file.as_ref().map(bytes).map_err(Clone::clone))
        };
        Companions {
            image_name: self.name().into(),
            siblings: self.siblings.iter().map(sibling).collect(),
            devices: self.devices.iter().map(bytes).collect(),
        }
    }
}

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
    siblings: Vec<(OsString, Result<Bytes>)>,
    /// The `device=` files, in order.
    pub devices: Vec<Bytes>,
}

impl Companions {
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
