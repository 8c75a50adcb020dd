//! The tree of a disc: `sys/` and `files/`, at the root or in a folder for each Wii partition.

use std::sync::Arc;

use super::fst::ENTRIES;
use super::volume::{SystemFile, Volume};
use crate::bytes::Bytes;
use crate::error::{Result, invalid_input};
use crate::tree::{
    Attributes, FileKind, Listing, ListingBuilder, NodeId, Timestamp, Tree, Visitor,
};

/// The folder of partitions. Each volume has a range of nodes after it, which begins with these.
const PARTITIONS: NodeId = 0;
const TOP: NodeId = 0;
const SYS: NodeId = 1;
const FIRST_SYSTEM_FILE: NodeId = 2;
const FIRST_ENTRY: NodeId = FIRST_SYSTEM_FILE + SystemFile::ALL.len() as u64;
const VOLUME_NODES: u64 = FIRST_ENTRY + ENTRIES.max as u64;

pub(super) struct DiscTree {
    /// A damaged partition keeps its folder, which gives the error.
    volumes: Vec<Result<Volume>>,
    /// The folder of each volume. A GameCube disc has none.
    partitions: Option<Arc<Listing>>,
    time: Timestamp,
}

enum Node<'a> {
    Partitions(&'a Arc<Listing>),
    Top,
    Sys(&'a Volume),
    SystemFile(&'a Volume, SystemFile),
    Entry(&'a Volume, u64),
}

fn top_of(volume: usize) -> NodeId {
    PARTITIONS + 1 + volume as u64 * VOLUME_NODES
}

impl DiscTree {
    pub fn gamecube(volume: Volume, time: Timestamp) -> Self {
        Self { volumes: vec![Ok(volume)], partitions: None, time }
    }

    pub fn wii(named: Vec<(&str, Result<Volume>)>, time: Timestamp) -> Result<Self> {
        let (mut partitions, mut volumes) = (ListingBuilder::default(), Vec::new());
        for (name, volume) in named {
            partitions.push(name.as_bytes(), top_of(volumes.len()), FileKind::Directory)?;
            volumes.push(volume);
        }
        Ok(Self { volumes, partitions: Some(Arc::new(partitions.finish())), time })
    }

    fn node(&self, id: NodeId) -> Result<Node<'_>> {
        if let (PARTITIONS, Some(partitions)) = (id, &self.partitions) {
            return Ok(Node::Partitions(partitions));
        }
        let (index, local) = ((id - top_of(0)) / VOLUME_NODES, (id - top_of(0)) % VOLUME_NODES);
        let volume = || self.volumes[index as usize].as_ref().map_err(Clone::clone);
        Ok(match local {
            TOP => Node::Top,
            SYS => Node::Sys(volume()?),
            FIRST_SYSTEM_FILE..FIRST_ENTRY => {
                Node::SystemFile(volume()?, SystemFile::ALL[(local - FIRST_SYSTEM_FILE) as usize])
            }
            FIRST_ENTRY.. => Node::Entry(volume()?, local - FIRST_ENTRY),
        })
    }

    fn listing(&self, folder: NodeId) -> Result<Arc<Listing>> {
        let mut listing = ListingBuilder::default();
        match self.node(folder)? {
            Node::Partitions(partitions) => return Ok(partitions.clone()),
            Node::Entry(volume, index) => return volume.files.listing(index, folder - index),
            Node::SystemFile(..) => return Err(invalid_input!("not a folder")),
            Node::Top => {
                self.node(folder + SYS)?;
                listing.push(b"sys", folder + SYS, FileKind::Directory)?;
                listing.push(b"files", folder + FIRST_ENTRY, FileKind::Directory)?;
            }
            Node::Sys(volume) => {
                let files = SystemFile::ALL.into_iter().zip(folder - SYS + FIRST_SYSTEM_FILE..);
                for (file, node) in files.filter(|(file, _)| volume.has(*file)) {
                    listing.push(file.name().as_bytes(), node, FileKind::File)?;
                }
            }
        }
        Ok(Arc::new(listing.finish()))
    }
}

impl Tree for DiscTree {
    fn root(&self) -> NodeId {
        if self.partitions.is_some() { PARTITIONS } else { top_of(0) }
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let kind = match self.node(node)? {
            Node::Partitions(_) | Node::Top | Node::Sys(_) => FileKind::Directory,
            Node::SystemFile(..) => FileKind::File,
            Node::Entry(volume, index) => volume.files.entry(index)?.kind(),
        };
        let size = if kind == FileKind::File { self.open(node)?.len() } else { 0 };
        Ok(Attributes::new(kind, size, self.time))
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        Ok(self.listing(folder)?.lookup(name))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.listing(folder).map(|listing| listing.list(cursor, visit))
    }

    fn link_target(&self, _link: NodeId) -> Result<Vec<u8>> {
        Err(invalid_input!("not a symlink"))
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        match self.node(file)? {
            Node::SystemFile(volume, file) => volume.system_file(file),
            Node::Entry(volume, index) => volume.file(index),
            _ => Err(invalid_input!("is a folder")),
        }
    }

    fn node_count(&self) -> Option<u64> {
        Some(self.volumes.iter().flatten().map(|volume| FIRST_ENTRY + volume.files.count()).sum())
    }
}
