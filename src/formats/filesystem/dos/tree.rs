//! The tree of a volume. A node's number comes from the place of its entry, since an empty file has
//! no cluster.

use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::sync::Arc;

use serde_json::json;

use super::super::runs::{Runs, Span};
use super::clusters::{Clusters, FOLDER_BYTES};
use crate::bytes::{Bytes, Extents};
use crate::error::{Result, corrupt, invalid_input};
use crate::formats::layer::Input;
use crate::tree::{Attributes, FileKind, Listing, ListingBuilder, NodeId, Tree, Visitor};

pub(crate) const ENTRY_LEN: u64 = 32;
pub(crate) type RawEntry = [u8; ENTRY_LEN as usize];

/// No entry lies in the boot sector.
const ROOT: NodeId = 1;

/// The bits that are cleared from every mode unless an option says otherwise.
const USUAL_MASK: u16 = 0o022;

/// Where a node's data lies.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    /// From this byte, outside the clusters.
    Fixed(u64),
    /// In one piece from this cluster.
    Contiguous(u32),
    Chained(u32),
    /// In all of a chain, however long that is.
    WholeChain(u32),
}

#[derive(Clone, Copy)]
pub(crate) struct Node {
    pub attributes: Attributes,
    pub place: Place,
    /// From here on the file reads as zeros.
    pub written_len: u64,
}

/// Is shown the entries of a folder, each with its place on the volume.
type EntryVisitor<'a> = dyn FnMut(u64, &RawEntry) -> Result<()> + 'a;

/// How a format stores nodes and names in entries.
pub(crate) trait Dialect: Send + Sync + 'static {
    fn node(clusters: &Clusters, id: NodeId) -> Result<Node>;

    /// Turns the entries of the folder at `place` into its `listing`.
    fn parser<'a>(
        place: Place,
        listing: &'a mut ListingBuilder,
    ) -> impl FnMut(u64, &RawEntry) -> Result<()> + 'a;

    /// The volume's label, if this entry of the root has it.
    fn label(entry: &RawEntry) -> Option<String>;
}

pub(crate) struct DosTree<D> {
    pub clusters: Clusters,
    root: Node,
    file_mask: u16,
    folder_mask: u16,
    dialect: PhantomData<D>,
}

impl<D: Dialect> DosTree<D> {
    /// `root_len` counts only where the root has no chain.
    pub fn open(input: &Input, clusters: Clusters, place: Place, root_len: u64) -> Result<Self> {
        let attributes = Attributes::new(FileKind::Directory, root_len, input.modified);
        let tree = Self {
            clusters,
            root: Node { attributes, place, written_len: root_len },
            file_mask: input.options.file_mask.unwrap_or(USUAL_MASK),
            folder_mask: input.options.folder_mask.unwrap_or(USUAL_MASK),
            dialect: PhantomData,
        };
        tree.listing(ROOT).map_err(|error| error.context("corrupt root"))?;
        Ok(tree)
    }

    pub fn facts(&self, serial: Option<u32>) -> Result<serde_json::Value> {
        let mut label = None;
        self.visit_entries(&self.root, &mut |_, entry| {
            label = label.take().or_else(|| D::label(entry));
            Ok(())
        })?;
        Ok(json!({
            "label": label,
            "serial": serial.map(|serial| format!("{:04X}-{:04X}", serial >> 16, serial as u16)),
            "cluster_size": self.clusters.size,
            "clusters": self.clusters.count,
        }))
    }

    fn node(&self, id: NodeId) -> Result<Node> {
        if id == ROOT { Ok(self.root) } else { D::node(&self.clusters, id) }
    }

    fn runs(&self, node: &Node) -> Result<Runs> {
        let len = node.written_len;
        let at = match node.place {
            Place::WholeChain(first) => return self.clusters.chain(first, None),
            _ if len == 0 => return Ok(Runs::default()),
            Place::Chained(first) => return self.clusters.chain(first, Some(len)),
            Place::Contiguous(first) => self.clusters.place(first, len)?,
            Place::Fixed(at) => at,
        };
        let mut runs = Runs::default();
        runs.push(Span { start: 0, len, at }).map(|()| runs)
    }

    fn visit_entries(&self, folder: &Node, visit: &mut EntryVisitor) -> Result<()> {
        FOLDER_BYTES.check(folder.written_len)?;
        let mut buffer = [0; 4096];
        let mut visit_from = |start: u64, end: u64| {
            let data = &mut buffer[..(end - start).min(4096) as usize];
            self.clusters.volume.read_metadata(start, data)?;
            for (entry, at) in data
                .as_chunks::<{ ENTRY_LEN as usize }>()
                .0
                .iter()
                .zip((start..).step_by(ENTRY_LEN as usize))
            {
                if entry[0] == 0 {
                    return Ok(ControlFlow::Break(()));
                }
                visit(at, entry)?;
            }
            Ok::<_, crate::Error>(ControlFlow::Continue(()))
        };
        for &Span { at, len, .. } in self.runs(folder)?.spans() {
            for start in (at..at + len).step_by(4096) {
                if visit_from(start, at + len)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn listing(&self, id: NodeId) -> Result<Arc<Listing>> {
        self.clusters.volume.cached("FAT folder", id, || {
            let (folder, mut listing) = (self.node(id)?, ListingBuilder::default());
            if folder.attributes.kind != FileKind::Directory {
                return Err(corrupt!("not a folder"));
            }
            self.visit_entries(&folder, &mut D::parser(folder.place, &mut listing))?;
            Ok(listing.finish())
        })
    }
}

impl<D: Dialect> Tree for DosTree<D> {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let attributes = self.node(node)?.attributes;
        let is_folder = attributes.kind == FileKind::Directory;
        let mask = if is_folder { self.folder_mask } else { self.file_mask };
        Ok(Attributes { permissions: 0o777 & !mask, ..attributes })
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        Ok(self.listing(folder)?.lookup(name))
    }

    fn ignores_case(&self, _folder: NodeId) -> bool {
        true
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.listing(folder).map(|listing| listing.list(cursor, visit))
    }

    fn link_target(&self, _link: NodeId) -> Result<Vec<u8>> {
        Err(invalid_input!("not a symlink"))
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        let (node, volume) = (self.node(file)?, &self.clusters.volume);
        let runs = match node.place {
            Place::Chained(_) if node.written_len > self.clusters.size => {
                volume.cached("FAT chain", file, || self.runs(&node))?
            }
            _ => Arc::new(self.runs(&node)?),
        };
        let written = runs.into_bytes(volume, node.written_len);
        if node.written_len == node.attributes.size {
            return Ok(written);
        }
        let mut pieces = Extents::default();
        pieces.push(written)?;
        pieces.push_zeros(node.attributes.size - node.written_len)?;
        Ok(pieces.finish(volume.cache()))
    }
}
