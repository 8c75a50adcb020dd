//! A few made-up files and folders, with any number of trees grafted among them.
//!
//! The made-up nodes are numbered from [`ROOT`]. The grafted trees share the numbers after those,
//! in turn, so a node's number does not depend on which trees have been opened.

use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};

use crate::bytes::Bytes;
use crate::error::{Result, invalid_input, unsupported};
use crate::tree::{
    Attributes, Entry, FileKind, Listing, ListingBuilder, NodeId, Timestamp, Tree, Visitor, Xattr,
};

/// FUSE demands this number for the root.
pub(crate) const ROOT: NodeId = 1;

/// Opens a tree. Without one, its folder is not shown.
type Opening = Box<dyn Fn() -> Option<Arc<dyn Tree>> + Send + Sync>;

enum Node<Folder> {
    Folder(Folder),
    File(File),
    /// Stands for the root of the grafted tree with this index.
    Graft(usize),
}

pub(crate) enum File {
    Whole {
        bytes: Bytes,
        stored: u64,
    },
    /// Cut at the end of the medium, and left out if it starts past that.
    Partition {
        bytes: Bytes,
        stored_at_most: u64,
    },
}

struct Graft {
    root: NodeId,
    open: Opening,
    tree: OnceLock<Option<Arc<dyn Tree>>>,
}

impl Graft {
    fn tree(&self) -> Option<&dyn Tree> {
        self.tree.get_or_init(&self.open).as_deref()
    }
}

pub(crate) struct ForestBuilder {
    nodes: Vec<Node<ListingBuilder>>,
    grafts: Vec<Graft>,
}

impl ForestBuilder {
    pub fn new() -> Self {
        Self { nodes: vec![Node::Folder(ListingBuilder::default())], grafts: Vec::new() }
    }

    pub fn add_file(&mut self, folder: NodeId, name: &[u8], file: File) -> Result<()> {
        self.add(folder, name, FileKind::File, Node::File(file)).map(drop)
    }

    pub fn add_folder(&mut self, name: &[u8]) -> Result<NodeId> {
        self.add(ROOT, name, FileKind::Directory, Node::Folder(ListingBuilder::default()))
    }

    /// Puts a tree under `name` in the root. It is opened when it is first met.
    pub fn graft(
        &mut self,
        name: &[u8],
        open: impl Fn() -> Option<Arc<dyn Tree>> + Send + Sync + 'static,
    ) -> Result<()> {
        let root = self.add(ROOT, name, FileKind::Directory, Node::Graft(self.grafts.len()))?;
        self.grafts.push(Graft { root, open: Box::new(open), tree: OnceLock::new() });
        Ok(())
    }

    fn add(
        &mut self,
        folder: NodeId,
        name: &[u8],
        kind: FileKind,
        node: Node<ListingBuilder>,
    ) -> Result<NodeId> {
        let id = ROOT + self.nodes.len() as u64;
        if let Node::Folder(listing) = &mut self.nodes[(folder - ROOT) as usize] {
            listing.push(name, id, kind)?;
        }
        self.nodes.push(node);
        Ok(id)
    }

    /// The made-up nodes are of this `time`.
    pub fn finish(self, time: Timestamp) -> Arc<dyn Tree> {
        let finish = |node: Node<ListingBuilder>| match node {
            Node::Folder(listing) => Node::Folder(listing.finish()),
            Node::File(file) => Node::File(file),
            Node::Graft(index) => Node::Graft(index),
        };
        let nodes = self.nodes.into_iter().map(finish).collect();
        Arc::new(Forest { nodes, grafts: self.grafts, time })
    }
}

struct Forest {
    nodes: Vec<Node<Listing>>,
    grafts: Vec<Graft>,
    time: Timestamp,
}

