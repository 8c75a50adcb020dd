//! A list of the nodes that a command is to work on, so that it can choose their order.

use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use hashbrown::HashMap;

use super::progress::Meter;
use crate::error::{Context, Error, Result, invalid_input};
use crate::limits::Limit;
use crate::text::printable;
use crate::tree::{Attributes, FileKind, NodeId, Tree, Walk, resolve};

const INVENTORY_BYTES: Limit =
    Limit::new("bytes in the list of what to extract or verify", 1 << 30);

/// The position of an [`Item`] in its [`Inventory`].
pub(super) type Index = usize;

pub(super) const ROOT: Index = 0;

pub(super) struct Item {
    pub parent: Index,
    pub name: Box<[u8]>,
    pub node: NodeId,
    pub kind: FileKind,
    pub size: u64,
    /// The first item with the same node, if this is a later name of it.
    pub same_as: Option<Index>,
}

/// Each folder comes before what it holds.
pub(super) struct Inventory {
    pub items: Vec<Item>,
    first_names: HashMap<NodeId, Index>,
    weight: usize,
}

impl Inventory {
    /// Lists `paths`, all below them and the folders above them; with no paths, everything.
    /// What cannot be listed is reported to `meter`, and left out.
    pub fn take(tree: &dyn Tree, paths: &[PathBuf], meter: &Meter) -> Result<Self> {
        let mut inventory = Self { items: Vec::new(), first_names: HashMap::new(), weight: 0 };
        inventory.add(ROOT, b"", tree.root(), &tree.attributes(tree.root())?)?;
        let mut above = HashMap::new();
        for path in outermost(paths)? {
            match inventory.add_path(tree, &path, &mut above).context(path.display()) {
                Ok(index) => inventory.add_below(tree, index, meter)?,
                Err(error) => meter.fault(&error),
            }
        }
        Ok(inventory)
    }

    /// Adds the node at `path`, and the folders that lead to it unless `known` has them.
    fn add_path(
        &mut self,
        tree: &dyn Tree,
        path: &Path,
        known: &mut HashMap<PathBuf, Index>,
    ) -> Result<Index> {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else { return Ok(ROOT) };
        if let Some(index) = known.get(path) {
            return Ok(*index);
        }
        let node = resolve(tree, path.as_os_str().as_bytes(), false)?;
        let parent = self.add_path(tree, folder, known)?;
        if self.items[parent].kind != FileKind::Directory {
            return Err(invalid_input!("{} is a symlink; name its target", folder.display()));
        }
        let index = self.add(parent, name.as_bytes(), node, &tree.attributes(node)?)?;
        known.insert(path.into(), index);
        Ok(index)
    }

    fn add_below(&mut self, tree: &dyn Tree, top: Index, meter: &Meter) -> Result<()> {
        if self.items[top].kind != FileKind::Directory {
            return Ok(());
        }
        let mut folders = vec![top];
        for visit in Walk::new(tree, self.items[top].node, &self.path(top), true) {
            match visit.attributes {
                Ok(attributes) => {
                    let name = visit.path.rsplit(|byte| *byte == b'/').next().unwrap_or_default();
                    folders.truncate(visit.depth + 1);
                    folders.push(self.add(folders[visit.depth], name, visit.node, &attributes)?);
                }
                Err(error) => meter.fault(&about(&visit.path, error)),
            }
        }
        Ok(())
    }

    fn add(&mut self, parent: Index, name: &[u8], node: NodeId, of: &Attributes) -> Result<Index> {
        self.weight = INVENTORY_BYTES.check(self.weight + size_of::<Item>() + name.len())?;
        let index = self.items.len();
        let is_shared = of.links > 1 && of.kind != FileKind::Directory;
        let first = is_shared.then(|| *self.first_names.entry(node).or_insert(index));
        let same_as = first.filter(|first| *first != index);
        self.items.push(Item {
            parent,
            name: name.into(),
            node,
            kind: of.kind,
            size: of.size,
            same_as,
        });
        Ok(index)
    }

    /// The item at `index` and the folders above it, without the root.
    pub fn lineage(&self, index: Index) -> impl Iterator<Item = Index> {
        let upwards = std::iter::successors(Some(index), |index| Some(self.items[*index].parent));
        upwards.take_while(|index| *index != ROOT)
    }

    fn path(&self, index: Index) -> Vec<u8> {
        let mut names: Vec<_> = self.lineage(index).map(|index| &*self.items[index].name).collect();
        names.reverse();
        names.join(&b'/')
    }

    /// Puts the path of an item in front of `error`.
    pub fn blame(&self, index: Index, error: Error) -> Error {
        about(&self.path(index), error)
    }

    /// The items that pass `test`.
    pub fn select(&self, test: impl Fn(&Item) -> bool) -> impl DoubleEndedIterator<Item = Index> {
        (0..self.items.len()).filter(move |index| test(&self.items[*index]))
    }
}

impl Item {
    /// Whether this is a regular file, under its first name.
    pub fn has_data(&self) -> bool {
        self.kind == FileKind::File && self.same_as.is_none()
    }
}

fn about(path: &[u8], error: Error) -> Error {
    error.context(printable(if path.is_empty() { b"." } else { path }))
}

/// `paths` from the image's root, without those that lie below another.
fn outermost(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let plain = |path: &PathBuf| {
        let names = path.components().filter_map(|component| match component {
            Component::Normal(name) => Some(Ok(name)),
            Component::ParentDir => Some(Err(invalid_input!("{}: has a ..", path.display()))),
            _ => None,
        });
        names.collect::<Result<PathBuf>>()
    };
    let mut paths = paths.iter().map(plain).collect::<Result<Vec<_>>>()?;
    paths.sort();
    paths.dedup_by(|later, earlier| later.starts_with(earlier));
    Ok(if paths.is_empty() { vec![PathBuf::new()] } else { paths })
}
