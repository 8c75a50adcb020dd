//! The catalog as a tree. A node's number is the place of its record in the catalog.

use std::ops::ControlFlow;
use std::sync::Arc;

use serde_json::json;

use super::btree::{BTree, Record};
use super::compressed::Compressed;
use super::fork::{self, FORK_LEN, Forks};
use crate::bytes::{Bytes, Fields};
use crate::error::{ErrorKind, Result, corrupt};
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
const ROOT_ID: u32 = 2;
const SECONDS_FROM_1904_TO_1970: i64 = 2_082_844_800;

/// In the root, these hold the files and the folders that hard links stand for.
const LINKED_FILES: &str = "\0\0\0\0HFS+ Private Data";
const LINKED_FOLDERS: &str = ".HFS+ Private Directory Data\r";

/// The flag of a record that is, or is the target of, a hard link of Mac OS X 10.5 or later.
const HAS_LINK_CHAIN: u16 = 0x20;

/// Records lie at even places. This bit marks a node as the target of hard links.
const LINKED: NodeId = 1;

/// A device's number, the number of a hard link's target, or that target's count of links.
const SPECIAL: usize = 44;

pub(crate) struct HfsTree {
    forks: Forks,
    catalog: BTree,
    attributes: Result<BTree>,
    root: NodeId,
    label: String,
}

impl HfsTree {
    pub(super) fn new(forks: Forks, catalog: BTree, attributes: Result<BTree>) -> Result<Self> {
        let mut tree = Self { forks, catalog, attributes, root: 0, label: String::new() };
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

    fn stored_record(&self, node: NodeId) -> Result<Vec<u8>> {
        let at = node & !LINKED;
        let is_file = u16::from_be_bytes(self.catalog.bytes.read_struct(at)?) == FILE;
        self.catalog.bytes.read_vec(at, if is_file { FILE_LEN } else { COMMON_LEN })
    }

    /// The record of `node`, or of what it is a hard link to.
    fn record(&self, node: NodeId) -> Result<Vec<u8>> {
        let body = self.stored_record(node)?;
        self.linked_node(&body)?.map_or(Ok(body), |target| self.stored_record(target))
    }

    /// The target, if `body` is that of a hard link.
    fn linked_node(&self, body: &[u8]) -> Result<Option<NodeId>> {
        let (folder, prefix) = match (body.be16(0)?, body.bytes_at(48, 8)?) {
            (FILE, b"hlnkhfs+") => (LINKED_FILES, "iNode"),
            (FILE, b"fdrpMACS") => (LINKED_FOLDERS, "dir_"),
            _ => return Ok(None),
        };
        let targets = self.catalog.bytes.cached(folder, 0, || self.link_targets(folder))?;
        let name = format!("{prefix}{}", body.be32(SPECIAL)?);
        match targets.lookup(name.as_bytes()) {
            // The Finder's aliases of folders have the same type and creator.
            None if folder == LINKED_FOLDERS && body.be16(2)? & HAS_LINK_CHAIN == 0 => Ok(None),
            None => Err(corrupt!("the hard link's target {name} is missing")),
            target => Ok(target),
        }
    }

    fn link_targets(&self, private_folder: &str) -> Result<Listing> {
        let (mut id, mut targets) = (None, ListingBuilder::default());
        self.for_each_child(ROOT_ID, |name, record| {
            id = id.or((name == private_folder).then_some(record.body.be32(8)?));
            Ok(())
        })?;
        if let Some(id) = id {
            self.for_each_child(id, |name, record| {
                targets.push(name.as_bytes(), record.body_at | LINKED, kind(record.body)?)
            })?;
        }
        Ok(targets.finish())
    }

    fn compressed(&self, body: &[u8]) -> Result<Option<Compressed>> {
        const COMPRESSED: u8 = 0x20;
        if body.be16(0)? != FILE || body[41] & COMPRESSED == 0 {
            return Ok(None);
        }
        let attributes = self.attributes.as_ref();
        let attributes = attributes
            .map_err(|error| error.clone().context("the attributes of a compressed file"))?;
        let lost = || corrupt!("the file is compressed, and has lost the attribute that says how");
        Compressed::find(attributes, body.be32(8)?)?.ok_or_else(lost).map(Some)
    }

    fn listing(&self, folder: NodeId) -> Result<Arc<Listing>> {
        self.catalog.bytes.cached("HFS+ folder", folder, || {
            let mut listing = ListingBuilder::default();
            self.for_each_child(self.record(folder)?.be32(8)?, |name, record| {
                let (node, kind) = match self.linked_node(record.body) {
                    _ if name == LINKED_FILES => return Ok(()),
                    Err(error) if error.kind() == ErrorKind::Io => return Err(error),
                    Ok(Some(target)) => match kind(&self.stored_record(target)?)? {
                        // To the kernel, a folder can have only one place.
                        FileKind::Directory => (record.body_at, FileKind::Directory),
                        kind => (target, kind),
                    },
                    // A link without its target fails when it is used.
                    Ok(None) | Err(_) => (record.body_at, kind(record.body)?),
                };
                listing.push_foreign(name.as_bytes(), node, kind)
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
        let size = match self.compressed(&body)? {
            Some(compressed) => compressed.size,
            None if has_data => body.be64(COMMON_LEN)?,
            None => 0,
        };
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
            let device = body.be32(SPECIAL)?.into();
            attributes.device = (rustix::fs::major(device), rustix::fs::minor(device));
        } else if node & LINKED != 0 {
            attributes.links = body.be32(SPECIAL)?;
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
        let fork = |kind, at| self.forks.bytes(body.be32(8)?, kind, body.bytes_at(at, FORK_LEN)?);
        match self.compressed(&body)? {
            Some(compressed) => compressed.bytes(fork(fork::RESOURCE, COMMON_LEN + FORK_LEN)?),
            None => fork(fork::DATA, COMMON_LEN),
        }
    }
}
