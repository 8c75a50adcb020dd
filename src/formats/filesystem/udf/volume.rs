//! From the anchor to the logical volume and its partitions.

use hashbrown::HashMap;

use super::descriptor::{self, Address, Descriptor, id};
use super::partitions::Partitions;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::limits::Limit;

const SEQUENCE_BLOCKS: Limit = Limit::new("blocks in a UDF descriptor sequence", 4096);

/// The commonest first.
const BLOCK_SIZES: [u64; 7] = [2048, 512, 1024, 4096, 8192, 16384, 32768];

/// What a dump may have after the volume's last block: a recorder's run-out, a gap, or both.
const TRAILING_BLOCKS: [u64; 5] = [0, 1, 2, 150, 152];

pub(super) struct Volume {
    pub partitions: Partitions,
    pub root: Address,
    pub label: String,
    /// In binary-coded decimal.
    pub revision: u16,
}

/// The prevailing descriptors of a sequence.
#[derive(Default)]
struct Sequence {
    logical_volume: Option<Vec<u8>>,
    partitions: HashMap<u16, Vec<u8>>,
}

impl Volume {
    pub fn open(bytes: &Bytes, session: u32) -> Result<Self> {
        let (anchor, block_size) = find_anchor(bytes, session)?;
        let open_from = |at| {
            let extent = (anchor.le32(at)?, anchor.le32(at + 4)?);
            Self::from_sequence(bytes, block_size, Sequence::read(bytes, block_size, extent)?)
        };
        open_from(16).or_else(|main_fault| open_from(24).map_err(|_| main_fault))
    }

    fn from_sequence(bytes: &Bytes, block_size: u64, sequence: Sequence) -> Result<Self> {
        let volume = sequence.logical_volume.ok_or_else(|| corrupt!("it has no logical volume"))?;
        if u64::from(volume.le32(212)?) != block_size {
            return Err(corrupt!("its logical blocks are not of its sectors' size, {block_size}"));
        }
        let mut physical = HashMap::new();
        for (number, partition) in sequence.partitions {
            let [start, len] = [partition.le32(188)?, partition.le32(192)?].map(u64::from);
            physical.insert(number, (start * block_size, len * block_size));
        }
        let partitions = Partitions::new(bytes, block_size, &physical, &volume)?;
        let file_set = partitions.descriptor(Address::of_long(&volume, 248)?)?;
        let root = Address::of_long(&file_set.expect(id::FILE_SET, "the file set")?, 400)?;
        let label = volume.bytes_at(84, volume[211].min(127).into())?;
        let label = descriptor::name(label).unwrap_or_default();
        Ok(Self { partitions, root, label, revision: volume.le16(240)? })
    }
}

/// The anchor, and the block size at which it was found.
fn find_anchor(bytes: &Bytes, session: u32) -> Result<(Vec<u8>, u64)> {
    let at = |size: u64, block: u64| {
        let anchor = Descriptor::read(bytes, block.try_into().ok()?, size).ok()?;
        (anchor.id == id::ANCHOR).then_some((anchor.data, size))
    };
    let from_start = |blocks: u64| {
        BLOCK_SIZES.into_iter().find_map(|size| at(size, u64::from(session) * 2048 / size + blocks))
    };
    let from_end = |blocks: u64| {
        BLOCK_SIZES.into_iter().find_map(|size| at(size, (bytes.len() / size).checked_sub(blocks)?))
    };
    let mut spares = TRAILING_BLOCKS.into_iter().flat_map(|after| [after + 1, after + 257]);
    // The last place is that of a write-once disc which has not been closed.
    let found = from_start(256).or_else(|| spares.find_map(from_end)).or_else(|| from_start(512));
    found.ok_or_else(|| corrupt!("it has no anchor; the image may be truncated"))
}

impl Sequence {
    /// `extent` is a length in bytes and a first block.
    fn read(bytes: &Bytes, block_size: u64, extent: (u32, u32)) -> Result<Self> {
        let blocks_of = |(len, first): (u32, u32)| {
            first..first.saturating_add((u64::from(len) / block_size) as u32)
        };
        let (mut sequence, mut blocks, mut count) = (Self::default(), blocks_of(extent), 0);
        while let Some(block) = blocks.next() {
            count = SEQUENCE_BLOCKS.check(count + 1)?;
            // An unrecorded block ends the sequence too, and may hold anything.
            let at = u64::from(block) * block_size;
            let tag: [u8; 16] = bytes.read_struct(at)?;
            if tag == [0; 16] || tag.le32(12)? != block && descriptor::check_tag(&tag).is_err() {
                break;
            }
            let Descriptor { id, data } = Descriptor::read(bytes, block, block_size)?;
            let more_blocks = (data.len() as u64).div_ceil(block_size) - 1;
            blocks.start = blocks.start.saturating_add(more_blocks as u32);
            let prevailing = match id {
                id::TERMINATOR => break,
                id::SEQUENCE_POINTER => {
                    blocks = blocks_of((data.le32(20)?, data.le32(24)?));
                    continue;
                }
                id::PARTITION => sequence.partitions.entry(data.le16(22)?).or_default(),
                id::LOGICAL_VOLUME => sequence.logical_volume.get_or_insert_default(),
                _ => continue,
            };
            if prevailing.le32(16).ok() <= data.le32(16).ok() {
                *prevailing = data;
            }
        }
        Ok(sequence)
    }
}
