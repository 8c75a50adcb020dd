//! Following a path through a tree, and the symlinks on it.

use super::attributes::FileKind;
use super::interface::{NodeId, Tree};
use crate::error::{Error, ErrorKind, Result, invalid_input};
use crate::limits::Limit;

const LINKS_FOLLOWED: Limit = Limit::new("symlinks in one path", 40);

/// The node at `path`. A symlink at the end of the path is followed only if `follow_last`.
pub(crate) fn resolve(tree: &dyn Tree, path: &[u8], follow_last: bool) -> Result<NodeId> {
    let mut trail = Trail::at(tree.root(), Vec::new());
    trail.follow(tree, path, follow_last).map(|()| trail.node)
}

/// The path of `name` in `folder`, whose own is empty if it is the root.
pub(crate) fn join(folder: &[u8], name: &[u8]) -> Vec<u8> {
    if folder.is_empty() { name.into() } else { [folder, b"/", name].concat() }
}

/// A node, and the folders by which it was reached.
#[derive(Clone)]
pub(crate) struct Trail {
    pub node: NodeId,
    /// The outermost first.
    pub above: Vec<NodeId>,
}

impl Trail {
    pub fn at(node: NodeId, above: Vec<NodeId>) -> Self {
        Self { node, above }
    }

    /// Goes on along `path`, whose `..` stops at the tree's root. A symlink resolves within the
    /// filesystem that holds it.
    pub fn follow(&mut self, tree: &dyn Tree, path: &[u8], follow_last: bool) -> Result<()> {
        let steps = |path: &[u8], is_of_link: bool| -> Vec<_> {
            path.rsplit(|byte| *byte == b'/').map(|name| (name.to_vec(), is_of_link)).collect()
        };
        let (mut pending, mut links) = (steps(path, false), 0usize);
        while let Some((name, is_of_link)) = pending.pop() {
            if tree.kind(self.node)? != FileKind::Directory {
                return Err(invalid_input!("not a folder"));
            }
            match &name[..] {
                b"" | b"." => {}
                b".." if is_of_link => _ = self.rise_within_filesystem(tree),
                b".." if self.node == tree.root() => {}
                b".." => self.node = self.above.pop().unwrap_or(self.node),
                name => {
                    let absent =
                        || Error::new(ErrorKind::NotFound, "no such file or folder in the image");
                    let child = tree.lookup(self.node, name)?.ok_or_else(absent)?;
                    if (follow_last || !pending.is_empty())
                        && tree.kind(child)? == FileKind::Symlink
                    {
                        links = LINKS_FOLLOWED.check(links + 1)?;
                        let target = tree.link_target(child)?;
                        while target.starts_with(b"/") && self.rise_within_filesystem(tree) {}
                        pending.extend(steps(&target, true));
                    } else {
                        self.above.push(std::mem::replace(&mut self.node, child));
                    }
                }
            }
        }
        Ok(())
    }

    fn rise_within_filesystem(&mut self, tree: &dyn Tree) -> bool {
        let parent = self.above.pop_if(|_| !tree.starts_filesystem(self.node));
        parent.map(|parent| self.node = parent).is_some()
    }
}
