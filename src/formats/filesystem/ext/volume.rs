//! The filesystem as a tree, whose nodes are numbered as its inodes are.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::disk::Disk;
use super::folder::{Folder, stand_in};
use super::inode::{Flag, Inode};
use super::superblock::Feature;
use super::{data, xattr};
use crate::bytes::Bytes;
use crate::error::{Context, Result, corrupt, unsupported};
use crate::tree::{Attributes, FileKind, LINK_BYTES, NodeId, Tree, Visitor, Xattr};

const ROOT: NodeId = 2;

pub(super) struct Volume {
    disk: Arc<Disk>,
}

impl Volume {
    pub fn open(disk: Arc<Disk>) -> Result<Self> {
        let volume = Self { disk };
        volume.list(ROOT, 0, &mut |_| ControlFlow::Break(())).context("corrupt root")?;
        Ok(volume)
    }

    fn inode(&self, node: NodeId) -> Result<Inode> {
        if node != ROOT && node < self.disk.superblock.first_inode().into() {
            return Err(corrupt!("inode {node} is the filesystem's own, and can have no name"));
        }
        Inode::read(&self.disk, node as u32)
    }

    fn folder(&self, node: NodeId) -> Result<Folder<'_>> {
        Folder::new(&self.disk, self.inode(node)?)
    }
}

impl Tree for Volume {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let inode = self.inode(node)?;
        let mut attributes = inode.attributes(&self.disk)?;
        if inode.kind == FileKind::Symlink && inode.has(Flag::Encrypted) {
            attributes.size = self.link_target(node)?.len() as u64;
        }
        Ok(attributes)
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        self.folder(folder)?.lookup(name)
    }

    fn ignores_case(&self, folder: NodeId) -> bool {
        self.disk.superblock.has(Feature::CASE_FOLDING)
            && self.inode(folder).is_ok_and(|inode| inode.has(Flag::FoldsCase))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.folder(folder)?.list(cursor, visit)
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        let inode = self.inode(link)?;
        let target = data::open(&self.disk, &inode)?.read_vec(0, LINK_BYTES.check(inode.size)?)?;
        Ok(if inode.has(Flag::Encrypted) { stand_in(&target) } else { target })
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        xattr::read(&self.disk, &self.inode(node)?)
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        let inode = self.inode(file)?;
        if inode.has(Flag::Encrypted) && inode.size > 0 {
            return Err(unsupported!("the file is encrypted"));
        }
        data::open(&self.disk, &inode)
    }

    fn node_count(&self) -> Option<u64> {
        Some(self.disk.superblock.inodes_in_use().into())
    }
}
