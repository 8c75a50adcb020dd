//! The volume descriptors, which lead to each tree.

use serde_json::json;

use super::record::{Record, SECTOR, long_time};
use super::rock_ridge::RockRidge;
use super::susp;
use crate::bytes::{Bytes, Extents, Fields};
use crate::error::{Result, corrupt};
use crate::formats::cd::{self, sector};
use crate::options::TreeKind;
use crate::text::{padded, utf16_be};

/// Descriptors past so many are not looked at.
const DESCRIPTORS: u64 = 256;

/// How far into a track its root folder is looked for.
const ROOT_SEARCH_SECTORS: u64 = 1024;

pub(crate) struct Volume {
    /// Addressed as the records address it.
    pub(super) bytes: Bytes,
    /// The same sectors with all their 2352 bytes, where the image has them.
    pub(super) raw_sectors: Option<Bytes>,
    missing_in_front: u64,
    has_known_end: bool,
    pub(super) primary: Descriptor,
    joliet: Option<Descriptor>,
    iso1999: Option<Descriptor>,
    /// Present if the primary tree has Rock Ridge entries.
    pub(super) susp: Option<susp::Layout>,
    /// The sector of El Torito's boot catalog.
    pub boot_catalog: Option<u32>,
}

pub(super) struct Descriptor {
    pub sector: Vec<u8>,
}

impl Descriptor {
    pub fn block_size(&self) -> Result<u64> {
        match self.sector.le16(128)? {
            size @ (512 | 1024 | 2048) => Ok(size.into()),
            size => Err(corrupt!("corrupt volume descriptor: a block size of {size}")),
        }
    }

    /// Where the root folder's records start, and their length.
    pub fn root(&self) -> Result<(u64, u64)> {
        let block = u64::from(self.sector.le32(158)?) + u64::from(self.sector[157]);
        Ok((block * self.block_size()?, self.sector.le32(166)?.into()))
    }
}

impl Volume {
    /// The volume of the session that starts at sector `session`, if there is one.
    pub fn find(bytes: &Bytes, session: u32) -> Result<Option<Self>> {
        let (mut primary, mut joliet, mut iso1999, mut boot_catalog) = (None, None, None, None);
        let first = (u64::from(session) + 16) * SECTOR;
        for at in (0..DESCRIPTORS).map(|index| first + index * SECTOR) {
            if !bytes.has_magic(at + 1, b"CD001")? || primary.is_some() && !bytes.holds(at, SECTOR)
            {
                break;
            }
            let sector = bytes.read_vec(at, SECTOR as usize)?;
            let slot = match sector[0] {
                0 if sector[7..].starts_with(b"EL TORITO SPECIFICATION") => {
                    boot_catalog.get_or_insert(sector.le32(71)?);
                    continue;
                }
                1 => &mut primary,
                2 if matches!(&sector[88..91], b"%/@" | b"%/C" | b"%/E") => &mut joliet,
                2 if sector[6] == 2 => &mut iso1999,
                255 => break,
                _ => continue,
            };
            slot.get_or_insert(Descriptor { sector });
        }
        let Some(primary) = primary else { return Ok(None) };
        let missing_in_front = missing_in_front(bytes, &primary, first).unwrap_or(0);
        let bytes = shifted(bytes, missing_in_front)?;
        let susp = find_rock_ridge(&bytes, &primary);
        Ok(Some(Self {
            bytes,
            raw_sectors: None,
            missing_in_front,
            has_known_end: true,
            primary,
            joliet,
            iso1999,
            susp,
            boot_catalog,
        }))
    }

    /// Lets form 2 files be read, if the volume was found in the user data of `cd`.
    pub fn set_disc(&mut self, cd: &cd::volume::Volume) -> Result<()> {
        let missing = self.missing_in_front / SECTOR * sector::LEN as u64;
        self.raw_sectors = cd.raw_sectors.as_ref().map(|raw| shifted(raw, missing)).transpose()?;
        self.has_known_end = cd.has_known_end;
        Ok(())
    }

