//! The file table: every file and folder in one array, each folder before all that it holds, and
//! then their names.

use std::sync::Arc;

use zerocopy::big_endian::U32;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::text::text;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::limits::Limit;
use crate::tree::{FileKind, Listing, ListingBuilder, NodeId};

pub(super) const ENTRIES: Limit = Limit::new("entries in a GameCube or Wii file table", 1 << 22);
const NAME_BYTES: Limit = Limit::new("bytes in a name on a GameCube or Wii disc", 1024);

const ENTRY_LEN: u64 = size_of::<Entry>() as u64;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Entry {
    is_folder: u8,
    name_at: [u8; 3],
    /// For a folder, its parent.
    pub data_at: U32,
    /// For a folder, the first entry that it does not hold.
    pub len: U32,
}

impl Entry {
    pub fn kind(&self) -> FileKind {
        if self.is_folder == 0 { FileKind::File } else { FileKind::Directory }
    }
}

pub(super) struct FileTable {
    pub bytes: Bytes,
    count: u64,
}

impl FileTable {
    pub fn open(bytes: Bytes) -> Result<Self> {
        let root: Entry = bytes.read_struct(0)?;
        let count = u64::from(root.len.get());
        if root.kind() != FileKind::Directory || count == 0 || !bytes.holds(0, count * ENTRY_LEN) {
            return Err(corrupt!("its first entry is no folder that fits in it"));
        }
        ENTRIES.check(count)?;
        Ok(Self { bytes, count })
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn entry(&self, index: u64) -> Result<Entry> {
        self.bytes.read_struct(index * ENTRY_LEN)
    }

    pub fn entries(&self) -> Result<Vec<Entry>> {
        let mut entries = vec![Entry::new_zeroed(); self.count as usize];
        self.bytes.read_at(0, entries.as_mut_bytes()).map(|()| entries)
    }

    /// What the folder at `index` holds. The node of each entry is `first_node` and its index.
    pub fn listing(&self, index: u64, first_node: NodeId) -> Result<Arc<Listing>> {
        self.bytes.cached("file table folder", first_node + index, || {
            let mut listing = ListingBuilder::default();
            let (mut child, end) = (index + 1, u64::from(self.entry(index)?.len.get()));
            while child < end {
                let entry = self.entry(child)?;
                let next = match entry.kind() {
                    FileKind::Directory => entry.len.get().into(),
                    _ => child + 1,
                };
                // Strict nesting rules out loops and shared folders.
                if next <= child || next > end {
                    return Err(corrupt!("corrupt file table: entry {child} leaves its folder"));
                }
                listing.push(self.name(&entry)?.as_bytes(), first_node + child, entry.kind())?;
                child = next;
            }
            Ok(listing.finish())
        })
    }

    fn name(&self, entry: &Entry) -> Result<String> {
        let [high, middle, low] = entry.name_at;
        let at = self.count * ENTRY_LEN + u64::from(u32::from_be_bytes([0, high, middle, low]));
        let room = self.bytes.len().checked_sub(at).filter(|room| *room > 0);
        let room = room.ok_or_else(|| corrupt!("corrupt file table: a name lies past its end"))?;
        let field = self.bytes.read_vec(at, room.min(NAME_BYTES.max as u64 + 1) as usize)?;
        NAME_BYTES.check(field.iter().take_while(|byte| **byte != 0).count())?;
        Ok(text(&field, true))
    }
}
