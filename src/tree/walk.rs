//! Following paths, and visiting every node below a folder.

use std::ops::ControlFlow;

use hashbrown::HashSet;

use super::attributes::{Attributes, FileKind};
use super::interface::{NodeId, Tree};
use crate::error::{Error, ErrorKind, Result, corrupt, invalid_input};
use crate::limits::Limit;

const FOLDER_DEPTH: Limit = Limit::new("folders inside one another", 2048);
const LINKS_FOLLOWED: Limit = Limit::new("symlinks in one path", 40);

/// The node at `path`. Symlinks are followed within the tree, whose root stands for `/`; one at the
/// end of the path is followed only if `follow_last`.
pub(crate) fn resolve(tree: &dyn Tree, path: &[u8], follow_last: bool) -> Result<NodeId> {
    let components =
        |path: &[u8]| path.rsplit(|byte| *byte == b'/').map(<[u8]>::to_vec).collect::<Vec<_>>();
    let (mut pending, mut links) = (components(path), 0usize);
    let (mut node, mut ancestors) = (tree.root(), Vec::new());
    while let Some(name) = pending.pop() {
        if tree.attributes(node)?.kind != FileKind::Directory {
            return Err(invalid_input!("not a folder"));
        }
        match &name[..] {
            b"" | b"." => {}
            b".." => node = ancestors.pop().unwrap_or(node),
            name => {
                let absent =
                    || Error::new(ErrorKind::NotFound, "no such file or folder in the image");
                let child = tree.lookup(node, name)?.ok_or_else(absent)?;
                if (follow_last || !pending.is_empty())
                    && tree.attributes(child)?.kind == FileKind::Symlink
                {
                    links = LINKS_FOLLOWED.check(links + 1)?;
                    let target = tree.link_target(child)?;
                    if target.starts_with(b"/") {
                        (node, ancestors) = (tree.root(), Vec::new());
                    }
                    pending.extend(components(&target));
                } else {
                    ancestors.push(std::mem::replace(&mut node, child));
                }
            }
        }
    }
    Ok(node)
}

/// A node met on a [`Walk`].
pub(crate) struct Visit {
    /// The path that the walk began with, and the names below it.
    pub path: Vec<u8>,
    /// How many folders lie between the walk's start and this node.
    pub depth: usize,
    pub node: NodeId,
    /// A folder that cannot be listed to its end is met a second time, with that error.
    pub attributes: Result<Attributes>,
}

/// Visits what lies below a folder, each folder before its entries. No folder is entered twice, so
/// loops and shared folders cannot make a walk endless.
pub(crate) struct Walk<'a> {
    tree: &'a dyn Tree,
    recursive: bool,
    open: Vec<OpenFolder>,
    /// The path of the innermost open folder, which those of the others are prefixes of.
    path: Vec<u8>,
    entered: HashSet<NodeId>,
}

struct OpenFolder {
    node: NodeId,
    path_len: usize,
    /// Entries fetched and not yet visited, the next one last.
    batch: Vec<(Vec<u8>, NodeId)>,
    cursor: u64,
    /// How the listing ended, once it has.
    end: Option<Result<()>>,
}

impl OpenFolder {
    const BATCH: usize = 128;

    fn new(node: NodeId, path_len: usize) -> Self {
        Self { node, path_len, batch: Vec::new(), cursor: 0, end: None }
    }

    fn next(&mut self, tree: &dyn Tree) -> Option<(Vec<u8>, NodeId)> {
        if self.batch.is_empty() && self.end.is_none() {
            let outcome = tree.list(self.node, self.cursor, &mut |entry| {
                self.batch.push((entry.name.to_vec(), entry.node));
                self.cursor = entry.next;
                if self.batch.len() < Self::BATCH {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            });
            self.end = (self.batch.len() < Self::BATCH).then_some(outcome);
            self.batch.reverse();
        }
        self.batch.pop()
    }
}

impl<'a> Walk<'a> {
    pub fn new(tree: &'a dyn Tree, folder: NodeId, path: &[u8], recursive: bool) -> Self {
        let open = vec![OpenFolder::new(folder, path.len())];
        Self { tree, recursive, open, path: path.to_vec(), entered: HashSet::from([folder]) }
    }

    fn enter(&mut self, node: NodeId, path: &[u8]) -> Result<Attributes> {
        let attributes = self.tree.attributes(node)?;
        if self.recursive && attributes.kind == FileKind::Directory {
            FOLDER_DEPTH.check(self.open.len())?;
            if !self.entered.insert(node) {
                return Err(second_place());
            }
            self.open.push(OpenFolder::new(node, path.len()));
            path.clone_into(&mut self.path);
        }
        Ok(attributes)
    }
}

/// The error for a folder that has already been met under another name.
pub(crate) fn second_place() -> Error {
    corrupt!("a folder loop: this folder already has another place in the tree")
}

impl Iterator for Walk<'_> {
    type Item = Visit;

    fn next(&mut self) -> Option<Visit> {
        loop {
            let depth = self.open.len().checked_sub(1)?;
            let folder = &mut self.open[depth];
            let mut path = self.path[..folder.path_len].to_vec();
            if let Some((name, node)) = folder.next(self.tree) {
                if !path.is_empty() && !path.ends_with(b"/") {
                    path.push(b'/');
                }
                path.extend(name);
                let attributes = self.enter(node, &path);
                return Some(Visit { path, depth, node, attributes });
            }
            let OpenFolder { node, end, .. } = self.open.pop()?;
            if let Some(Err(error)) = end {
                return Some(Visit {
                    path,
                    depth: depth.saturating_sub(1),
                    node,
                    attributes: Err(error),
                });
            }
        }
    }
}
