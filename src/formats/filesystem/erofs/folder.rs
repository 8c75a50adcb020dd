//! Folders: blocks of entries, sorted by name across the whole folder.

use std::sync::Arc;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U64};

use super::bisect::last_where;
use super::data;
use super::encoding::node_id;
use super::inode::Inode;
use super::storage::Storage;
use crate::bytes::{Fields, Weigh};
use crate::error::{Result, corrupt};
use crate::limits::Limit;
use crate::tree::{Entry, FileKind, NodeId, Visitor, is_valid_name};

const FOLDER_BYTES: Limit = Limit::new("bytes in an EROFS folder", 1 << 30);

#[derive(FromBytes)]
#[repr(C)]
struct Record {
    nid: U64,
    name_start: U16,
    file_type: u8,
    _reserved: u8,
}

pub(super) struct Folder<'a> {
    storage: &'a Storage,
    inode: Inode<'a>,
    block_count: u64,
}

impl<'a> Folder<'a> {
    pub fn new(storage: &'a Storage, inode: Inode<'a>) -> Result<Self> {
        if inode.attributes.kind != FileKind::Directory {
            return Err(corrupt!("not a folder"));
        }
        FOLDER_BYTES.check(inode.attributes.size)?;
        let block_count = inode.attributes.size.div_ceil(storage.block_size());
        Ok(Self { storage, inode, block_count })
    }

    pub fn lookup(&self, name: &[u8]) -> Result<Option<NodeId>> {
        let block = last_where(self.block_count, |index| {
            let block = self.block(index)?;
            Ok((block.entry(0)?.1 <= name).then_some(block))
        })?;
        let Some(block) = block else { return Ok(None) };
        let entry = last_where(block.entry_count, |index| {
            Ok(Some(block.entry(index)?).filter(|(_, stored)| *stored <= name))
        })?;
        Ok(entry.filter(|(_, stored)| *stored == name).map(|(record, _)| node_id(record.nid.get())))
    }

    /// A cursor is a block's offset plus the index of an entry in it.
    pub fn list(&self, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        let block_size = self.storage.block_size();
        let mut first = cursor % block_size;
        for block_index in cursor / block_size..self.block_count {
            let block = self.block(block_index)?;
            for index in std::mem::take(&mut first)..block.entry_count {
                let (record, name) = block.entry(index)?;
                if matches!(name, b"." | b"..") {
                    continue;
                }
                if !is_valid_name(name) {
                    return Err(corrupt!("a folder has an entry whose name no file may have"));
                }
                let (node, next) =
                    (node_id(record.nid.get()), block_index * block_size + index + 1);
                if visit(Entry {
                    name,
                    node,
                    kind: FileKind::from_entry_type(record.file_type),
                    next,
                })
                .is_break()
                {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn block(&self, index: u64) -> Result<Arc<FolderBlock>> {
        // Cached with the inode, since the folder's bytes are new ones each time it is opened.
        self.inode.space.slice(self.inode.start, 0).cached("EROFS folder", index, || {
            let block_size = self.storage.block_size();
            let start = index * block_size;
            let mut data = vec![0; block_size.min(self.inode.attributes.size - start) as usize];
            data::open(self.storage, &self.inode)?.read_at(start, &mut data)?;
            FolderBlock::new(data)
        })
    }
}

/// An array of records, followed by their names.
struct FolderBlock {
    data: Vec<u8>,
    entry_count: u64,
}

impl FolderBlock {
    fn new(data: Vec<u8>) -> Result<Self> {
        let names_start = usize::from(data.struct_at::<Record>(0)?.name_start);
        if !(size_of::<Record>()..data.len()).contains(&names_start) {
            return Err(corrupt!("the names of a folder block cannot start at {names_start}"));
        }
        Ok(Self { data, entry_count: (names_start / size_of::<Record>()) as u64 })
    }

    fn record(&self, index: u64) -> Result<Record> {
        self.data.struct_at(index as usize * size_of::<Record>())
    }

    fn entry(&self, index: u64) -> Result<(Record, &[u8])> {
        let record = self.record(index)?;
        let start = usize::from(record.name_start);
        let name = if index + 1 < self.entry_count {
            self.data.get(start..self.record(index + 1)?.name_start.into())
        } else {
            self.data.get(start..).and_then(|padded| padded.split(|byte| *byte == 0).next())
        };
        let follows_records = start >= self.entry_count as usize * size_of::<Record>();
        match name {
            Some(name) if follows_records && !name.is_empty() => Ok((record, name)),
            _ => Err(corrupt!("the name offsets of a folder block are out of order or range")),
        }
    }
}

impl Weigh for FolderBlock {
    fn weight(&self) -> usize {
        self.data.weight()
    }
}
