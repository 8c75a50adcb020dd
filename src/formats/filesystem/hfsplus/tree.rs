//! The catalog as a tree. A node's number is the place of its record in the catalog.

use std::ops::ControlFlow;
use std::sync::Arc;

use serde_json::json;

use super::btree::{BTree, Record};
use super::fork::Forks;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt, unsupported};
use crate::text::utf16_be;
use crate::tree::{
    Attributes, FileKind, LINK_BYTES, Listing, ListingBuilder, NodeId, Timestamp, Tree, Visitor,
};

const FOLDER: u16 = 1;
const FILE: u16 = 2;

/// The length of a folder's record, and where a file's data fork starts.
const COMMON_LEN: usize = 88;
const FILE_LEN: usize = 248;

const ROOT_PARENT_ID: u32 = 1;
const SECONDS_FROM_1904_TO_1970: i64 = 2_082_844_800;

/// Where macOS keeps the files that hard links stand for.
const PRIVATE_FOLDER: &str = "\0\0\0\0HFS+ Private Data";

pub(crate) struct HfsTree {
    forks: Forks,
    catalog: BTree,
    root: NodeId,
    label: String,
}

impl HfsTree {
    pub(super) fn new(forks: Forks, catalog: BTree) -> Result<Self> {
        let mut tree = Self { forks, catalog, root: 0, label: String::new() };
        let mut root = None;
        tree.for_each_child(ROOT_PARENT_ID, |name, record| {
            root.get_or_insert((name, record.body_at));
            Ok(())
        })?;
        (tree.label, tree.root) = root.ok_or_else(|| corrupt!("the catalog has no root folder"))?;
        Ok(tree)
    }

    pub fn facts(&self) -> serde_json::Value {
        json!({"label": self.label, "block_size": self.forks.block_size})
    }

    /// Keys sort by parent first, so a folder's children are found without comparing names.
    fn for_each_child(
        &self,
        parent: u32,
        mut visit: impl FnMut(String, &Record) -> Result<()>,
    ) -> Result<()> {
        self.catalog.scan(
            |key| Ok(key.be32(0)? < parent),
            |record| {
                if record.key.be32(0)? != parent {
                    return Ok(ControlFlow::Break(()));
                }
                if matches!(record.body.be16(0)?, FOLDER | FILE) {
                    let stored = record.key.bytes_at(6, 2 * usize::from(record.key.be16(4)?))?;
                    visit(shown_name(stored), &record)?;
                }
                Ok(ControlFlow::Continue(()))
            },
        )
    }

    /// The record of `node`, unless it uses a feature of macOS that would be misread.
    fn record(&self, node: NodeId) -> Result<Vec<u8>> {
        const COMPRESSED: u8 = 0x20;
        let is_file = u16::from_be_bytes(self.catalog.bytes.read_struct(node)?) == FILE;
        let body =
            self.catalog.bytes.read_vec(node, if is_file { FILE_LEN } else { COMMON_LEN })?;
        match &body[48..56] {
            b"hlnkhfs+" | b"fdrpMACS" if is_file => {
                Err(unsupported!("HFS+ hard links are not supported"))
            }
            _ if is_file && body[41] & COMPRESSED != 0 => {
                Err(unsupported!("HFS+ compressed files are not supported"))
            }
            _ => Ok(body),
        }
    }

    fn listing(&self, folder: NodeId) -> Result<Arc<Listing>> {
        self.catalog.bytes.cached("HFS+ folder", folder, || {
            let mut listing = ListingBuilder::default();
            self.for_each_child(self.record(folder)?.be32(8)?, |name, record| match &name[..] {
                PRIVATE_FOLDER => Ok(()),
                _ => listing.push(name.as_bytes(), record.body_at, kind(record.body)?),
            })?;
            Ok(listing.finish())
        })
    }
}

/// Names are stored decomposed, and with `/` where Unix has `:`. Full normalisation would also
/// change characters that HFS+ leaves alone, so only neighbours are joined.
fn shown_name(stored: &[u8]) -> String {
    let mut name = String::new();
    for letter in utf16_be(stored).replace('/', ":").chars() {
        let last = name.chars().next_back();
        let joined = last.and_then(|last| unicode_normalization::char::compose(last, letter));
        if joined.is_some() {
            name.pop();
        }
        name.push(joined.unwrap_or(letter));
    }
    name
}

fn kind(body: &[u8]) -> Result<FileKind> {
    Ok(match (body.be16(0)?, FileKind::from_mode(body.be16(42)?.into())) {
        (FOLDER, _) => FileKind::Directory,
        (_, None | Some(FileKind::Directory)) => FileKind::File,
        (_, Some(kind)) => kind,
    })
}

impl Tree for HfsTree {
    fn root(&self) -> NodeId {
        self.root
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let body = self.record(node)?;
        let kind = kind(&body)?;
        let has_data = matches!(kind, FileKind::File | FileKind::Symlink);
        let size = if has_data { body.be64(COMMON_LEN)? } else { 0 };
        let time = |at| {
            body.be32(at).map(|time| Timestamp::new(i64::from(time) - SECONDS_FROM_1904_TO_1970, 0))
        };
        let mut attributes = Attributes {
            changed: time(20)?,
            accessed: time(24)?,
            ..Attributes::new(kind, size, time(16)?)
        };
        // A mode of 0 means that no owner or mode was ever set.
        if let mode @ 1.. = body.be16(42)? {
            attributes.permissions = mode & 0o7777;
            (attributes.uid, attributes.gid) = (body.be32(32)?, body.be32(36)?);
        }
        if matches!(kind, FileKind::CharDevice | FileKind::BlockDevice) {
            let device = body.be32(44)?.into();
            attributes.device = (rustix::fs::major(device), rustix::fs::minor(device));
        }
        Ok(attributes)
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        Ok(self.listing(folder)?.lookup(name))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.listing(folder).map(|listing| listing.list(cursor, visit))
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        let bytes = self.open(link)?;
        bytes.read_vec(0, LINK_BYTES.check(bytes.len())?)
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        let body = self.record(file)?;
        self.forks.bytes(body.be32(8)?, &body[COMMON_LEN..])
    }
}
