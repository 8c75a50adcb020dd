//! An opened image, and the library's way of walking and reading it.

use std::ffi::OsString;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use super::collection::Collection;
use super::nest::Nest;
use super::source::{Content, Source};
use super::view::View;
use crate::bytes::{Bytes, Cache, Spill, Watch};
use crate::error::{Context, Result, contain_panic, invalid_input};
use crate::host::HostFolder;
use crate::options::Options;
use crate::tree::{Attributes, FileKind, NodeId, Tree, Walk};

/// An image, laid out as a mount with the same options would show it.
///
/// Paths start at the image's root. Symlinks are followed, and never lead out of the image.
pub struct Image {
    pub(crate) behind: Behind,
    pub(crate) view: View,
    cache: Arc<Cache>,
}

/// What a view is of.
pub(crate) enum Behind {
    Image { nest: Nest, host_files: Vec<Watch> },
    Folder { collection: Arc<Collection>, host: Arc<HostFolder>, _spill: Option<Arc<Spill>> },
}

impl Image {
    /// Opens the image at `path`, whose format is found from its content.
    ///
    /// The path may go on inside the image, as in `live.iso/casper/filesystem.squashfs/etc`.
    /// It may also name a folder, whose containers then show as their raw files.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        Self::parse(&Source::open(path.as_ref(), options)?)
    }

    /// Afterwards the `source` of a single image can open nothing more.
    pub(crate) fn parse(source: &Source) -> Result<Self> {
        let cache = source.cache.clone();
        let (behind, view) = match &source.content {
            Content::Image { named, .. } => {
                let nest = source.parse()?;
                let view = nest.view().context(source.path.display())?;
                let neighbours =
                    nest.images[0].1.neighbourhood.used().into_iter().map(|used| used.watch);
                (
                    Behind::Image { nest, host_files: neighbours.chain(named.clone()).collect() },
                    view,
                )
            }
            Content::Folder(host, options) => {
                let collection = Arc::new(Collection::new(host.clone(), options.clone()));
                let view = View::new(collection.clone(), options, &cache);
                (
                    Behind::Folder { collection, host: host.clone(), _spill: source.spill.clone() },
                    view,
                )
            }
        };
        Ok(Self { behind, view, cache })
    }

    pub(crate) fn cache(&self) -> &Arc<Cache> {
        &self.cache
    }

    /// The size of the innermost image's file.
    pub(crate) fn stored_size(&self) -> u64 {
        match &self.behind {
            Behind::Image { nest, .. } => nest.last().image.len(),
            Behind::Folder { .. } => 0,
        }
    }

    /// Whether some answers may take far longer than others.
    pub(crate) fn may_stall(&self) -> bool {
        match &self.behind {
            Behind::Image { nest, .. } => {
                nest.images.iter().any(|(_, stack)| stack.is_slow_to_enter())
            }
            Behind::Folder { .. } => true,
        }
    }

    /// Tells it the device number of its own mount, which a folder must not look into.
    pub(crate) fn note_mounted(&self, device: (u32, u32)) -> Result<()> {
        match &self.behind {
            Behind::Image { .. } => Ok(()),
            Behind::Folder { host, .. } => host.avoid(device),
        }
    }

    /// Cached blocks and holes are served without touching the image, so they need this.
    pub(crate) fn check_unchanged(&self, file: NodeId) -> Result<()> {
        match &self.behind {
            Behind::Image { host_files, .. } => {
                host_files.iter().try_for_each(Watch::check_unchanged)
            }
            Behind::Folder { .. } => self.view.check_unchanged(file),
        }
    }

    /// Everything below `folder`, each folder before its entries. The walk goes on after an error.
    pub fn walk(&self, folder: impl AsRef<Path>) -> Result<impl Iterator<Item = Result<Entry>>> {
        let folder = folder.as_ref();
        let node = self.find(folder, FileKind::Directory)?;
        Ok(Walk::new(&self.view, node, folder.as_os_str().as_bytes(), true).map(|visit| {
            let path = PathBuf::from(OsString::from_vec(visit.path));
            let attributes = visit.attributes.context(path.display())?;
            let is_link = attributes.kind == FileKind::Symlink;
            let target = is_link.then(|| self.view.link_target(visit.node)).transpose();
            let target = target.context(path.display())?.map(OsString::from_vec);
            Ok(Entry { path, attributes, link_target: target.map(PathBuf::from) })
        }))
    }

    /// Opens the regular file at `path`.
    pub fn open_file(&self, path: impl AsRef<Path>) -> Result<File> {
        let path = path.as_ref();
        let bytes = self.view.open(self.find(path, FileKind::File)?).context(path.display())?;
        Ok(File { bytes, position: 0 })
    }

    /// The node at `path`, which must be a file or a folder, as `kind` says.
    pub(crate) fn find(&self, path: &Path, kind: FileKind) -> Result<NodeId> {
        let node = self.view.follow(path.as_os_str().as_bytes(), true).map(|trail| trail.node);
        let checked = node.and_then(|node| match self.view.kind(node)? {
            found if found == kind => Ok(node),
            FileKind::Directory => Err(invalid_input!("is a folder")),
            _ if kind == FileKind::Directory => Err(invalid_input!("not a folder")),
            _ => Err(invalid_input!("not a regular file")),
        });
        checked.context(path.display())
    }
}

/// A file, folder or other node met on a [walk](Image::walk).
#[derive(Clone, Debug)]
pub struct Entry {
    path: PathBuf,
    attributes: Attributes,
    link_target: Option<PathBuf>,
}

impl Entry {
    /// The path that the walk began with, and the names below it.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What kind of node this is.
    pub fn kind(&self) -> FileKind {
        self.attributes.kind
    }

    /// The length in bytes, once decompressed.
    pub fn size(&self) -> u64 {
        self.attributes.size
    }

    /// The low twelve bits of the Unix mode.
    pub fn permissions(&self) -> u32 {
        self.attributes.permissions.into()
    }

    /// When the content was last changed.
    pub fn modified(&self) -> SystemTime {
        self.attributes.modified.into()
    }

    /// Where the entry points, if it is a symlink.
    pub fn link_target(&self) -> Option<&Path> {
        self.link_target.as_deref()
    }
}

/// An open file of an image. A clone has a position of its own.
///
/// In an image that is compressed as a whole, the end of the file is reported only once the
/// stream's checksum has held.
#[derive(Clone)]
pub struct File {
    bytes: Bytes,
    position: u64,
}

impl Read for File {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        // The effort of one read is bounded, so its length must be too.
        const MOST: usize = 16 << 20;
        let len = self.bytes.len().saturating_sub(self.position).min(buf.len().min(MOST) as u64);
        if len == 0 && !buf.is_empty() {
            self.bytes.cache().unpacking.settle()?;
        }
        contain_panic(|| self.bytes.read_at(self.position, &mut buf[..len as usize]))?;
        self.position += len;
        Ok(len as usize)
    }
}

impl Seek for File {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.bytes.len().checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or_else(|| invalid_input!("cannot seek there"))?;
        Ok(self.position)
    }
}
