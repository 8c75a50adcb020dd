//! The filesystem as a tree: finds the inode of each node, and hands it on.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::compression::Compression;
use super::data::Storage;
use super::folder::Folder;
use super::inode::{Content, Inode, node_at, position_of};
use super::metadata::{Metadata, Table};
use super::superblock::Superblock;
use super::xattr;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::limits::effort;
use crate::tree::{Attributes, NodeId, Tree, Visitor, Xattr};

pub(super) struct Volume {
    metadata: Metadata,
    storage: Arc<Storage>,
    ids: Table,
    inodes_start: u64,
    folders_start: u64,
    xattr_table: Option<u64>,
    root: NodeId,
    inode_count: u32,
}

impl Volume {
    pub fn open(
        image: Bytes,
        superblock: &Superblock,
        compression: &'static Compression,
    ) -> Result<Self> {
        let metadata = Metadata { image, compression };
        let root = superblock.root.get();
        let root_block = u32::try_from(root >> 16).unwrap_or(u32::MAX);
        let corrupt_root = |error: crate::Error| error.context("corrupt root");
        let volume = Self {
            storage: Storage::new(&metadata, superblock),
            metadata,
            ids: Table::new("id", superblock.id_table.get(), superblock.id_count.into()),
            inodes_start: superblock.inodes_start.get(),
            folders_start: superblock.folders_start.get(),
            xattr_table: superblock.xattr_table(),
            root: node_at(root_block, root as u16).map_err(corrupt_root)?,
            inode_count: superblock.inode_count.get(),
        };
        volume.attributes(volume.root).map_err(corrupt_root)?;
        volume.list(volume.root, 0, &mut |_| ControlFlow::Break(())).map_err(corrupt_root)?;
        Ok(volume)
    }

    fn inode(&self, node: NodeId) -> Result<Inode> {
        let inode =
            self.metadata.reader(position_of(node, self.inodes_start)).and_then(Inode::read);
        inode.map_err(|error| error.context(format_args!("inode {node}")))
    }

    fn folder(&self, node: NodeId) -> Result<Folder<'_>> {
        let Inode { content: Content::Folder(place), attributes, .. } = self.inode(node)? else {
            return Err(corrupt!("not a folder"));
        };
        Folder::open(&self.metadata, self.folders_start, node, &place, attributes.size)
    }
}

impl Tree for Volume {
    fn root(&self) -> NodeId {
        self.root
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let attributes = self.inode(node)?.attributes;
        let id = |index| self.ids.entry(&self.metadata, index).map(u32::from_le_bytes);
        Ok(Attributes { uid: id(attributes.uid)?, gid: id(attributes.gid)?, ..attributes })
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        self.folder(folder)?.lookup(name)
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.folder(folder)?.list(cursor, visit)
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        match self.inode(link)?.content {
            Content::Symlink(target) => Ok(target),
            _ => Err(corrupt!("not a symlink")),
        }
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        let Some(table) = self.xattr_table else { return Ok(Vec::new()) };
        let Some(set) = self.inode(node)?.xattr_set() else { return Ok(Vec::new()) };
        effort::bounded(|| xattr::read(&self.metadata, table, set))
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        let Inode { content: Content::File(place), attributes, .. } = self.inode(file)? else {
            return Err(corrupt!("not a regular file"));
        };
        self.storage.open(file, &place, attributes.size)
    }

    fn node_count(&self) -> Option<u64> {
        Some(self.inode_count.into())
    }
}
