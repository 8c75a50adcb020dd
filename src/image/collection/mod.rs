//! A folder of images, as one tree: the host's folder, with each container replaced by its raw
//! files, or each image by its tree.

mod access;
mod entry;
mod opened;
mod pages;
mod shelf;
mod shelves;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use access::Access;
use entry::{Examined, Gives, Host, Raw};
use opened::{OpenImages, Opened};
use pages::{Pages, is_paged};
use shelf::Given;
use shelves::{Shelves, gone};

use super::stack::Stack;
use crate::bytes::{Bytes, Watch};
use crate::error::{Context, Error, Result, invalid_input};
use crate::options::Options;
use crate::text::printable;
use crate::tree::{Attributes, Entry, FileKind, NodeId, Tree, Visitor, Xattr};

pub(crate) struct Collection {
    host: Host,
    shelves: Shelves,
    open: OpenImages,
    pages: Pages,
}

/// Who answers for a node.
enum Owner {
    Host,
    Image(Given),
    Inside(Inside),
}

/// A node in the tree of an image.
struct Inside {
    /// The folder that stands for the image.
    root: NodeId,
    image: Arc<Opened>,
    tree: Arc<dyn Tree>,
    node: NodeId,
}

impl Given {
    fn raw(&self) -> Option<&Raw> {
        match &self.0.gives {
            Gives::RawFiles(files) => files.get(self.1?),
            _ => None,
        }
    }

    fn kind(&self) -> FileKind {
        if self.1.is_some() { FileKind::File } else { FileKind::Directory }
    }
}

impl Collection {
    pub fn new(tree: Arc<dyn Tree>, options: Arc<Options>) -> Self {
        let shelves = Shelves::new(tree.root());
        Self {
            host: Host { tree, options },
            shelves,
            open: OpenImages::new(),
            pages: Pages::default(),
        }
    }

    /// Closes the images that have not been read for so long. Returns whether any are left open.
    pub fn close_idle(&self, unused_for: Duration) -> bool {
        self.open.close_idle(unused_for)
    }

    /// Shows `visit` each image in the folders that have been listed: its path, the nodes that it
    /// gives, and its layers or its fault.
    pub fn each_image(&self, mut visit: impl FnMut(&[u8], &[NodeId], Result<Arc<Stack>>)) {
        let shelves = self.shelves.all();
        let mut images: Vec<(&Examined, Vec<NodeId>)> = Vec::new();
        for shelf in &shelves {
            let by_image = shelf.given.chunk_by(|(_, one), (_, next)| one.0.id == next.0.id);
            images.extend(
                by_image
                    .map(|given| (&*given[0].1.0, given.iter().map(|(node, _)| *node).collect())),
            );
            images.extend(shelf.faults().map(|file| (file, Vec::new())));
        }
        images.sort_unstable_by_key(|(image, _)| &image.path);
        for (image, nodes) in images {
            let stack = match &image.gives {
                Gives::Fault(error) => Err(error.clone()),
                _ => self.open.get(&self.host, image).map(|opened| opened.stack.clone()),
            };
            visit(&image.path, &nodes, stack);
        }
    }

    fn opened(&self, image: &Examined) -> Result<Arc<Opened>> {
        self.open.get(&self.host, image).context(printable(&image.path))
    }

    fn owner(&self, node: NodeId) -> Result<Owner> {
        if !is_paged(node) {
            return Ok(self.shelves.given(node).map_or(Owner::Host, Owner::Image));
        }
        let (root, node) = self.pages.meaning(node).ok_or_else(gone)?;
        let given = self.shelves.given(root).ok_or_else(gone)?;
        Ok(Owner::Inside(Inside { node, ..self.enter(root, &given)? }))
    }

    /// The image's side of `folder`, unless that is the host's.
    fn inside(&self, folder: NodeId) -> Result<Option<Inside>> {
        match self.owner(folder)? {
            Owner::Host => Ok(None),
            Owner::Image(given) => self.enter(folder, &given).map(Some),
            Owner::Inside(inside) => Ok(Some(inside)),
        }
    }

