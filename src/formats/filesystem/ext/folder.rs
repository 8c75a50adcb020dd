//! Folders: listed in the order of their blocks, and searched by hash where they have an index.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::disk::Disk;
use super::folder_block::{FolderBlock, Record};
use super::inode::{Flag, Inode};
use super::superblock::Feature;
use super::{data, hash};
use crate::bytes::Weigh;
use crate::error::{Error, ErrorKind, Result, corrupt};
use crate::limits::{Limit, effort};
use crate::tree::{Entry, FileKind, Listing, ListingBuilder, NodeId, Visitor, is_valid_name};

const FOLDER_BYTES: Limit = Limit::new("bytes in an ext folder", 1 << 30);

const MOST_INDEX_LEVELS: u8 = 2;

/// A search for a name gives up after so many. The folder's size is then likely to be what is wrong.
const DAMAGED_BLOCKS: usize = 256;

/// An inline folder begins with the number of its parent.
const PARENT_LEN: usize = 4;

/// What is shown for an encrypted name or symlink, whose bytes may be any.
pub(super) fn stand_in(ciphertext: &[u8]) -> Vec<u8> {
    let digest = Sha256::digest(ciphertext);
    digest[..16].iter().flat_map(|byte| format!("{byte:02x}").into_bytes()).collect()
}

/// All names of a folder that has no usable index, and the first damage among its blocks.
struct Names {
    listing: Listing,
    damage: Option<Error>,
}

impl Weigh for Names {
    fn weight(&self) -> usize {
        self.listing.weight()
    }
}

pub(super) struct Folder<'a> {
    disk: &'a Arc<Disk>,
    inode: Inode,
    block_count: u64,
}

impl<'a> Folder<'a> {
    pub fn new(disk: &'a Arc<Disk>, inode: Inode) -> Result<Self> {
        if inode.kind != FileKind::Directory {
            return Err(corrupt!("not a folder"));
        }
        FOLDER_BYTES.check(inode.size)?;
        let block_count =
            if inode.has(Flag::Inline) { 1 } else { inode.size.div_ceil(disk.block_size) };
        Ok(Self { disk, inode, block_count })
    }

    pub fn lookup(&self, name: &[u8]) -> Result<Option<NodeId>> {
        if self.block_count == 1 {
            return self.find_in(0, name);
        }
        // Without its index, or with a damaged one, a folder can still be scanned.
        if let Ok(Some(found)) = effort::bounded(|| self.find_by_index(name)) {
            return Ok(found);
        }
        let names =
            self.disk.image.cached("ext names", self.inode.number.into(), || self.names())?;
        match (names.listing.lookup(name), &names.damage) {
            (None, Some(damage)) => Err(damage.clone()),
            (found, _) => Ok(found),
        }
    }