    pub(super) fn descriptor(&self, kind: TreeKind) -> Option<&Descriptor> {
        match kind {
            TreeKind::RockRidge => self.susp.map(|_| &self.primary),
            TreeKind::Iso9660 => Some(&self.primary),
            TreeKind::Joliet => self.joliet.as_ref(),
            TreeKind::Iso1999 => self.iso1999.as_ref(),
            TreeKind::Udf | TreeKind::HfsPlus => None,
        }
    }

    pub fn has(&self, kind: TreeKind) -> bool {
        self.descriptor(kind).is_some()
    }

    /// Whether the primary tree's root takes no more than one sector.
    pub fn has_small_root(&self) -> bool {
        self.primary.root().is_ok_and(|(_, len)| len <= SECTOR)
    }

    /// The size that the volume states, in bytes.
    pub fn size(&self) -> u64 {
        let blocks = self.primary.sector.le32(80).unwrap_or(0);
        u64::from(blocks) * self.primary.block_size().unwrap_or(0)
    }

    /// How many bytes there are, if that is fewer than the volume has.
    fn truncated_len(&self) -> Option<u64> {
        self.bytes.known_len().filter(|len| self.has_known_end && *len < self.size())
    }

    pub fn warn_if_truncated(&self) {
        if let (Some(len), size) = (self.truncated_len(), self.size()) {
            tracing::warn!(
                "the image is truncated: it has {len} of {size} bytes, and reading the rest fails"
            );
        }
    }

    pub fn facts(&self) -> serde_json::Value {
        let sector = &self.primary.sector;
        let text = |at: usize, len: usize| padded(&sector[at..][..len]);
        let created = long_time(&sector[813..])
            .and_then(|time| jiff::Timestamp::from_second(time.seconds).ok());
        let joliet_label = self.joliet.as_ref().map(|joliet| utf16_be(&joliet.sector[40..72]));
        json!({
            "label": text(40, 32),
            "joliet_label": joliet_label.map(|label| padded(label.as_bytes())),
            "system": text(8, 32),
            "publisher": text(318, 128),
            "preparer": text(446, 128),
            "application": text(574, 128),
            "created": created.map(|time| time.to_string()),
            "block_size": self.primary.block_size().ok(),
            "volume_size": self.size(),
            "truncated": self.has_known_end && self.bytes.len() < self.size(),
        })
    }
}

/// A track cut from a later session has addresses that count from the disc's start. Its root's `.`
/// record states its own address, and so tells how much is missing in front.
fn missing_in_front(bytes: &Bytes, primary: &Descriptor, descriptors_at: u64) -> Option<u64> {
    let ((root, _), block_size) = (primary.root().ok()?, primary.block_size().ok()?);
    let is_root = |at: &u64| {
        Record::read(bytes, *at).is_ok_and(|dot| dot.is_dot() && dot.start(block_size) == root)
    };
    if is_root(&root) {
        return None;
    }
    let sectors = (0..ROOT_SEARCH_SECTORS).map(|index| descriptors_at + index * SECTOR);
    let found = sectors.take_while(|at| *at < root && bytes.holds(*at, 1)).find(is_root)?;
    Some(root - found)
}

/// `bytes`, after `missing` bytes that cannot be read.
fn shifted(bytes: &Bytes, missing: u64) -> Result<Bytes> {
    if missing == 0 {
        return Ok(bytes.clone());
    }
    let absent = corrupt!("it lies in an earlier track, which the image lacks");
    let mut whole = Extents::default();
    whole.push(Bytes::unreadable(absent, missing, bytes.cache()))?;
    whole.push(bytes.clone())?;
    Ok(whole.finish(bytes.cache()))
}

fn find_rock_ridge(bytes: &Bytes, primary: &Descriptor) -> Option<susp::Layout> {
    let dot = Record::read(bytes, primary.root().ok()?.0).ok()?;
    let layout = susp::Layout::find(&dot, primary.block_size().ok()?)?;
    // If the entries are there but damaged, opening the tree says so.
    let entries = RockRidge::read(bytes, &layout, &dot);
    entries
        .map_or(true, |entries| entries.is_announced || entries.posix.is_some())
        .then_some(layout)
}
