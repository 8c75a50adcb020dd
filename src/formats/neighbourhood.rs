//! The place of an image in the tree that holds it, through which a format asks for other files.
//!
//! A format may ask while it is probed and while it says what it holds. After that, the host's
//! folder is out of reach.

use std::ffi::{OsStr, OsString};
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::bytes::{Bytes, Watch};
use crate::error::{Context, ErrorKind, Result, unsupported};
use crate::limits::Limit;
use crate::text::printable;
use crate::tree::{FileKind, NAME_MAX, NodeId, Trail, Tree, is_valid_name, resolve};

const NAMES: Limit = Limit::new("names in a folder that is searched for an image's files", 1 << 20);

pub(crate) type Names = Arc<[Arc<[u8]>]>;

#[derive(Clone, Default)]
pub(crate) struct Neighbourhood {
    /// Absent for a medium inside a container, which has no neighbours.
    tree: Option<Arc<dyn Tree>>,
    /// The path of the image's folder in the tree.
    folder: Vec<u8>,
    name: OsString,
    /// The names in that folder, if it has just been listed.
    listed: Option<Names>,
    shuns_symlinks: bool,
    devices: Vec<Bytes>,
    parent: Option<Box<Neighbour>>,
    /// Shared with the neighbours' own neighbourhoods.
    used: Arc<Mutex<Vec<Used>>>,
    was_asked: Arc<AtomicBool>,
}

/// Another file, which may be an image with neighbours of its own.
#[derive(Clone)]
pub(crate) struct Neighbour {
    pub bytes: Bytes,
    pub neighbourhood: Neighbourhood,
}

/// A file that a format has asked for.
#[derive(Clone)]
pub(crate) struct Used {
    /// In the tree.
    pub path: Vec<u8>,
    pub node: NodeId,
    pub watch: Watch,
    /// Whether it is a later piece of the image, and so nothing by itself.
    pub is_part: bool,
}

impl Neighbourhood {
    /// That of the file at `path` in `tree`.
    pub fn of(tree: Arc<dyn Tree>, path: &[u8]) -> Self {
        let mut halves = path.rsplitn(2, |byte| *byte == b'/');
        let name = OsStr::from_bytes(halves.next().unwrap_or_default()).into();
        let folder = halves.next().unwrap_or_default().into();
        Self { tree: Some(tree), folder, name, ..Self::default() }
    }

    /// That of a file in a folder of images. Who may read what it gives is worked out from the paths
    /// of the files that it needs, so no symlink may lead elsewhere.
    pub fn in_collection(tree: Arc<dyn Tree>, path: &[u8], listed: Option<Names>) -> Self {
        Self { listed, shuns_symlinks: true, ..Self::of(tree, path) }
    }

    /// Adds the files that the user has named.
    pub fn with_named_files(self, devices: Vec<Bytes>, mut parent: Option<Neighbour>) -> Self {
        parent.iter_mut().for_each(|parent| parent.neighbourhood.used = self.used.clone());
        Self { devices, parent: parent.map(Box::new), ..self }
    }

    /// For a medium inside the image. The files beside the image belong to the image itself.
    pub fn inside(&self) -> Self {
        Self { tree: None, listed: None, ..self.clone() }
    }

    /// The image's file name.
    pub fn image_name(&self) -> &OsStr {
        &self.name
    }

    /// The `device=` files, in order.
    pub fn devices(&self) -> &[Bytes] {
        &self.devices
    }

    /// The `parent=` file.
    pub fn parent(&self) -> Option<Neighbour> {
        self.parent.as_deref().cloned()
    }

    /// A later piece of this image, which lies beside it.
    pub fn part(&self, name: &OsStr) -> Result<Option<Bytes>> {
        let found = is_valid_name(name.as_bytes()).then(|| self.open(name.as_bytes(), true));
        Ok(found.transpose()?.flatten().map(|part| part.bytes))
    }

    /// The regular file at `path`, which starts at the image's folder and may not lead outside it.
    pub fn file(&self, path: &[u8]) -> Result<Option<Neighbour>> {
        self.open(path, false)
    }

