//! The [`Tree`] trait, and the terms in which it answers.

use std::ops::ControlFlow;

use super::attributes::{Attributes, FileKind};
use crate::bytes::Bytes;
use crate::error::Result;
use crate::limits::Limit;

/// Names a node within its tree: below 2⁶³, and the same on every mount. Hard links share one.
/// A tree is only ever handed ids that it gave out.
pub(crate) type NodeId = u64;

/// The longest name that Linux programs expect.
pub(crate) const NAME_MAX: usize = 255;

/// The longest that FUSE carries. FAT and exFAT count in UTF-16, and their names are shown whole.
pub(crate) const LONGEST_NAME: usize = 1024;

pub(crate) const LINK_BYTES: Limit = Limit::new("bytes in a symlink's target", 4095);
pub(crate) const XATTR_BYTES: Limit = Limit::new("bytes in the xattrs of one file", 16 << 20);

/// The extended attribute that holds a node's POSIX ACL.
pub(crate) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";

pub(crate) trait Tree: Send + Sync {
    fn root(&self) -> NodeId;

    fn attributes(&self, node: NodeId) -> Result<Attributes>;

    /// Whether `node` is a file whose size is known only after a long pass over a stream, for which
    /// [`attributes`](Self::attributes) would wait.
    fn is_pending(&self, _node: NodeId) -> bool {
        false
    }

    fn kind(&self, node: NodeId) -> Result<FileKind> {
        Ok(if self.is_pending(node) { FileKind::File } else { self.attributes(node)?.kind })
    }

    /// The node called `name` in `folder`. `name` is never `.` or `..`.
    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>>;

    /// Whether `folder` is to be searched as under `nocase`, because its filesystem does so.
    fn ignores_case(&self, _folder: NodeId) -> bool {
        false
    }

    /// Shows `visit` the entries of `folder`, without `.` and `..`, until it breaks. `cursor` is 0
    /// for the first entry, or the `next` of the entry to go on after.
    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()>;

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>>;

    fn xattrs(&self, _node: NodeId) -> Result<Vec<Xattr>> {
        Ok(Vec::new())
    }

    /// The bytes of a regular file, as many as its attributes say. This is called for every small
    /// file read, so it should do little.
    fn open(&self, file: NodeId) -> Result<Bytes>;

    /// As [`open`](Self::open), but it does not wait for the size of a pending file.
    fn open_unmeasured(&self, file: NodeId) -> Result<Bytes> {
        self.open(file)
    }

    /// As [`open`](Self::open) for each, where that is quicker than one by one.
    fn open_all(&self, files: &[NodeId]) -> Vec<Result<Bytes>> {
        files.iter().map(|file| self.open(*file)).collect()
    }

    /// If not, the kernel need never ask where a file's holes are.
    fn may_have_holes(&self) -> bool {
        true
    }

    /// The number of nodes, if the image states it.
    fn node_count(&self) -> Option<u64> {
        None
    }

    /// Whether `folder` is what `/` means to the symlinks below it.
    fn starts_filesystem(&self, folder: NodeId) -> bool {
        folder == self.root()
    }

    /// Whether a later answer may differ from an earlier one. In an image it never does.
    fn can_change(&self) -> bool {
        false
    }

    /// Fails once the host files behind `file` have changed, in a tree that has several sets.
    fn check_unchanged(&self, _file: NodeId) -> Result<()> {
        Ok(())
    }
}

pub(crate) type Visitor<'a> = dyn FnMut(Entry<'_>) -> ControlFlow<()> + 'a;

/// One name in a folder.
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    /// Always passes [`is_valid_long_name`].
    pub name: &'a [u8],
    pub node: NodeId,
    /// What the folder says it is, for when the node itself cannot be read.
    pub kind: FileKind,
    /// The cursor of the entry after this one: above 0 and below 2⁶².
    pub next: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Xattr {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

/// Whether `name` is one component of a path, that stays within its folder.
pub(crate) fn is_valid_name(name: &[u8]) -> bool {
    name.len() <= NAME_MAX && is_valid_long_name(name)
}

/// As [`is_valid_name`], up to [`LONGEST_NAME`].
pub(crate) fn is_valid_long_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..")
        && name.len() <= LONGEST_NAME
        && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}
