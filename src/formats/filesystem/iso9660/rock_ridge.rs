//! What Rock Ridge and its relatives add to a record.

use super::record::{Record, long_time, short_time};
use super::susp::{self, CONTINUES, Layout};
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::tree::Timestamp;

const EXTENSION_NAMES: [&[u8]; 3] = [b"RRIP_1991A", b"IEEE_P1282", b"IEEE_1282"];

/// Flags of a name or a link's component.
const CURRENT: u8 = 2;
const PARENT: u8 = 4;
const ROOT: u8 = 8;

#[derive(Default)]
pub(super) struct RockRidge {
    /// An ER entry names Rock Ridge.
    pub is_announced: bool,
    pub name: Option<Vec<u8>>,
    pub posix: Option<Posix>,
    pub device: (u32, u32),
    pub modified: Option<Timestamp>,
    pub accessed: Option<Timestamp>,
    pub changed: Option<Timestamp>,
    /// The block of the folder that belongs in this record's place.
    pub moved_to: Option<u32>,
    /// This record holds such a folder, and is not shown.
    pub is_moved: bool,
    /// This is the `..` record of such a folder.
    pub has_other_parent: bool,
    /// The size once decompressed, if the file is zisofs.
    pub zisofs_size: Option<u64>,
    /// The data of all SL entries, joined.
    link: Vec<u8>,
    /// The data of all AL entries, joined.
    pub aaip: Vec<u8>,
}

#[derive(Clone, Copy)]
pub(super) struct Posix {
    pub mode: u32,
    pub links: u32,
    pub uid: u32,
    pub gid: u32,
    /// 0 where the writer gives none.
    pub serial: u32,
}

impl RockRidge {
    pub fn read(bytes: &Bytes, layout: &Layout, record: &Record) -> Result<Self> {
        let mut entries = Self::default();
        layout.for_each_entry(bytes, record, |signature, version, data| {
            entries.add(signature, version, data).map_err(|error| {
                error.context(format_args!(
                    "{} entry of the record at byte {}",
                    signature.escape_ascii(),
                    record.at
                ))
            })
        })?;
        Ok(entries)
    }

    fn add(&mut self, signature: &[u8; 2], version: u8, data: &[u8]) -> Result<()> {
        match (signature, data) {
            (b"ER", [len, _, _, _, text @ ..]) => {
                let name = text.get(..(*len).into()).unwrap_or_default();
                self.is_announced |= EXTENSION_NAMES.contains(&name);
            }
            (b"NM", [flags, name @ ..]) if flags & (CURRENT | PARENT) == 0 => {
                self.name.get_or_insert_default().extend(name);
            }
            (b"PX", _) => {
                self.posix = Some(Posix {
                    mode: data.le32(0)?,
                    links: data.le32(8)?,
                    uid: data.le32(16)?,
                    gid: data.le32(24)?,
                    serial: data.le32(32).unwrap_or(0),
                });
            }
            (b"PN", _) => self.device = device(data.le32(0)?, data.le32(8)?),
            (b"TF", [flags, stamps @ ..]) => self.add_times(*flags, stamps),
            (b"SL", [_, components @ ..]) => self.link.extend(components),
            (b"AL", [_, components @ ..]) => self.aaip.extend(components),
            (b"CL", _) => self.moved_to = Some(data.le32(0)?),
            (b"PL", _) => self.has_other_parent = true,
            (b"RE", _) => self.is_moved = true,
            (b"ZF", _) if version < 2 => self.zisofs_size = Some(data.le32(4)?.into()),
            (b"ZF" | b"Z2", _) => self.zisofs_size = Some(data.le64(4)?),
            _ => {}
        }
        Ok(())
    }

    /// A stamp is there for each flag that is set, from the lowest: creation comes first.
    fn add_times(&mut self, flags: u8, stamps: &[u8]) {
        const LONG_FORM: u8 = 0x80;
        let is_long = flags & LONG_FORM != 0;
        let parse = if is_long { long_time } else { short_time };
        let mut stamps = stamps.chunks(if is_long { 17 } else { 7 });
        let times = [&mut None, &mut self.modified, &mut self.accessed, &mut self.changed];
        for (bit, time) in times.into_iter().enumerate() {
            if flags & 1 << bit != 0 {
                *time = stamps.next().and_then(parse);
            }
        }
    }

    pub fn link_target(&self) -> Result<Vec<u8>> {
        let (mut target, mut wants_slash) = (Vec::new(), false);
        for component in susp::components(&self.link) {
            let (flags, name) = component.ok_or_else(|| corrupt!("a symlink's target is cut"))?;
            target.extend(wants_slash.then_some(b'/'));
            target.extend(match flags & !CONTINUES {
                CURRENT => b".",
                PARENT => &b".."[..],
                ROOT => b"/",
                _ => name,
            });
            wants_slash = flags & (CONTINUES | ROOT) == 0;
        }
        if target.is_empty() {
            return Err(corrupt!("a symlink has no target"));
        }
        Ok(target)
    }
}

/// genisoimage stores the major and minor number, and libisofs the halves of a `dev_t`.
fn device(high: u32, low: u32) -> (u32, u32) {
    match high {
        0 => (low >> 8 & 0xFFF, low & 0xFF | low >> 12 & 0xF_FF00),
        _ => (high, low),
    }
}