    /// The names in `folder`, which starts at the image's folder.
    pub fn names(&self, folder: &[u8]) -> Result<Vec<Vec<u8>>> {
        if let Some(listed) = self.listed.as_ref().filter(|_| folder.is_empty()) {
            self.was_asked.store(true, Ordering::Relaxed);
            NAMES.check(listed.len())?;
            return Ok(listed.iter().map(|name| name.to_vec()).collect());
        }
        let mut names = Vec::new();
        if let Some((tree, node)) = self.find(&self.path_of(folder)?, FileKind::Directory)? {
            tree.list(node, 0, &mut |entry| {
                names.push(entry.name.to_vec());
                if names.len() > NAMES.max {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })?;
        }
        NAMES.check(names.len()).map(|_| names)
    }

    /// The files that were asked for and are still needed.
    pub fn used(&self) -> Vec<Used> {
        self.used
            .lock()
            .iter()
            .filter(|used| used.is_part || used.watch.is_held())
            .cloned()
            .collect()
    }

    /// Whether any name has been sought, even in vain.
    pub fn was_asked(&self) -> bool {
        self.was_asked.load(Ordering::Relaxed)
    }

    fn open(&self, relative: &[u8], is_part: bool) -> Result<Option<Neighbour>> {
        let path = self.path_of(relative)?;
        let found = self.find(&path, FileKind::File).context(printable(relative))?;
        let Some((tree, node)) = found else { return Ok(None) };
        let bytes = tree.open(node).context(printable(relative))?;
        let own = Self::of(tree.clone(), &path);
        let listed = self.listed.clone().filter(|_| own.folder == self.folder);
        let (used, shuns_symlinks) = (self.used.clone(), self.shuns_symlinks);
        let neighbourhood = Self { listed, shuns_symlinks, used, ..own };
        self.used.lock().push(Used { path, node, watch: bytes.watch(), is_part });
        Ok(Some(Neighbour { bytes, neighbourhood }))
    }

    fn path_of(&self, relative: &[u8]) -> Result<Vec<u8>> {
        let outside = || unsupported!("{} lies outside the image's folder", printable(relative));
        let mut names = Vec::new();
        for name in relative.split(|byte| *byte == b'/') {
            match name {
                _ if relative.starts_with(b"/") => return Err(outside()),
                b"" | b"." => {}
                b".." => _ = names.pop().ok_or_else(outside)?,
                name => names.push(name),
            }
        }
        names.splice(..0, Some(&self.folder[..]).filter(|folder| !folder.is_empty()));
        Ok(names.join(&b'/'))
    }

    fn find(&self, path: &[u8], kind: FileKind) -> Result<Option<(&Arc<dyn Tree>, NodeId)>> {
        let Some(tree) = &self.tree else { return Ok(None) };
        self.was_asked.store(true, Ordering::Relaxed);
        let step = |folder, name: &[u8]| {
            let mut trail = Trail::at(folder, Vec::new());
            trail.follow(&**tree, name, false).map(|()| trail.node)
        };
        let found = match self.shuns_symlinks {
            true => path.split(|byte| *byte == b'/').try_fold(tree.root(), step),
            false => resolve(&**tree, path, true),
        };
        match found {
            Ok(node) => Ok((tree.kind(node)? == kind).then_some((tree, node))),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidInput) => {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// The image's name without its last extension, or an `.iso` or `.img` before that.
    pub fn stem(&self) -> &OsStr {
        stem(&self.name)
    }

    /// The name of the raw file with this extension.
    pub fn raw_name(&self, extension: &str) -> OsString {
        let stem = self.stem().as_bytes();
        let room = NAME_MAX - 1 - extension.len();
        let mut name = OsStr::from_bytes(&stem[..stem.len().min(room)]).to_owned();
        name.push(format!(".{extension}"));
        name
    }
}

/// `name` without its last extension, or an `.iso` or `.img` before that.
pub(crate) fn stem(name: &OsStr) -> &OsStr {
    let stem = Path::new(Path::new(name).file_stem().unwrap_or_default());
    let inner = stem.extension().is_some_and(|inner| {
        inner.eq_ignore_ascii_case("iso") || inner.eq_ignore_ascii_case("img")
    });
    stem.file_stem().filter(|_| inner).unwrap_or(stem.as_os_str())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::{Attributes, Entry, Timestamp, Visitor};

    /// A root whose listing never ends.
    struct Endless;

    impl Tree for Endless {
        fn root(&self) -> NodeId {
            1
        }

        fn attributes(&self, _node: NodeId) -> Result<Attributes> {
            Ok(Attributes::new(FileKind::Directory, 0, Timestamp::default()))
        }

        fn lookup(&self, _folder: NodeId, _name: &[u8]) -> Result<Option<NodeId>> {
            Ok(None)
        }

        fn list(&self, _folder: NodeId, _cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
            while visit(Entry { name: b"a", node: 2, kind: FileKind::File, next: 1 }).is_continue()
            {
            }
            Ok(())
        }

        fn link_target(&self, _link: NodeId) -> Result<Vec<u8>> {
            unreachable!()
        }

        fn open(&self, _file: NodeId) -> Result<Bytes> {
            unreachable!()
        }
    }

    #[test]
    fn the_search_of_a_folder_ends() {
        let error = Neighbourhood::of(Arc::new(Endless), b"image").names(b"").unwrap_err();
        assert!(error.to_string().contains("over the limit of 1048576 names"), "{error}");
    }
}