/// Who answers for a node.
enum Owner<'a> {
    Folder(&'a Listing),
    File(&'a File),
    /// The graft's index, its tree, and the node's number there.
    Grafted(usize, &'a dyn Tree, NodeId),
}

impl Forest {
    fn first_grafted(&self) -> NodeId {
        ROOT + self.nodes.len() as u64
    }

    fn owner(&self, node: NodeId) -> Result<Owner<'_>> {
        let absent = || invalid_input!("there is no node {node}");
        let tree = |index: usize| self.grafts[index].tree().ok_or_else(absent);
        if let Some(turn) = node.checked_sub(self.first_grafted()) {
            let count = self.grafts.len() as u64;
            let index = turn.checked_rem(count).ok_or_else(absent)? as usize;
            return Ok(Owner::Grafted(index, tree(index)?, turn / count));
        }
        Ok(match &self.nodes[node.checked_sub(ROOT).ok_or_else(absent)? as usize] {
            Node::Folder(listing) => Owner::Folder(listing),
            Node::File(file) => Owner::File(file),
            Node::Graft(index) => Owner::Grafted(*index, tree(*index)?, tree(*index)?.root()),
        })
    }

    /// The number here of a node of the graft at `index`.
    fn number(&self, index: usize, tree: &dyn Tree, node: NodeId) -> Result<NodeId> {
        if node == tree.root() {
            return Ok(self.grafts[index].root);
        }
        let turn = node.checked_mul(self.grafts.len() as u64);
        let number = turn.and_then(|turn| turn.checked_add(self.first_grafted() + index as u64));
        let too_large = || unsupported!("node {node} has too large a number for so many trees");
        number.filter(|number| number >> 63 == 0).ok_or_else(too_large)
    }

    fn is_shown(&self, made_up: NodeId) -> bool {
        match self.owner(made_up) {
            Ok(Owner::File(File::Partition { bytes, .. })) => !bytes.is_known_to_be_empty(),
            owner => owner.is_ok(),
        }
    }
}

impl File {
    fn bytes(&self) -> Result<Bytes> {
        match self {
            Self::Whole { bytes, .. } => bytes.measured(),
            Self::Partition { bytes, .. } => bytes.cut(),
        }
    }
}

impl Tree for Forest {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        Ok(match self.owner(node)? {
            Owner::Folder(_) => Attributes::new(FileKind::Directory, 0, self.time),
            Owner::File(file) => {
                let plain = Attributes::new(FileKind::File, file.bytes()?.len(), self.time);
                match file {
                    File::Whole { stored, .. } => Attributes { stored: *stored, ..plain },
                    File::Partition { stored_at_most, .. } => {
                        Attributes { stored: plain.size.min(*stored_at_most), ..plain }
                    }
                }
            }
            Owner::Grafted(_, tree, node) => tree.attributes(node)?,
        })
    }

    fn is_pending(&self, node: NodeId) -> bool {
        match self.owner(node) {
            Ok(Owner::File(File::Whole { bytes, .. } | File::Partition { bytes, .. })) => {
                bytes.is_pending()
            }
            Ok(Owner::Grafted(_, tree, node)) => tree.is_pending(node),
            _ => false,
        }
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        match self.owner(folder)? {
            Owner::Folder(listing) => Ok(listing.lookup(name).filter(|node| self.is_shown(*node))),
            Owner::Grafted(index, tree, folder) => {
                tree.lookup(folder, name)?.map(|node| self.number(index, tree, node)).transpose()
            }
            Owner::File(_) => Err(invalid_input!("not a folder")),
        }
    }

    fn ignores_case(&self, folder: NodeId) -> bool {
        matches!(self.owner(folder), Ok(Owner::Grafted(_, tree, node)) if tree.ignores_case(node))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        let mut outcome = Ok(());
        match self.owner(folder)? {
            Owner::Folder(listing) => listing.list(cursor, &mut |entry| {
                if self.is_shown(entry.node) { visit(entry) } else { ControlFlow::Continue(()) }
            }),
            Owner::Grafted(index, tree, folder) => {
                tree.list(
                    folder,
                    cursor,
                    &mut |entry| match self.number(index, tree, entry.node) {
                        Ok(node) => visit(Entry { node, ..entry }),
                        Err(error) => {
                            outcome = Err(error);
                            ControlFlow::Break(())
                        }
                    },
                )?;
            }
            Owner::File(_) => return Err(invalid_input!("not a folder")),
        }
        outcome
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        match self.owner(link)? {
            Owner::Grafted(_, tree, link) => tree.link_target(link),
            _ => Err(invalid_input!("not a symlink")),
        }
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        match self.owner(node)? {
            Owner::Grafted(_, tree, node) => tree.xattrs(node),
            _ => Ok(Vec::new()),
        }
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        match self.owner(file)? {
            Owner::File(file) => file.bytes(),
            Owner::Grafted(_, tree, file) => tree.open(file),
            Owner::Folder(_) => Err(invalid_input!("is a folder")),
        }
    }

    fn open_unmeasured(&self, file: NodeId) -> Result<Bytes> {
        match self.owner(file)? {
            Owner::File(File::Whole { bytes, .. }) => Ok(bytes.clone()),
            _ => self.open(file),
        }
    }

    fn node_count(&self) -> Option<u64> {
        let opened = self.grafts.iter().filter_map(|graft| graft.tree.get()?.as_ref());
        opened.filter_map(|tree| tree.node_count()).reduce(u64::saturating_add)
    }

    fn starts_filesystem(&self, folder: NodeId) -> bool {
        matches!(self.owner(folder), Ok(Owner::Grafted(_, tree, node)) if tree.starts_filesystem(node))
    }
}
