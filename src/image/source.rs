//! The host's side of an image: all that must be opened before confinement. Nothing is parsed here.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::nest::Nest;
use super::stack::Unopened;
use crate::bytes::{Bytes, Cache, Watch};
use crate::error::{Context, Result, invalid_input};
use crate::formats::neighbourhood::{Neighbour, Neighbourhood};
use crate::host::sandbox::{self, Role};
use crate::host::{HostFile, HostFolder, Links};
use crate::options::Options;
use crate::tree::Timestamp;

/// A path that may go on inside an image.
pub(crate) struct ImagePath<'a> {
    /// The part that is the host's.
    pub host: &'a Path,
    pub inside: &'a [u8],
}

impl<'a> ImagePath<'a> {
    pub fn split(path: &'a Path) -> Self {
        let bytes = path.as_os_str().as_bytes();
        let at = |slash: usize| Self {
            host: Path::new(OsStr::from_bytes(&bytes[..slash])),
            inside: &bytes[slash + 1..],
        };
        let is_file = |path: &Self| path.host.metadata().is_ok_and(|found| !found.is_dir());
        let searched = if path.exists() { 0 } else { bytes.len() };
        let slashes = (0..searched).filter(|at| bytes[*at] == b'/');
        slashes.rev().map(at).find(is_file).unwrap_or(Self { host: path, inside: b"" })
    }

    /// The host file's canonical path and then the rest, by which the table of mounts knows it.
    pub fn canonical(&self) -> PathBuf {
        let host = self.host.canonicalize().unwrap_or_else(|_| self.host.into());
        let names =
            self.inside.split(|byte| *byte == b'/').filter(|name| !matches!(*name, b"" | b"."));
        names.fold(host, |path, name| path.join(OsStr::from_bytes(name)))
    }
}

pub(crate) struct Source {
    /// The host's file, as the user named it.
    pub path: PathBuf,
    /// What the table of mounts calls it.
    pub name: PathBuf,
    /// The rest of the user's path.
    inside: Vec<u8>,
    first: Unopened,
    /// The files that the user has named.
    pub(super) named: Vec<Watch>,
    folders: Vec<Arc<HostFolder>>,
}

impl Source {
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        let (name, mut path) = (ImagePath::split(path).canonical(), path.as_os_str().to_owned());
        path.extend(options.subdir.iter().flat_map(|subdir| ["/".as_ref(), subdir.as_os_str()]));
        let path = ImagePath::split(path.as_ref());
        Self::open_split(&path, name, options).context(path.host.display())
    }

    fn open_split(path: &ImagePath, name: PathBuf, options: &Options) -> Result<Self> {
        let (cache, mut folders) = (Cache::new(options.cache_size), Vec::new());
        let mut open = |path: &Path| -> Result<(Neighbour, Timestamp)> {
            let file = HostFile::open(path)?;
            let folder =
                Arc::new(HostFolder::new(&path.with_file_name("."), Links::Followed, &cache)?);
            folders.push(folder.clone());
            let name = path.file_name().unwrap_or(OsStr::new("image"));
            let (neighbourhood, modified) =
                (Neighbourhood::of(folder, name.as_bytes()), file.modified());
            Ok((Neighbour { bytes: file.into_bytes(&cache), neighbourhood }, modified))
        };
        let (Neighbour { bytes, neighbourhood }, modified) = open(path.host)?;
        let parent = |path: &PathBuf| open(path).context(format_args!("parent={}", path.display()));
        let parent = options.parent.as_ref().map(parent).transpose()?.map(|(parent, _)| parent);
        let device = |path: &PathBuf| {
            let file = HostFile::open(path).context(format_args!("device={}", path.display()))?;
            Ok(file.into_bytes(&cache))
        };
        let devices = options.devices.iter().map(device).collect::<Result<Vec<_>>>()?;
        let named = devices.iter().chain(parent.iter().map(|parent| &parent.bytes)).chain([&bytes]);
        Ok(Self {
            path: path.host.into(),
            name,
            inside: path.inside.into(),
            named: named.map(Bytes::watch).collect(),
            first: Unopened {
                image: from_offset(&bytes, options.offset)?,
                modified,
                neighbourhood: neighbourhood.with_named_files(devices, parent),
                options: Arc::new(options.clone()),
            },
            folders,
        })
    }

    /// Leaves the opening of the image's other files to another process, and confines this one.
    pub fn confine(&self, role: Role) -> Result<()> {
        self.delegate().map(|()| sandbox::confine(role))
    }

    pub fn delegate(&self) -> Result<()> {
        self.folders.iter().try_for_each(|folder| folder.delegate())
    }

    /// Opens each image on the path, and gives up the means to open any further file.
    pub fn parse(&self) -> Result<Nest> {
        let nest = Nest::open(self.first.clone(), &self.inside);
        self.folders.iter().for_each(|folder| folder.seal());
        nest.context(self.path.display())
    }
}

fn from_offset(file: &Bytes, offset: u64) -> Result<Bytes> {
    let len = file.len();
    let past_end = || invalid_input!("offset={offset} lies past the end of the file ({len} bytes)");
    Ok(file.slice(offset, len.checked_sub(offset).ok_or_else(past_end)?))
}
