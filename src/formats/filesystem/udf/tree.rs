//! UDF's tree. A node's number is its entry's address, which hard links share.

use std::sync::Arc;

use serde_json::json;

use super::descriptor::{self, Address, check_crc, check_tag, id};
use super::entry::FileEntry;
use super::volume::Volume;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::limits::Limit;
use crate::options::Options;
use crate::text::printable;
use crate::tree::{
    Attributes, FileKind, Listing, ListingBuilder, NodeId, SMALL_FOLDER, Tree, Visitor,
};

const FOLDER_BYTES: Limit = Limit::new("bytes in a UDF folder", 256 << 20);

/// The part of a file identifier that comes before its two fields of varying length.
const IDENTIFIER_HEAD: usize = 38;

/// Flags of a file identifier.
const DIRECTORY: u8 = 2;
const DELETED: u8 = 4;
const PARENT: u8 = 8;

pub(crate) struct UdfTree {
    volume: Volume,
    /// These replace the stored modes.
    file_mode: Option<u16>,
    folder_mode: Option<u16>,
    /// Only a key, under which this tree's listings are cached.
    anchor: Bytes,
}

impl UdfTree {
    pub(super) fn new(volume: Volume, options: &Options) -> Result<Self> {
        let anchor = Bytes::from_memory(Vec::new(), volume.partitions.cache());
        let Options { file_mode, folder_mode, .. } = *options;
        let tree = Self { volume, file_mode, folder_mode, anchor };
        tree.check_root().map_err(|error| error.context("unreadable root folder"))?;
        Ok(tree)
    }

    fn check_root(&self) -> Result<()> {
        match self.attributes(self.root())? {
            root if root.kind != FileKind::Directory => Err(corrupt!("it is not a folder")),
            root if root.size <= SMALL_FOLDER => self.listing(self.root()).map(drop),
            _ => Ok(()),
        }
    }

    pub fn facts(&self) -> serde_json::Value {
        let [minor, major] = self.volume.revision.to_le_bytes();
        json!({
            "label": self.volume.label,
            "revision": format!("{major:x}.{minor:02x}"),
            "block_size": self.volume.partitions.block_size,
        })
    }

    /// One number more than there are partitions stands for any that does not exist.
    fn number(&self, address: Address) -> NodeId {
        let count = self.volume.partitions.count();
        u64::from(address.block) * (count + 1) + count.min(address.partition.into())
    }

    fn entry(&self, node: NodeId) -> Result<FileEntry> {
        let stride = self.volume.partitions.count() + 1;
        let address = Address { block: (node / stride) as u32, partition: (node % stride) as u16 };
        if u64::from(address.partition) == self.volume.partitions.count() {
            return Err(corrupt!("its folder's entry for it is damaged"));
        }
        FileEntry::read(&self.volume.partitions, address)
    }

    fn listing(&self, folder: NodeId) -> Result<Arc<Listing>> {
        self.anchor.cached("folder", folder, || {
            let bytes = self.open(folder)?;
            FOLDER_BYTES.check(bytes.len())?;
            let (mut listing, mut at) = (ListingBuilder::default(), 0);
            while at < bytes.len() {
                at += self.add_entry(&mut listing, &bytes, at).map_err(|error| {
                    error.context(format_args!("the file identifier at byte {at} of its folder"))
                })?;
            }
            Ok(listing.finish())
        })
    }

    /// Returns the length of the identifier at `at`.
    fn add_entry(&self, listing: &mut ListingBuilder, folder: &Bytes, at: u64) -> Result<u64> {
        let mut head = [0; IDENTIFIER_HEAD];
        folder.read_metadata(at, &mut head)?;
        let (flags, name_len) = (head[18], usize::from(head[19]));
        let name_at = IDENTIFIER_HEAD + usize::from(head.le16(36)?);
        let len = (name_at + name_len).next_multiple_of(4) as u64;
        let identifier = folder.read_vec(at, len.min(folder.len() - at) as usize)?;
        if head.le16(0)? != id::FILE_IDENTIFIER {
            return Err(corrupt!("it is some other descriptor"));
        }
        if flags & (DELETED | PARENT) != 0 {
            return Ok(len);
        }
        let stored_name = identifier.bytes_at(name_at, name_len)?;
        let name = descriptor::name(stored_name).unwrap_or_else(|_| printable(stored_name));
        let kind = if flags & DIRECTORY != 0 { FileKind::Directory } else { FileKind::File };
        let mut address = Address::of_long(&head, 20)?;
        if let Err(error) = check_tag(&identifier).and_then(|_| check_crc(&identifier)) {
            tracing::warn!("the UDF entry for {} is damaged: {error}", printable(&name));
            // It may lead to another file's bytes, so let it lead nowhere.
            address.partition = u16::MAX;
        }
        listing.push_foreign(name.as_bytes(), self.number(address), kind)?;
        Ok(len)
    }
}

impl Tree for UdfTree {
    fn root(&self) -> NodeId {
        self.number(self.volume.root)
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let stored = self.entry(node)?.attributes(&self.volume.partitions)?;
        let is_folder = stored.kind == FileKind::Directory;
        let given = if is_folder { self.folder_mode } else { self.file_mode };
        Ok(Attributes { permissions: given.unwrap_or(stored.permissions), ..stored })
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        Ok(self.listing(folder)?.lookup(name))
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.listing(folder).map(|listing| listing.list(cursor, visit))
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        self.entry(link)?.link_target(&self.volume.partitions)
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        self.entry(file)?.bytes(&self.volume.partitions)
    }
}
