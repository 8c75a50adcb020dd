//! Where file data lies: in the image, or on its extra devices.

use std::ops::Range;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, IntoBytes};

use super::encoding::join;
use super::superblock::{Feature, Superblock};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt, invalid_input, unsupported};

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Slot {
    _tag: [u8; 64],
    blocks_low: U32,
    base_low: U32,
    blocks_high: U16,
    base_high: U16,
    _reserved: [u8; 52],
}

impl Slot {
    fn len(&self, superblock: &Superblock) -> u64 {
        bytes_in(superblock, self.blocks_high, self.blocks_low)
    }

    /// The bytes that the device takes in the address space that it shares with the image, if any.
    fn placement(&self, superblock: &Superblock) -> Option<Range<u64>> {
        let start = bytes_in(superblock, self.base_high, self.base_low);
        (start != 0).then(|| start..start.saturating_add(self.len(superblock)))
    }
}

fn bytes_in(superblock: &Superblock, blocks_high: U16, blocks_low: U32) -> u64 {
    let high = if superblock.has(Feature::WIDE_ADDRESSES) { blocks_high.get() } else { 0 };
    join(high, blocks_low) << superblock.block_bits
}

pub(super) struct Devices {
    image: Bytes,
    /// Device 1 comes first.
    extra: Vec<Bytes>,
    /// The addresses of device 0 that stand for an extra device in a file of its own.
    placed: Vec<(Range<u64>, Bytes)>,
}

impl Devices {
    /// With no files `given`, the extra devices must follow the filesystem in `image`.
    pub fn open(image: &Bytes, superblock: &Superblock, given: &[Bytes]) -> Result<Self> {
        let count = usize::from(superblock.extra_devices());
        let needs =
            || format!("the image needs {count} device= option(s), one for each extra device");
        if !given.is_empty() && given.len() != count {
            return Err(invalid_input!("{}, and has {}", needs(), given.len()));
        }
        let mut devices = Self { image: image.clone(), extra: given.to_vec(), placed: Vec::new() };
        for index in 0..count {
            let slot = usize::from(superblock.first_device_slot.get()) + index;
            let slot: Slot = image
                .read_struct((slot * size_of::<Slot>()) as u64)
                .map_err(|error| error.context("the device table"))?;
            match (given.get(index), slot.placement(superblock)) {
                (Some(file), _) if file.len() < slot.len(superblock) => {
                    return Err(corrupt!(
                        "device {} is too short: it has {} bytes, and the image needs {}; \
                         if it is compressed, unpack it first",
                        index + 1,
                        file.len(),
                        slot.len(superblock)
                    ));
                }
                (Some(file), Some(range)) => devices.placed.push((range, file.clone())),
                (Some(_), None) => {}
                (None, Some(range)) if range.end <= image.len() => {
                    devices.extra.push(image.slice(range.start, image.len() - range.start));
                }
                (None, _) => return Err(unsupported!("{}", needs())),
            }
        }
        Ok(devices)
    }

    /// The bytes that hold `address` of `device`, and its offset in them.
    pub fn locate(&self, device: u16, address: u64) -> Result<(&Bytes, u64)> {
        // Writers may keep flags in the bits that no device's id needs.
        let id = usize::from(device) & ((self.extra.len() + 1).next_power_of_two() - 1);
        let Some(index) = id.checked_sub(1) else {
            let placed = self.placed.iter().find(|(range, _)| range.contains(&address));
            return Ok(placed
                .map_or((&self.image, address), |(range, file)| (file, address - range.start)));
        };
        let extra = self.extra.get(index).ok_or_else(|| corrupt!("there is no device {id}"))?;
        Ok((extra, address))
    }
}
