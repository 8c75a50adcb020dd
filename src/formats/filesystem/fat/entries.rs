//! Folder entries. Each node has one with a short name, and those before it may hold a long one.

use super::super::dos::clusters::{Clusters, Width};
use super::super::dos::time::timestamp;
use super::super::dos::tree::{Dialect, ENTRY_LEN, Node, Place, RawEntry};
use super::names::{LongName, code_page_text, short_name};
use crate::bytes::Fields;
use crate::error::Result;
use crate::tree::{Attributes, FileKind, ListingBuilder, NodeId, is_valid_long_name};

const DELETED: u8 = 0xE5;

const FLAGS_AT: usize = 11;
const LABEL: u8 = 0x08;
const FOLDER: u8 = 0x10;

fn is_long_name(entry: &RawEntry) -> bool {
    entry[FLAGS_AT] & 0x3F == 0x0F
}

fn kind(entry: &RawEntry) -> FileKind {
    if entry[FLAGS_AT] & FOLDER != 0 { FileKind::Directory } else { FileKind::File }
}

pub(super) struct FatEntries;

impl Dialect for FatEntries {
    fn node(clusters: &Clusters, id: NodeId) -> Result<Node> {
        let entry: RawEntry = clusters.volume.read_struct(id * ENTRY_LEN)?;
        let high = if clusters.width == Width::Fat32 { entry.le16(20)? } else { 0 };
        let first = u32::from(high) << 16 | u32::from(entry.le16(26)?);
        let (place, size) = match kind(&entry) {
            FileKind::Directory => (Place::WholeChain(first), 0),
            _ => (Place::Chained(first), entry.le32(28)?.into()),
        };
        let attributes = Attributes {
            accessed: timestamp(u32::from(entry.le16(18)?) << 16, 0, 0),
            ..Attributes::new(kind(&entry), size, timestamp(entry.le32(22)?, 0, 0))
        };
        Ok(Node { attributes, place, written_len: size })
    }

    fn parser<'a>(
        _place: Place,
        listing: &'a mut ListingBuilder,
    ) -> impl FnMut(u64, &RawEntry) -> Result<()> + 'a {
        let mut long_name = LongName::default();
        move |at, entry| {
            if entry[0] != DELETED && is_long_name(entry) {
                long_name.add(entry);
                return Ok(());
            }
            let long = long_name.take_for(entry).filter(|name| is_valid_long_name(name.as_bytes()));
            let is_dots = matches!(&entry[..3], b".  " | b".. ");
            if entry[0] == DELETED || entry[FLAGS_AT] & LABEL != 0 || is_dots {
                return Ok(());
            }
            let name = long.unwrap_or_else(|| short_name(entry));
            listing.push_unshortened(name.as_bytes(), at / ENTRY_LEN, kind(entry))
        }
    }

    fn label(entry: &RawEntry) -> Option<String> {
        let is_label = entry[0] != DELETED && entry[FLAGS_AT] & LABEL != 0 && !is_long_name(entry);
        is_label.then(|| code_page_text(&entry[..11], false))
    }
}
