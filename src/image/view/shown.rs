//! A tree as the user has asked to see it: from one of its folders, with the owners and modes of
//! the options, and with nothing in it that the kernel would not take.

use std::sync::Arc;

use super::fold::FoldedNames;
use super::forest::ROOT;
use crate::bytes::{Bytes, Cache};
use crate::error::{Result, corrupt};
use crate::options::Options;
use crate::tree::{Attributes, Entry, FileKind, LINK_BYTES, NodeId, Trail, Tree, Visitor, Xattr};

pub(crate) struct View {
    tree: Arc<dyn Tree>,
    /// The folder that is the root, in the tree's own numbers. A symlink may lead above it.
    top: Trail,
    uid: Option<u32>,
    gid: Option<u32>,
    file_mask: u16,
    folder_mask: u16,
    ignores_all_case: bool,
    folded_names: FoldedNames,
}

/// Leaves 0 and [`ROOT`] free.
const SHIFT: u64 = 2;

impl View {
    pub fn new(tree: Arc<dyn Tree>, options: &Options, cache: &Arc<Cache>) -> Self {
        Self {
            top: Trail::at(tree.root(), Vec::new()),
            tree,
            uid: options.uid,
            gid: options.gid,
            file_mask: options.file_mask.unwrap_or(0),
            folder_mask: options.folder_mask.unwrap_or(0),
            ignores_all_case: options.ignore_case,
            folded_names: FoldedNames::new(cache),
        }
    }

    /// Makes the folder at the end of `trail` the root.
    pub fn enter(&mut self, trail: &Trail) {
        let above = trail.above.iter().map(|node| self.inner(*node)).collect();
        self.top = Trail::at(self.inner(trail.node), above);
    }

    /// Where `path` leads. A symlink at its end is followed only if `follow_last`.
    pub fn follow(&self, path: &[u8], follow_last: bool) -> Result<Trail> {
        let above = self.top.above.iter().map(|node| self.outer(*node)).collect();
        let mut trail = Trail::at(ROOT, above);
        trail.follow(self, path, follow_last).map(|()| trail)
    }

    /// Whether `name`, which `folder` answers to, is not just a spelling in another case.
    pub fn is_spelled_as_stored(&self, folder: NodeId, name: &[u8]) -> Result<bool> {
        Ok(!self.ignores_case(folder) || self.tree.lookup(self.inner(folder), name)?.is_some())
    }

    pub fn outer(&self, node: NodeId) -> NodeId {
        if node == self.top.node { ROOT } else { node + SHIFT }
    }

    fn inner(&self, node: NodeId) -> NodeId {
        node.checked_sub(SHIFT).unwrap_or(self.top.node)
    }
}

impl Tree for View {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let mut attributes = self.tree.attributes(self.inner(node))?;
        if i64::try_from(attributes.size).is_err() {
            return Err(corrupt!("a file cannot have {} bytes", attributes.size));
        }
        attributes.uid = self.uid.unwrap_or(attributes.uid);
        attributes.gid = self.gid.unwrap_or(attributes.gid);
        attributes.permissions &= match attributes.kind {
            FileKind::Directory => !self.folder_mask,
            FileKind::Symlink => !0,
            _ => !self.file_mask,
        };
        // To the kernel, a node without links has been deleted.
        attributes.links = attributes.links.max(1);
        Ok(attributes)
    }

    fn is_pending(&self, node: NodeId) -> bool {
        self.tree.is_pending(self.inner(node))
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let found = match self.tree.lookup(self.inner(folder), name)? {
            None if self.ignores_case(folder) => {
                self.folded_names.lookup(&*self.tree, self.inner(folder), name)?
            }
            exact => exact,
        };
        Ok(found.map(|node| self.outer(node)))
    }

    fn ignores_case(&self, folder: NodeId) -> bool {
        self.ignores_all_case || self.tree.ignores_case(self.inner(folder))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.tree.list(self.inner(folder), cursor, &mut |entry| {
            visit(Entry { node: self.outer(entry.node), ..entry })
        })
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        let target = self.tree.link_target(self.inner(link))?;
        LINK_BYTES.check(target.len())?;
        if target.contains(&0) {
            return Err(corrupt!("a symlink's target holds a NUL"));
        }
        Ok(target)
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        let mut xattrs = self.tree.xattrs(self.inner(node))?;
        xattrs.retain(|xattr| !xattr.name.is_empty() && !xattr.name.contains(&0));
        Ok(xattrs)
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        self.tree.open(self.inner(file))
    }

    fn open_unmeasured(&self, file: NodeId) -> Result<Bytes> {
        self.tree.open_unmeasured(self.inner(file))
    }

    fn may_have_holes(&self) -> bool {
        self.tree.may_have_holes()
    }

    fn node_count(&self) -> Option<u64> {
        self.tree.node_count()
    }

    fn starts_filesystem(&self, folder: NodeId) -> bool {
        self.tree.starts_filesystem(self.inner(folder))
    }

    fn can_change(&self) -> bool {
        self.tree.can_change()
    }

    fn check_unchanged(&self, file: NodeId) -> Result<()> {
        self.tree.check_unchanged(self.inner(file))
    }
}
