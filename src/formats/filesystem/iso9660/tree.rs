//! One of a volume's trees.

use std::sync::Arc;

use super::aaip;
use super::hard_links::{HardLinks, own_number};
use super::names::Naming;
use super::node::{Node, Records};
use super::record::{Record, SECTOR};
use super::volume::Volume;
use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result, invalid_input};
use crate::limits::Limit;
use crate::options::{Options, TreeKind};
use crate::tree::{
    Attributes, FileKind, Listing, ListingBuilder, NodeId, SMALL_FOLDER, Tree, Visitor, Xattr,
};

const FOLDER_BYTES: Limit = Limit::new("bytes in an ISO 9660 folder", 1 << 30);

pub(crate) struct IsoTree {
    records: Records,
    naming: Naming,
    shows_associated: bool,
    /// Where the root's records start, and their length.
    root: (u64, u64),
    hard_links: HardLinks,
    /// Only a key, under which this tree's listings are cached.
    anchor: Bytes,
}

impl IsoTree {
    pub fn new(volume: &Volume, kind: TreeKind, options: &Options) -> Result<Self> {
        let descriptor = volume.descriptor(kind).ok_or_else(|| invalid_input!("no such tree"))?;
        let tree = Self {
            records: Records {
                bytes: volume.bytes.clone(),
                raw_sectors: volume.raw_sectors.clone(),
                block_size: descriptor.block_size()?,
                susp: volume.susp.filter(|_| kind == TreeKind::RockRidge),
                decompress: options.decompress,
                file_mode: options.file_mode,
                folder_mode: options.folder_mode,
                override_modes: options.override_modes,
            },
            naming: Naming::new(kind, options),
            shows_associated: options.show_associated,
            root: descriptor.root()?,
            hard_links: HardLinks::default(),
            anchor: Bytes::from_memory(Vec::new(), volume.bytes.cache()),
        };
        tree.check_root().map_err(|error| error.context("unreadable root folder"))?;
        Ok(tree)
    }

    fn check_root(&self) -> Result<()> {
        let dot = self.records.node(self.records.dot(self.root.0)?)?;
        if dot.record.data_len().max(self.root.1) <= SMALL_FOLDER {
            self.listing(self.root())?;
        }
        Ok(())
    }

    pub(super) fn node(&self, node: NodeId) -> Result<Node<'_>> {
        self.records.node_at(self.hard_links.record_at(node)?)
    }

    /// Where the data of `file` starts in the volume.
    pub fn start_of(&self, file: NodeId) -> Result<u64> {
        Ok(self.node(file)?.start())
    }

    fn listing(&self, folder: NodeId) -> Result<Arc<Listing>> {
        self.anchor.cached("folder", folder, || {
            let node = self.node(folder)?;
            let (start, len) = match node.record.is_directory() {
                _ if folder == self.root() => self.root,
                true => (node.start(), node.record.data_len()),
                false => return Err(invalid_input!("not a folder")),
            };
            self.parse_folder(start, len, node.record.name().ends_with(b"RR_MOVED"))
        })
    }

    fn parse_folder(&self, start: u64, len: u64, holds_relocated: bool) -> Result<Listing> {
        let mut previous = self.records.dot(start)?;
        // Readers differ in which of the two lengths they trust, so writers get away with either.
        let end = start + FOLDER_BYTES.check(len.max(previous.data_len()))? as u64;
        let mut listing = ListingBuilder::default();
        while let Some(record) = Record::first_from(&self.records.bytes, previous.end(), end)?
            && !(record.is_dot() && record.at % SECTOR == 0)
        {
            let continues = previous.has_more_extents()
                && previous.is_associated() == record.is_associated()
                && previous.name() == record.name();
            let is_unlisted = record.is_dot_or_dot_dot()
                || record.is_associated() && !self.shows_associated
                || holds_relocated && self.is_relocated(&record)?;
            if !continues && !is_unlisted {
                self.add_entry(&mut listing, &record)?;
            }
            previous = record;
        }
        Ok(listing.finish())
    }

    /// makefs does not mark the record of a folder that it has moved, but only the folder.
    fn is_relocated(&self, record: &Record) -> Result<bool> {
        let start = record.start(self.records.block_size);
        Ok(record.is_directory() && unless_damaged(self.records.is_relocated(start))? == Some(true))
    }

    /// A record with damaged entries is listed under its plain name, and fails when it is used.
    fn add_entry(&self, listing: &mut ListingBuilder, record: &Record) -> Result<()> {
        let plain_kind = if record.is_directory() { FileKind::Directory } else { FileKind::File };
        let (name, number, kind) = match unless_damaged(self.records.node(record.clone()))? {
            Some(node) if node.extra.is_moved => return Ok(()),
            Some(mut node) => {
                let number = unless_damaged(self.shared_number(&node))?.flatten();
                (node.extra.name.take(), number, node.kind().unwrap_or(plain_kind))
            }
            None => (None, None, plain_kind),
        };
        let number = number.unwrap_or(own_number(record.at));
        let is_rock_ridge_name = name.is_some();
        let name = name.unwrap_or_else(|| self.naming.show(record.name()));
        if record.is_associated() {
            return listing.push_apart(&name, number, kind);
        }
        if is_rock_ridge_name {
            return listing.push(&name, number, kind);
        }
        match listing.lookup(&name) {
            Some(first) if self.is_named_as(first, record)? => Ok(()),
            _ => listing.push_foreign(&name, number, kind),
        }
    }

    /// Whether `record` repeats the stored name of `node`, and does not merely show like it.
    fn is_named_as(&self, node: NodeId, record: &Record) -> Result<bool> {
        let first = Record::read(&self.records.bytes, self.hard_links.record_at(node)?)?;
        Ok(first.name() == record.name())
    }

    fn shared_number(&self, node: &Node) -> Result<Option<NodeId>> {
        let identity_at = |at| self.records.node_at(at)?.link_identity();
        let number = |identity| self.hard_links.number(node.record.at, &identity, identity_at);
        node.link_identity()?.map(number).transpose()
    }
}

/// Storage that fails may recover, so its errors must not end up in a cached listing.
fn unless_damaged<T>(outcome: Result<T>) -> Result<Option<T>, Error> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Io => Err(error),
        outcome => Ok(outcome.ok()),
    }
}

impl Tree for IsoTree {
    fn root(&self) -> NodeId {
        own_number(self.root.0)
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        self.node(node)?.attributes()
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        Ok(self.listing(folder)?.lookup(name))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.listing(folder).map(|listing| listing.list(cursor, visit))
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        self.node(link)?.extra.link_target()
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        let mut xattrs = aaip::xattrs(&self.node(node)?.extra.aaip)?;
        xattrs.retain(|xattr| !xattr.name.starts_with(aaip::PRIVATE_PREFIX));
        Ok(xattrs)
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        self.node(file)?.bytes()
    }
}