    fn enter(&self, root: NodeId, given: &Given) -> Result<Inside> {
        let image = self.opened(&given.0)?;
        let tree = image.tree.clone().ok_or_else(|| invalid_input!("not a folder"))?;
        Ok(Inside { root, image, node: tree.root(), tree })
    }

    fn number(&self, inside: &Inside, node: NodeId) -> Result<NodeId> {
        if node == inside.tree.root() {
            return Ok(inside.root);
        }
        self.pages.number(inside.root, node, |root| self.shelves.given(root).is_none())
    }
}

impl Tree for Collection {
    fn root(&self) -> NodeId {
        self.host.tree.root()
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        match self.owner(node)? {
            Owner::Host => self.host.tree.attributes(node),
            Owner::Inside(Inside { tree, node, .. }) => tree.attributes(node),
            Owner::Image(given) => {
                let (size, stored) = given.raw().map_or((0, 0), |raw| (raw.size, raw.stored));
                let access = Access::to(&given.0, &*self.host.tree)?;
                Ok(Attributes { stored, ..access.attributes(given.kind(), size) })
            }
        }
    }

    fn is_pending(&self, node: NodeId) -> bool {
        matches!(self.owner(node), Ok(Owner::Inside(Inside { tree, node, .. })) if tree.is_pending(node))
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let Some(inside) = self.inside(folder)? else {
            return Ok(self.shelves.of(&self.host, folder)?.lookup(name));
        };
        inside.tree.lookup(inside.node, name)?.map(|node| self.number(&inside, node)).transpose()
    }

    fn ignores_case(&self, folder: NodeId) -> bool {
        matches!(self.inside(folder), Ok(Some(Inside { tree, node, .. })) if tree.ignores_case(node))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        let Some(inside) = self.inside(folder)? else {
            return self.shelves.of(&self.host, folder).map(|shelf| shelf.list(cursor, visit));
        };
        let mut failure: Option<Error> = None;
        inside.tree.list(
            inside.node,
            cursor,
            &mut |entry| match self.number(&inside, entry.node) {
                Ok(node) => visit(Entry { node, ..entry }),
                Err(error) => ControlFlow::Break(_ = failure.insert(error)),
            },
        )?;
        failure.map_or(Ok(()), Err)
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        match self.owner(link)? {
            Owner::Inside(Inside { tree, node, .. }) => tree.link_target(node),
            _ => self.host.tree.link_target(link),
        }
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        let host = &*self.host.tree;
        match self.owner(node)? {
            Owner::Host => host.xattrs(node),
            Owner::Inside(Inside { tree, node, .. }) => tree.xattrs(node),
            Owner::Image(given) => Access::to(&given.0, host)?.acl(&given.0, given.kind(), host),
        }
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        match self.owner(file)? {
            Owner::Host => self.host.tree.open(file),
            Owner::Inside(Inside { tree, node, .. }) => tree.open(node),
            Owner::Image(given) => {
                let raw = given.raw().ok_or_else(|| invalid_input!("is a folder"))?;
                let opened = self.opened(&given.0)?;
                let bytes = opened.stack.raw_files.get(raw.index).map(|file| file.bytes.clone());
                bytes.filter(|bytes| bytes.len() == raw.size).ok_or_else(gone)
            }
        }
    }

    fn starts_filesystem(&self, folder: NodeId) -> bool {
        match self.owner(folder) {
            Ok(Owner::Image(_)) => true,
            Ok(Owner::Inside(Inside { tree, node, .. })) => tree.starts_filesystem(node),
            _ => folder == self.root(),
        }
    }

    fn can_change(&self) -> bool {
        true
    }

    fn check_unchanged(&self, file: NodeId) -> Result<()> {
        let image = match self.owner(file)? {
            // Each read of the host's own file tests that.
            Owner::Host => return Ok(()),
            Owner::Image(given) => self.opened(&given.0)?,
            Owner::Inside(inside) => inside.image,
        };
        image.files.iter().try_for_each(Watch::check_unchanged)
    }
}
