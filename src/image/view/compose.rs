//! A few made-up files and folders, with a filesystem's tree grafted among them.
//!
//! The made-up nodes are numbered from [`ROOT`], and the grafted tree's follow them.

use std::sync::Arc;

use super::fold::FoldedNames;
use crate::bytes::{Bytes, Cache};
use crate::error::{Result, corrupt, invalid_input};
use crate::options::Options;
use crate::tree::{
    Attributes, Entry, FileKind, LINK_BYTES, Listing, ListingBuilder, NodeId, Timestamp, Tree,
    Visitor, Xattr,
};

/// FUSE demands this number for the root.
pub(crate) const ROOT: NodeId = 1;

enum Node<Folder> {
    Folder(Folder),
    File {
        bytes: Bytes,
        stored: u64,
    },
    /// Stands for the root of the grafted tree.
    Graft,
}

pub(super) struct Composer {
    nodes: Vec<Node<ListingBuilder>>,
    graft: Option<Arc<dyn Tree>>,
    time: Timestamp,
    cache: Arc<Cache>,
}

impl Composer {
    pub fn new(time: Timestamp, cache: &Arc<Cache>) -> Self {
        Self {
            nodes: vec![Node::Folder(ListingBuilder::default())],
            graft: None,
            time,
            cache: cache.clone(),
        }
    }

    pub fn add_file(
        &mut self,
        folder: NodeId,
        name: &[u8],
        bytes: Bytes,
        stored: u64,
    ) -> Result<()> {
        self.add(folder, name, FileKind::File, Node::File { bytes, stored }).map(drop)
    }

    pub fn add_folder(&mut self, folder: NodeId, name: &[u8]) -> Result<NodeId> {
        self.add(folder, name, FileKind::Directory, Node::Folder(ListingBuilder::default()))
    }

