//! The host's side of an image: all that must be opened before confinement. Nothing is parsed here.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::nest::Nest;
use super::stack::Unopened;
use crate::bytes::{Bytes, Cache, Spill, Watch};
use crate::error::{Context, Result, invalid_input};
use crate::formats::neighbourhood::{Neighbour, Neighbourhood};
use crate::host::sandbox::{self, Role};
use crate::host::{HostFile, HostFolder, Links, open_spill};
use crate::options::{Options, ViewKind};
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
    pub cache: Arc<Cache>,
    pub(super) content: Content,
    folders: Vec<Arc<HostFolder>>,
    /// Streams that open while this is held share it.
    pub(super) spill: Option<Arc<Spill>>,
}

pub(super) enum Content {
    Image {
        first: Box<Unopened>,
        /// The rest of the user's path.
        inside: Vec<u8>,
        /// The files that the user has named.
        named: Vec<Watch>,
    },
    Folder(Arc<HostFolder>, Arc<Options>),
}

impl Source {
    pub fn open(path: &Path, options: &Options) -> Result<Self> {
        let (name, mut path) = (ImagePath::split(path).canonical(), path.as_os_str().to_owned());
        path.extend(options.subdir.iter().flat_map(|subdir| ["/".as_ref(), subdir.as_os_str()]));
        let path = ImagePath::split(path.as_ref());
        let (cache, mut folders) = (Cache::new(options.cache_size), Vec::new());
        let content = match path.host.is_dir() {
            true => open_folder(path.host, options, &cache, &mut folders),
            false => open_image(&path, options, &cache, &mut folders),
        };
        let content = content.context(path.host.display())?;
        let spill = options.spills.then(|| Arc::new(open_spill(options.spill_folder.as_deref())));
        spill.iter().for_each(|spill| cache.unpacking.spill_to(spill));
        Ok(Self { path: path.host.into(), name, cache, content, folders, spill })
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
        let nest = match &self.content {
            Content::Image { first, inside, .. } => Nest::open((**first).clone(), inside),
            Content::Folder(..) => Err(invalid_input!("is a folder, not an image")),
        };
        self.folders.iter().for_each(|folder| folder.seal());
        nest.context(self.path.display())
    }

    /// Readies it to be mounted, which is for longer than a command takes.
    pub fn be_eager(&self) {
        if let Content::Image { .. } = self.content {
            self.cache.unpacking.be_eager();
        }
    }
}

fn open_folder(
    path: &Path,
    options: &Options,
    cache: &Arc<Cache>,
    folders: &mut Vec<Arc<HostFolder>>,
) -> Result<Content> {
    let for_one_image = [
        ("offset=", options.offset != 0),
        ("device=", !options.devices.is_empty()),
        ("parent=", options.parent.is_some()),
        ("view=parts", options.view == ViewKind::Parts),
        ("view=tracks", options.view == ViewKind::Tracks),
    ];
    if let Some((option, _)) = for_one_image.iter().find(|(_, is_given)| *is_given) {
        return Err(invalid_input!("is a folder, and {option} applies to one image"));
    }
    std::fs::read_dir(path)?;
    let folder = Arc::new(HostFolder::new(path, Links::Shown, cache)?);
    folders.push(folder.clone());
    Ok(Content::Folder(folder, Arc::new(options.clone())))
}

fn open_image(
    path: &ImagePath,
    options: &Options,
    cache: &Arc<Cache>,
    folders: &mut Vec<Arc<HostFolder>>,
) -> Result<Content> {
    let mut open = |path: &Path| -> Result<(Neighbour, Timestamp)> {
        let file = HostFile::open(path)?;
        let folder = Arc::new(HostFolder::new(&path.with_file_name("."), Links::Followed, cache)?);
        folders.push(folder.clone());
        let name = path.file_name().unwrap_or(OsStr::new("image"));
        let (neighbourhood, modified) =
            (Neighbourhood::of(folder, name.as_bytes()), file.modified());
        Ok((Neighbour { bytes: file.into_bytes(cache), neighbourhood }, modified))
    };
    let (Neighbour { bytes, neighbourhood }, modified) = open(path.host)?;
    let parent = |path: &PathBuf| open(path).context(format_args!("parent={}", path.display()));
    let parent = options.parent.as_ref().map(parent).transpose()?.map(|(parent, _)| parent);
    let device = |path: &PathBuf| {
        let file = HostFile::open(path).context(format_args!("device={}", path.display()))?;
        Ok(file.into_bytes(cache))
    };
    let devices = options.devices.iter().map(device).collect::<Result<Vec<_>>>()?;
    let named = devices.iter().chain(parent.iter().map(|parent| &parent.bytes)).chain([&bytes]);
    let named = named.map(Bytes::watch).collect();
    let first = Unopened {
        image: from_offset(&bytes, options.offset)?,
        modified,
        neighbourhood: neighbourhood.with_named_files(devices, parent),
        options: Arc::new(options.clone()),
    };
    Ok(Content::Image { first: Box::new(first), inside: path.inside.into(), named })
}

fn from_offset(file: &Bytes, offset: u64) -> Result<Bytes> {
    let len = file.len();
    let past_end = || invalid_input!("offset={offset} lies past the end of the file ({len} bytes)");
    Ok(file.slice(offset, len.checked_sub(offset).ok_or_else(past_end)?))
}
