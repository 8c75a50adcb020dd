//! The host files that make up an image. They are all opened up front, going by names alone, so
//! that whoever parses them can be confined first.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::bytes::{Cache, Storage};
use crate::error::{Context, Result};
use crate::formats::cd::cue;
use crate::formats::companions::{Companions, PartNaming};
use crate::host::HostFile;
use crate::limits::Limit;
use crate::options::Options;
use crate::tree::is_valid_name;

const PARTS: Limit = Limit::new("parts of a split image", 999);

/// Runs a parser, in some place where it can do no harm if there is one, and returns its answer.
pub(crate) type Isolate = fn(&dyn Fn() -> Vec<u8>) -> Result<Vec<u8>>;

pub(crate) struct ImageFiles {
    pub path: PathBuf,
    pub image: HostFile,
    /// A file that exists but cannot be opened is an error only if the image turns out to need it.
    siblings: Vec<(OsString, Result<HostFile>)>,
    devices: Vec<HostFile>,
}

impl ImageFiles {
    /// Opens the image, the files named like its later parts, and the `device=` files. Only a cue
    /// sheet must be parsed to find its files, and `isolate` runs that step.
    pub fn open(path: &Path, options: &Options, isolate: Isolate) -> Result<Self> {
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
        if cue::could_be_sheet(files.image.len()) {
            let sheet = files.image.bytes(&Cache::new(0));
            let name = isolate(&|| cue::data_file_name(&sheet).unwrap_or_default())?;
            if let Some(found) = find_named_file(path, &name) {
                files.add_sibling(OsStr::from_bytes(&name).into(), &found);
            }
        }
        Ok(files)
    }

    /// Every file that could be opened.
    pub fn all(&self) -> Vec<HostFile> {
        let siblings = self.siblings.iter().filter_map(|(_, file)| file.as_ref().ok());
        [&self.image].into_iter().chain(siblings).chain(&self.devices).cloned().collect()
    }

    pub fn name(&self) -> &OsStr {
        self.path.file_name().unwrap_or(OsStr::new("image"))
    }

    /// Opens `path`, for formats to find under `name`.
    fn add_sibling(&mut self, name: OsString, path: &Path) {
        if self.siblings.iter().all(|(known, _)| *known != name) {
            self.siblings.push((name, HostFile::open(path)));
        }
    }

    pub fn companions(&self, cache: &Arc<Cache>) -> Companions {
        let bytes = |file: &HostFile| file.bytes(cache);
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

/// The file that the cue sheet at `sheet` calls `name`, in the sheet's folder or below it. Sheets
/// come from other systems, so failing that its last component is tried, and then any case.
fn find_named_file(sheet: &Path, name: &[u8]) -> Option<PathBuf> {
    let is_separator = |byte: &u8| matches!(byte, b'/' | b'\\');
    let components: Vec<_> = name.split(is_separator).filter(|part| *part != b".").collect();
    let last = components.last().filter(|last| is_valid_name(last))?;
    let folder = sheet.with_file_name(".");
    let below = components.iter().try_fold(folder.clone(), |path, part| {
        is_valid_name(part).then(|| path.join(OsStr::from_bytes(part)))
    });
    let spellings = [
        String::from_utf8_lossy(last).to_lowercase(),
        encoding_rs::WINDOWS_1252.decode(last).0.to_lowercase(),
        encoding_rs::SHIFT_JIS.decode(last).0.to_lowercase(),
    ];
    let in_any_case = std::iter::once(&folder).flat_map(std::fs::read_dir).flatten().flatten();
    let in_any_case = in_any_case
        .filter(|entry| spellings.contains(&entry.file_name().to_string_lossy().to_lowercase()))
        .map(|entry| entry.path());
    let exact = below.into_iter().chain([folder.join(OsStr::from_bytes(last))]);
    exact.chain(in_any_case).find(|path| path.is_file())
}