    /// Puts `tree` under `name` in the root, or in the root's place.
    pub fn graft(&mut self, tree: Arc<dyn Tree>, name: Option<&[u8]>) -> Result<()> {
        self.graft = Some(tree);
        match name {
            Some(name) => _ = self.add(ROOT, name, FileKind::Directory, Node::Graft)?,
            None => self.nodes[0] = Node::Graft,
        }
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

    pub fn finish(self, options: &Options) -> View {
        let graft_at = self.nodes.iter().position(|node| matches!(node, Node::Graft));
        let finish = |node: Node<ListingBuilder>| match node {
            Node::Folder(listing) => Node::Folder(listing.finish()),
            Node::File { bytes, stored } => Node::File { bytes, stored },
            Node::Graft => Node::Graft,
        };
        View {
            nodes: self.nodes.into_iter().map(finish).collect(),
            graft: self.graft.zip(graft_at.map(|index| ROOT + index as u64)),
            time: self.time,
            uid: options.uid,
            gid: options.gid,
            folded_names: options.ignore_case.then(|| FoldedNames::new(&self.cache)),
        }
    }
}

pub(crate) struct View {
    nodes: Vec<Node<Listing>>,
    /// The grafted tree, and the number of its root here.
    graft: Option<(Arc<dyn Tree>, NodeId)>,
    time: Timestamp,
    uid: Option<u32>,
    gid: Option<u32>,
    folded_names: Option<FoldedNames>,
}

/// Who answers for a node.
enum Owner<'a> {
    Folder(&'a Listing),
    File(&'a Bytes, u64),
    Grafted(&'a dyn Tree, NodeId),
}

impl View {
    fn first_grafted(&self) -> NodeId {
        ROOT + self.nodes.len() as u64
    }

    /// Whether `node` lies within a filesystem of the image, and is no raw file or part.
    pub fn is_grafted(&self, node: NodeId) -> bool {
        node >= self.first_grafted()
    }

    fn owner(&self, node: NodeId) -> Result<Owner<'_>> {
        let own =
            node.checked_sub(ROOT).and_then(|index| self.nodes.get(usize::try_from(index).ok()?));
        match (own, &self.graft) {
            (Some(Node::Folder(listing)), _) => Ok(Owner::Folder(listing)),
            (Some(Node::File { bytes, stored }), _) => Ok(Owner::File(bytes, *stored)),
            (Some(Node::Graft), Some((tree, _))) => Ok(Owner::Grafted(&**tree, tree.root())),
            (None, Some((tree, _))) if node >= self.first_grafted() => {
                Ok(Owner::Grafted(&**tree, node - self.first_grafted()))
            }
            _ => Err(invalid_input!("there is no node {node}")),
        }
    }

    fn lookup_exact(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        match self.owner(folder)? {
            Owner::Folder(listing) => Ok(listing.lookup(name)),
            Owner::Grafted(tree, folder) => {
                Ok(tree.lookup(folder, name)?.map(|node| self.number(node)))
            }
            Owner::File(..) => Err(invalid_input!("not a folder")),
        }
    }

    /// Whether `name`, which `folder` answers to, is not just another spelling under `nocase`.
    pub fn is_spelled_as_stored(&self, folder: NodeId, name: &[u8]) -> Result<bool> {
        Ok(self.folded_names.is_none() || self.lookup_exact(folder, name)?.is_some())
    }

    /// The number here of a node of the grafted tree.
    fn number(&self, grafted: NodeId) -> NodeId {
        match &self.graft {
            Some((tree, root)) if grafted == tree.root() => *root,
            _ => grafted + self.first_grafted(),
        }
    }
}

impl Tree for View {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let mut attributes = match self.owner(node)? {
            Owner::Folder(_) => Attributes::new(FileKind::Directory, 0, self.time),
            Owner::File(bytes, stored) => {
                Attributes { stored, ..Attributes::new(FileKind::File, bytes.len(), self.time) }
            }
            Owner::Grafted(tree, node) => tree.attributes(node)?,
        };
        if i64::try_from(attributes.size).is_err() {
            return Err(corrupt!("a file cannot have {} bytes", attributes.size));
        }
        attributes.uid = self.uid.unwrap_or(attributes.uid);
        attributes.gid = self.gid.unwrap_or(attributes.gid);
        // To the kernel, a node without links has been deleted.
        attributes.links = attributes.links.max(1);
        Ok(attributes)
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let exact = self.lookup_exact(folder, name)?;
        match &self.folded_names {
            Some(folded) if exact.is_none() => folded.lookup(self, folder, name),
            _ => Ok(exact),
        }
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        match self.owner(folder)? {
            Owner::Folder(listing) => listing.list(cursor, visit),
            Owner::Grafted(tree, folder) => {
                tree.list(folder, cursor, &mut |entry| {
                    visit(Entry { node: self.number(entry.node), ..entry })
                })?;
            }
            Owner::File(..) => return Err(invalid_input!("not a folder")),
        }
        Ok(())
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        let Owner::Grafted(tree, link) = self.owner(link)? else {
            return Err(invalid_input!("not a symlink"));
        };
        let target = tree.link_target(link)?;
        LINK_BYTES.check(target.len())?;
        if target.contains(&0) {
            return Err(corrupt!("a symlink's target holds a NUL"));
        }
        Ok(target)
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        let Owner::Grafted(tree, node) = self.owner(node)? else {
            return Ok(Vec::new());
        };
        let mut xattrs = tree.xattrs(node)?;
        xattrs.retain(|xattr| !xattr.name.is_empty() && !xattr.name.contains(&0));
        Ok(xattrs)
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        match self.owner(file)? {
            Owner::File(bytes, _) => Ok(bytes.clone()),
            Owner::Grafted(tree, file) => tree.open(file),
            Owner::Folder(_) => Err(invalid_input!("is a folder")),
        }
    }

    fn node_count(&self) -> Option<u64> {
        self.graft.as_ref().and_then(|(tree, _)| tree.node_count())
    }
}
