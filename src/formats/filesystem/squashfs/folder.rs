//! Folders: entries sorted by name, in runs whose inodes share a metadata block.

use std::sync::Arc;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, IntoBytes};

use super::inode::{FolderPlace, kind_of, node_at};
use super::metadata::{BLOCK_LEN, Metadata, Position, Reader};
use crate::bytes::Weigh;
use crate::error::{Result, corrupt};
use crate::limits::Limit;
use crate::tree::{Entry, FileKind, NodeId, Visitor, is_valid_long_name};

const FOLDER_BYTES: Limit = Limit::new("bytes in a SquashFS folder", 256 << 20);

/// A folder's size counts the names `.` and `..`, which are not stored.
const DOTS_LEN: u64 = 3;

/// The most entries in a run, and the most bytes in a name.
const MOST: usize = 256;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct RunHeader {
    last_entry: U32,
    inode_block: U32,
    _first_serial: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct EntryHeader {
    inode_offset: U16,
    _serial_difference: U16,
    type_number: U16,
    last_name_byte: U16,
}

/// Counts are stored less one.
fn count(last: u32, what: &str) -> Result<usize> {
    let count = Some(last as usize).filter(|last| *last < MOST).map(|last| last + 1);
    count.ok_or_else(|| corrupt!("a folder has over {MOST} {what}"))
}

/// The start of a run, from which a listing can be read.
#[derive(Clone, Copy)]
struct Mark {
    /// In the listing.
    offset: u64,
    position: Position,
}

/// A mark about every 8 KiB, with the first name after it.
struct Index(Vec<(Mark, Vec<u8>)>);

impl Weigh for Index {
    fn weight(&self) -> usize {
        self.0.iter().map(|entry| size_of_val(entry) + entry.1.len()).sum()
    }
}

pub(super) struct Folder<'a> {
    metadata: &'a Metadata,
    start: Mark,
    len: u64,
    index: Option<Arc<Index>>,
}

impl<'a> Folder<'a> {
    /// `area` is where the listings of all folders begin.
    pub fn open(
        metadata: &'a Metadata,
        area: u64,
        node: NodeId,
        place: &FolderPlace,
        size: u64,
    ) -> Result<Self> {
        let len = FOLDER_BYTES.check(size.saturating_sub(DOTS_LEN))?;
        let position = Position { block: area + u64::from(place.block), offset: place.offset };
        let start = Mark { offset: 0, position };
        let mut folder = Self { metadata, start, len: len as u64, index: None };
        if len > BLOCK_LEN {
            let load = || match place.index_count {
                0 => folder.make_index(),
                _ => folder.read_index(area, place),
            };
            folder.index = Some(metadata.image.cached("SquashFS folder index", node, load)?);
        }
        Ok(folder)
    }

    pub fn lookup(&self, name: &[u8]) -> Result<Option<NodeId>> {
        let (from, end) = self.stretch(|_, first_name| first_name <= name);
        let Some(mut entries) = self.entries(from, end)? else { return Ok(None) };
        while let Some(entry) = entries.next()? {
            if entry.name == name {
                return Ok(Some(entry.node));
            }
        }
        Ok(None)
    }

    /// A cursor is an offset in the listing.
    pub fn list(&self, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        let (from, _) = self.stretch(|mark, _| mark.offset <= cursor);
        let end = if cursor < self.len { self.len } else { 0 };
        let Some(mut entries) = self.entries(from, end)? else { return Ok(()) };
        while let Some(entry) = entries.next()? {
            if entry.next <= cursor {
                continue;
            }
            if !is_valid_long_name(entry.name) {
                return Err(corrupt!("a folder has an entry whose name no file may have"));
            }
            if visit(entry).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The last mark that `is_before` what is sought, and the offset of the one after it.
    fn stretch(&self, is_before: impl Fn(&Mark, &[u8]) -> bool) -> (Mark, u64) {
        let marks = self.index.as_ref().map_or(&[][..], |index| &index.0);
        let (before, after) =
            marks.split_at(marks.partition_point(|(mark, name)| is_before(mark, name)));
        let end = after.first().map_or(self.len, |(mark, _)| mark.offset);
        (before.last().map_or(self.start, |(mark, _)| *mark), end)
    }

    /// `None` where there are none: the place of an empty listing may hold no block.
    fn entries(&self, from: Mark, end: u64) -> Result<Option<Entries<'a>>> {
        if from.offset >= end {
            return Ok(None);
        }
        let (reader, offset) = (self.metadata.reader(from.position)?, from.offset);
        Ok(Some(Entries { reader, offset, end, left_in_run: 0, inode_block: 0, name: [0; MOST] }))
    }

    fn read_index(&self, area: u64, place: &FolderPlace) -> Result<Index> {
        let (mut reader, mut least) = (self.metadata.reader(place.index)?, 0);
        let read_mark = |_| {
            let [offset, block, last_name_byte] = reader.read::<[U32; 3]>()?.map(U32::get);
            let name = reader.read_vec(count(last_name_byte, "bytes in a name")?)?;
            let (offset, block) = (u64::from(offset), area + u64::from(block));
            if !(least..self.len).contains(&offset) {
                return Err(corrupt!("a folder's index is out of order, or leads past its end"));
            }
            least = offset;
            let in_block = (u64::from(place.offset) + offset) % BLOCK_LEN as u64;
            Ok((Mark { offset, position: Position { block, offset: in_block as u16 } }, name))
        };
        (0..place.index_count).map(read_mark).collect::<Result<_>>().map(Index)
    }

    /// Some writers store no index, however long the listing.
    fn make_index(&self) -> Result<Index> {
        let (mut marks, mut due) = (Vec::new(), BLOCK_LEN as u64);
        let Some(mut entries) = self.entries(self.start, self.len)? else {
            return Ok(Index(marks));
        };
        loop {
            let mark = Mark { offset: entries.offset, position: entries.reader.position() };
            let is_due = entries.left_in_run == 0 && mark.offset >= due;
            // Damage is left for those who read that far.
            let Ok(Some(entry)) = entries.next() else { return Ok(Index(marks)) };
            if is_due {
                marks.push((mark, entry.name.to_vec()));
                due = mark.offset + BLOCK_LEN as u64;
            }
        }
    }
}

struct Entries<'a> {
    reader: Reader<'a>,
    offset: u64,
    end: u64,
    left_in_run: usize,
    inode_block: u32,
    name: [u8; MOST],
}

impl Entries<'_> {
    fn next(&mut self) -> Result<Option<Entry<'_>>> {
        if self.left_in_run == 0 {
            if self.offset == self.end {
                return Ok(None);
            }
            let run: RunHeader = self.reader.read()?;
            self.left_in_run = count(run.last_entry.get(), "entries in a run")?;
            self.inode_block = run.inode_block.get();
            self.offset += size_of::<RunHeader>() as u64;
        }
        let header: EntryHeader = self.reader.read()?;
        let name = &mut self.name[..count(header.last_name_byte.into(), "bytes in a name")?];
        self.reader.fill(name)?;
        self.left_in_run -= 1;
        self.offset += (size_of::<EntryHeader>() + name.len()) as u64;
        if self.offset > self.end {
            return Err(corrupt!("an entry passes the end of its folder"));
        }
        let node = node_at(self.inode_block, header.inode_offset.get())?;
        let kind = kind_of(header.type_number.get()).unwrap_or(FileKind::File);
        Ok(Some(Entry { name, node, kind, next: self.offset }))
    }
}
