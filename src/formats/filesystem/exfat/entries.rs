//! Folder entries. Each node has a set: one for the file, one for its stream, and some for its name.

use super::super::dos::clusters::Clusters;
use super::super::dos::time::timestamp;
use super::super::dos::tree::{Dialect, ENTRY_LEN, Node, Place, RawEntry};
use crate::bytes::Fields;
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::text::utf16;
use crate::tree::{Attributes, FileKind, ListingBuilder, NodeId};

const LABEL: u8 = 0x83;
const FILE: u8 = 0x85;
const STREAM: u8 = 0xC0;
const NAME: u8 = 0xC1;

const FOLDER: u8 = 0x10;
const NO_CHAIN: u8 = 0x02;

/// A node's number is that of its first entry on the volume, and then these two bits, which only
/// its folder can tell.
const FLAG_BITS: u32 = 2;
const IN_CHAINED_FOLDER: NodeId = 1;
const DAMAGED: NodeId = 2;

fn kind(file: &RawEntry) -> FileKind {
    if file[4] & FOLDER != 0 { FileKind::Directory } else { FileKind::File }
}

fn units(entry: &RawEntry) -> impl Iterator<Item = u16> {
    entry[2..].as_chunks().0.iter().map(|unit| u16::from_le_bytes(*unit))
}

pub(super) struct ExFatEntries;

impl Dialect for ExFatEntries {
    fn node(clusters: &Clusters, id: NodeId) -> Result<Node> {
        let at = (id >> FLAG_BITS) * ENTRY_LEN;
        if id & DAMAGED != 0 {
            return Err(corrupt!("the entries from byte {at} fail their checksum"));
        }
        let stream_at = match id & IN_CHAINED_FOLDER {
            0 => at + ENTRY_LEN,
            _ => clusters.along_chain(at, ENTRY_LEN)?,
        };
        let file: RawEntry = clusters.volume.read_struct(at)?;
        let stream: RawEntry = clusters.volume.read_struct(stream_at)?;
        let (written_len, first, size) = (stream.le64(8)?, stream.le32(20)?, stream.le64(24)?);
        if size > u64::from(clusters.count) * clusters.size {
            return Err(corrupt!("a file of {size} bytes cannot fit the volume"));
        }
        // Seven signed bits of quarter hours, if the eighth is set.
        let zone =
            |stored: u8| if stored < 0x80 { 0 } else { i32::from((stored << 1) as i8 >> 1) * 15 };
        let modified = timestamp(file.le32(12)?, file[21], zone(file[23]));
        let accessed = timestamp(file.le32(16)?, 0, zone(file[24]));
        Ok(Node {
            attributes: Attributes { accessed, ..Attributes::new(kind(&file), size, modified) },
            place: if stream[1] & NO_CHAIN != 0 {
                Place::Contiguous(first)
            } else {
                Place::Chained(first)
            },
            written_len: if kind(&file) == FileKind::File { written_len.min(size) } else { size },
        })
    }

    fn parser<'a>(
        place: Place,
        listing: &'a mut ListingBuilder,
    ) -> impl FnMut(u64, &RawEntry) -> Result<()> + 'a {
        let chained = if matches!(place, Place::Contiguous(_)) { 0 } else { IN_CHAINED_FOLDER };
        let (mut set, mut id) = (Vec::<RawEntry>::new(), 0);
        move |at, entry| {
            match entry[0] {
                FILE => {
                    set.clear();
                    id = (at / ENTRY_LEN) << FLAG_BITS | chained;
                }
                STREAM.. if !set.is_empty() => {}
                _ => {
                    set.clear();
                    return Ok(());
                }
            }
            set.push(*entry);
            if set.len() <= set[0][1].into() {
                return Ok(());
            }
            let added = add(listing, &set, id);
            set.clear();
            added
        }
    }

    fn label(entry: &RawEntry) -> Option<String> {
        (entry[0] == LABEL).then(|| utf16(units(entry).take(entry[1].into())))
    }
}

fn add(listing: &mut ListingBuilder, set: &[RawEntry], id: NodeId) -> Result<()> {
    let [file, stream @ [STREAM, ..], rest @ ..] = set else { return Ok(()) };
    let parts = rest.iter().take_while(|entry| entry[0] == NAME);
    let name = utf16(parts.flat_map(units).take(stream[3].into()));
    let covered = file[..2].iter().chain(&set.as_flattened()[4..]);
    let sum = covered.fold(0u16, |sum, byte| sum.rotate_right(1).wrapping_add((*byte).into()));
    let damage = if checksum_holds(file.le16(2)?, sum) { 0 } else { DAMAGED };
    listing.push_unshortened(name.as_bytes(), id | damage, kind(file))
}
