//! Visiting every node below a folder.

use std::ops::ControlFlow;

use hashbrown::HashSet;

use super::attributes::{Attributes, FileKind, Timestamp};
use super::interface::{NodeId, Tree};
use crate::error::{Error, Result, corrupt};
use crate::limits::Limit;

const FOLDER_DEPTH: Limit = Limit::new("folders inside one another", 2048);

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
    waits_for_sizes: bool,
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
        Self {
            tree,
            recursive,
            waits_for_sizes: true,
            open,
            path: path.to_vec(),
            entered: HashSet::from([folder]),
        }
    }

    /// Unless `waits`, a [pending](Tree::is_pending) file is met with only its kind.
    pub fn waiting_for_sizes(self, waits: bool) -> Self {
        Self { waits_for_sizes: waits, ..self }
    }

    fn enter(&mut self, node: NodeId, path: &[u8]) -> Result<Attributes> {
        if !self.waits_for_sizes && self.tree.is_pending(node) {
            return Ok(Attributes::new(FileKind::File, 0, Timestamp::default()));
        }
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