    /// A cursor is an offset in the folder's data.
    pub fn list(&self, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        for index in self.blocks_from(cursor / self.disk.block_size) {
            if self.list_block(index, cursor, visit)?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The blocks from `first` on, without the holes that a folder may have.
    fn blocks_from(&self, first: u64) -> impl Iterator<Item = u64> {
        let (disk, inode) = (self.disk, &self.inode);
        let has_holes = self.block_count > 1 && inode.stored(disk) < inode.size;
        let sparse = has_holes.then(|| data::open(disk, inode).ok()).flatten();
        let at_or_after = move |index: u64| match &sparse {
            _ if index >= self.block_count => None,
            Some(bytes) => Some(bytes.next_data(index * disk.block_size)? / disk.block_size),
            None => Some(index),
        };
        std::iter::successors(at_or_after(first), move |index| at_or_after(index + 1))
    }

    fn list_block(
        &self,
        index: u64,
        cursor: u64,
        visit: &mut Visitor<'_>,
    ) -> Result<ControlFlow<()>> {
        for record in self.block(index)?.records() {
            let record = record?;
            let next = index * self.disk.block_size + record.end as u64;
            if next <= cursor {
                continue;
            }
            let name = &self.name(&record);
            if !is_valid_name(name) {
                return Err(corrupt!("a folder has an entry whose name no file may have"));
            }
            if visit(Entry { name, node: record.inode.into(), kind: self.kind(&record), next })
                .is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn name<'r>(&self, record: &Record<'r>) -> Cow<'r, [u8]> {
        if self.inode.has(Flag::Encrypted) {
            stand_in(record.name).into()
        } else {
            record.name.into()
        }
    }

    fn kind(&self, record: &Record) -> FileKind {
        if self.disk.superblock.has(Feature::FILE_TYPES) {
            return FileKind::from_entry_type(record.file_type);
        }
        Inode::read(self.disk, record.inode).map_or(FileKind::File, |inode| inode.kind)
    }

    fn find_in(&self, index: u64, name: &[u8]) -> Result<Option<NodeId>> {
        let is_sought = |record: &Result<Record>| {
            record.as_ref().is_ok_and(|record| self.name(record) == name) || record.is_err()
        };
        let block = self.block(index)?;
        let found = block.records().find(is_sought).transpose()?;
        Ok(found.map(|record| record.inode.into()))
    }

    /// `None` if no index can tell.
    fn find_by_index(&self, name: &[u8]) -> Result<Option<Option<NodeId>>> {
        let (inode, superblock) = (&self.inode, &self.disk.superblock);
        // In the last two kinds, what is hashed is not the name that is shown.
        if !superblock.has(Feature::HASHED_FOLDERS)
            || !inode.has(Flag::Hashed)
            || inode.has(Flag::Encrypted)
            || inode.has(Flag::FoldsCase)
        {
            return Ok(None);
        }
        let (version, levels) = self.block(0)?.index_header()?;
        let seed = superblock.hash_seed.map(u32::from);
        let hash = hash::of(name, version, superblock.hashes_unsigned_bytes(), seed);
        let hash = hash.filter(|_| levels <= MOST_INDEX_LEVELS);
        hash.map(|hash| self.find_below(0, levels, hash, name)).transpose()
    }

    fn find_below(&self, index: u64, levels: u8, hash: u32, name: &[u8]) -> Result<Option<NodeId>> {
        let node = self.block(index)?;
        let slots = node.slots()?;
        let first = slots[1..].partition_point(|slot| slot.hash <= hash);
        // Names with one hash may go on in further blocks, whose slots have the lowest bit set.
        let further = slots[first + 1..].iter().take_while(|slot| slot.hash & !1 == hash);
        for slot in std::iter::once(&slots[first]).chain(further) {
            let found = match levels.checked_sub(1) {
                Some(levels) => self.find_below(slot.block(), levels, hash, name)?,
                None => self.find_in(slot.block(), name)?,
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    fn names(&self) -> Result<Names> {
        let (mut listing, mut damage) = (ListingBuilder::default(), Vec::new());
        for index in self.blocks_from(0) {
            let mut added = Ok(());
            let listed = self.list_block(index, 0, &mut |entry| {
                added = listing.push(entry.name, entry.node, entry.kind);
                if added.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            match added.and(listed) {
                Err(error) if error.kind() == ErrorKind::Corrupt => damage.push(error),
                other => _ = other?,
            }
            if damage.len() == DAMAGED_BLOCKS {
                break;
            }
        }
        Ok(Names { listing: listing.finish(), damage: damage.into_iter().next() })
    }

    fn block(&self, index: u64) -> Result<Arc<FolderBlock>> {
        let (disk, inode) = (self.disk, &self.inode);
        effort::spend(disk.block_size as usize)?;
        disk.image.cached("ext folder", u64::from(inode.number) << 32 | index, || {
            if inode.has(Flag::Inline) {
                return Ok(FolderBlock(data::inline(inode)?.split_off(PARENT_LEN)));
            }
            let bytes = data::open(disk, inode)?.slice(index * disk.block_size, disk.block_size);
            // A hole of a layer beneath is no hole in the folder, but a block that was lost.
            if inode.stored(disk) < inode.size && bytes.next_data(0).is_none() {
                return Ok(FolderBlock(Vec::new()));
            }
            let mut block = FolderBlock(vec![0; disk.block_size as usize]);
            bytes.read_at(0, &mut block.0)?;
            inode.seed.map_or(Ok(()), |seed| block.check(seed)).map(|()| block)
        })
    }
}
