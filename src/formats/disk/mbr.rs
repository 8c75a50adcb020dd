//! The master boot record: four slots, of which one may hold a chain of logical partitions.

use hashbrown::HashSet;
use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::part::{Part, SECTOR};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::limits::Limit;

const LINKS: Limit = Limit::new("links in a chain of logical partitions", 256);

const SLOTS_AT: u64 = 446;
const SIGNATURE: [u8; 2] = [0x55, 0xAA];
const FIRST_LOGICAL: usize = 5;

const EXTENDED: [u8; 3] = [0x05, 0x0F, 0x85];
/// Keeps old programs away from a disk that has a GPT.
const PROTECTIVE: u8 = 0xEE;

#[derive(Clone, Copy, FromBytes, IntoBytes)]
#[repr(C)]
struct Slot {
    status: u8,
    _first_on_track: [u8; 3],
    kind: u8,
    _last_on_track: [u8; 3],
    first: U32,
    count: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Record {
    slots: [Slot; 4],
    signature: [u8; 2],
}

impl Slot {
    /// Not by its type: isohybrid gives its main partition type 0.
    fn is_used(&self) -> bool {
        self.count != 0
    }

    fn is_extended(&self) -> bool {
        self.is_used() && EXTENDED.contains(&self.kind)
    }

    /// Where it starts, if it counts from byte `base`.
    fn start(&self, base: u64) -> u64 {
        base + u64::from(self.first) * SECTOR
    }

    fn part(&self, slot: usize, base: u64) -> Part {
        let (start, len) = (self.start(base), u64::from(self.count) * SECTOR);
        let kind = format!("{:#04x}", self.kind);
        Part { table: "mbr", slot, start, len, kind, detail: String::new() }
    }
}

/// The four slots of a medium. They are all unused if it has no MBR.
pub(crate) struct Mbr([Slot; 4]);

impl Mbr {
    pub fn read(medium: &Bytes) -> Result<Self> {
        // The boot sector of a filesystem has the same signature, and code in place of the slots.
        let is_table = |record: &Record| {
            record.signature == SIGNATURE && record.slots.iter().all(|slot| slot.status & 0x7F == 0)
        };
        let record = medium.try_struct(SLOTS_AT)?.filter(is_table);
        Ok(Self(record.map_or_else(FromZeros::new_zeroed, |record| record.slots)))
    }

    pub fn announces_gpt(&self) -> bool {
        self.0.iter().any(|slot| slot.is_used() && slot.kind == PROTECTIVE)
    }

    /// Whether a partition starts after the first sector, and on the medium. Some writers of FAT
    /// give a volume one slot that covers it from its first byte.
    pub fn divides(&self, medium: &Bytes) -> bool {
        let on_medium = 1..medium.known_len().unwrap_or(u64::MAX);
        self.0.iter().any(|slot| slot.is_used() && on_medium.contains(&slot.start(0)))
    }

    /// The slots that are in use, extended ones too.
    pub fn primaries(&self) -> Vec<Part> {
        let used = self.0.iter().zip(1..).filter(|(slot, _)| slot.is_used());
        used.map(|(slot, number)| slot.part(number, 0)).collect()
    }

    /// Whether `part`, which is one of its own, only holds others.
    pub fn is_extended(&self, part: &Part) -> bool {
        self.0.get(part.slot - 1).is_some_and(Slot::is_extended)
    }

    /// The primary partitions, and the logical ones up to any damage in their chain.
    pub fn partitions(&self, medium: &Bytes) -> Vec<Part> {
        let mut logical = Vec::new();
        for extended in self.0.iter().filter(|slot| slot.is_extended()) {
            if let Err(error) = follow_chain(medium, extended.start(0), &mut logical) {
                tracing::warn!("some logical partitions may be left out: {error}");
            }
        }
        self.primaries().into_iter().chain(logical).collect()
    }
}

/// In each link, a partition counts from that link, and the next link from the first.
fn follow_chain(medium: &Bytes, first: u64, logical: &mut Vec<Part>) -> Result<()> {
    let (mut next, mut seen) = (Some(first), HashSet::<u64>::from([0]));
    while let Some(at) = next {
        LINKS.check(seen.len())?;
        if !seen.insert(at) {
            return Err(corrupt!("their chain runs in a loop"));
        }
        let link: Record = medium.read_struct(at + SLOTS_AT)?;
        match link.signature {
            SIGNATURE => {}
            _ if at == first => break,
            _ => return Err(corrupt!("their chain leads to byte {at}, where no table is")),
        }
        // Some writers leave rubbish in the last two slots.
        let slots = &link.slots[..2];
        for slot in slots.iter().filter(|slot| slot.is_used() && !slot.is_extended()) {
            logical.push(slot.part(FIRST_LOGICAL + logical.len(), at));
        }
        next = link.slots.iter().find(|slot| slot.is_extended()).map(|slot| slot.start(first));
    }
    Ok(())
}
