//! What UDF's descriptors have in common: tags, addresses, names and times.

use crc_fast::CrcAlgorithm;

use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::text::utf16_be;
use crate::tree::Timestamp;

pub(super) mod id {
    pub const SPARING_TABLE: u16 = 0;
    pub const ANCHOR: u16 = 2;
    pub const SEQUENCE_POINTER: u16 = 3;
    pub const PARTITION: u16 = 5;
    pub const LOGICAL_VOLUME: u16 = 6;
    pub const TERMINATOR: u16 = 8;
    pub const FILE_SET: u16 = 256;
    pub const FILE_IDENTIFIER: u16 = 257;
    pub const ALLOCATION_EXTENT: u16 = 258;
    pub const INDIRECT_ENTRY: u16 = 259;
    pub const FILE_ENTRY: u16 = 261;
    pub const EXTENDED_FILE_ENTRY: u16 = 266;
}

const TAG_LEN: usize = 16;

/// A descriptor whose tag has been checked.
pub(super) struct Descriptor {
    pub id: u16,
    /// With the tag. At least one block long.
    pub data: Vec<u8>,
}

impl Descriptor {
    /// The descriptor at `block` of `space`, which is the volume or a partition.
    pub fn read(space: &Bytes, block: u32, block_size: u64) -> Result<Self> {
        let at = u64::from(block) * block_size;
        let read = || {
            let mut data = space.read_vec(at, block_size as usize)?;
            let covered = TAG_LEN + usize::from(data.le16(10)?);
            if covered > data.len() {
                data = space.read_vec(at, covered)?;
            }
            let id = check_tag(&data)?;
            check_crc(&data)?;
            match data.le32(12)? {
                // Until 2021, Linux could spoil the location of a list of extents.
                own if checksum_holds(own, block) || id == id::ALLOCATION_EXTENT => {
                    Ok(Self { id, data })
                }
                own => Err(corrupt!("it belongs at block {own}")),
            }
        };
        read().map_err(|error| error.context(format_args!("the descriptor at block {block}")))
    }

    pub fn expect(self, id: u16, what: &str) -> Result<Vec<u8>> {
        match self.id == id {
            true => Ok(self.data),
            false => Err(corrupt!("{what} is missing: a descriptor of kind {} is there", self.id)),
        }
    }
}

/// The id of the descriptor that `data` begins with.
pub(super) fn check_tag(data: &[u8]) -> Result<u16> {
    let tag: [u8; TAG_LEN] = data.struct_at(0)?;
    let sum = tag.iter().fold(tag[4].wrapping_neg(), |sum, byte| sum.wrapping_add(*byte));
    if tag == [0; TAG_LEN] || !checksum_holds(tag[4], sum) {
        return Err(corrupt!("its tag is corrupt"));
    }
    tag.le16(0)
}

/// Tests what follows the tag.
pub(super) fn check_crc(data: &[u8]) -> Result<()> {
    let covered = data.bytes_at(TAG_LEN, data.le16(10)?.into())?;
    let crc = crc_fast::checksum(CrcAlgorithm::Crc16Xmodem, covered);
    if !checksum_holds(u64::from(data.le16(8)?), crc) {
        return Err(corrupt!("it fails its CRC"));
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub(super) struct Address {
    pub block: u32,
    /// An index into the partition maps.
    pub partition: u16,
}

impl Address {
    /// From the long allocation descriptor at `at`.
    pub fn of_long(data: &[u8], at: usize) -> Result<Self> {
        Ok(Self { block: data.le32(at + 4)?, partition: data.le16(at + 8)? })
    }
}

/// A name, whose first byte tells how wide its characters are.
pub(super) fn name(stored: &[u8]) -> Result<String> {
    match stored {
        [] => Ok(String::new()),
        [8 | 254, latin1 @ ..] => Ok(latin1.iter().copied().map(char::from).collect()),
        [16 | 255, wide @ ..] => Ok(utf16_be(wide)),
        [unknown, ..] => Err(corrupt!("a name has the unknown encoding {unknown}")),
    }
}

/// The time at `at`. One that makes no sense counts as 1970.
pub(super) fn time(data: &[u8], at: usize) -> Result<Timestamp> {
    let stamp: [u8; 12] = data.struct_at(at)?;
    // The zone is a signed number of twelve bits, and "unknown" is out of its range.
    let zone = (stamp.le16(0)? << 4) as i16 >> 4;
    let is_local_time = stamp[1] >> 4 == 1;
    let zone = Some(zone).filter(|zone| is_local_time && zone.abs() <= 1440);
    let micros = stamp[9..].iter().fold(0, |sum, part| sum * 100 + u32::from(*part));
    let (year, rest) = (stamp.le16(2)? as i16, stamp.struct_at(4)?);
    let nanos = if micros < 1_000_000 { micros * 1000 } else { 0 };
    Ok(Timestamp::from_civil(year, rest, nanos, zone.unwrap_or(0).into()).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zone_applies_only_to_local_time() {
        let seconds = |kind: u8| {
            time(&[60, kind << 4, 0xB2, 0x07, 1, 1, 1, 0, 0, 0, 0, 0], 0).unwrap().seconds
        };
        assert_eq!([0, 1, 2].map(seconds), [3600, 0, 3600]);
    }
}
