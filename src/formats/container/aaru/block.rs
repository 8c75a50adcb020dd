//! Data blocks, which hold sectors or parts of them.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::index::{DATA_BLOCK, DataType, Id};
use super::payload::{PLAIN, Payload};
use crate::bytes::codec::Codec;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::limits::Limit;

const SECTOR_BYTES: Limit = Limit::new("bytes in an AaruFormat sector", 1 << 20);

static FRAMING: Codec = Codec {
    name: "AaruFormat data",
    decode: |framed, out| framed.struct_at::<DataBlock>(0)?.payload().decode(framed, out),
    is_checked: |framed| framed.struct_at::<DataBlock>(0).is_ok_and(|block| block.crc.get() != 0),
};

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct DataBlock {
    id: Id,
    data_type: U16,
    codec: U16,
    sector_size: U32,
    stored_len: U32,
    len: U32,
    stored_crc: U64,
    crc: U64,
}

impl DataBlock {
    pub fn read(file: &Bytes, at: u64) -> Result<Self> {
        file.read_struct::<Self>(at)?.checked(at)
    }

    /// For a pass over all the blocks, which must not fill the cache with their pages.
    pub fn read_once(file: &Bytes, at: u64) -> Result<Self> {
        let mut block = Self::new_zeroed();
        file.read_at(at, block.as_mut_bytes())?;
        block.checked(at)
    }

    fn checked(self, at: u64) -> Result<Self> {
        if self.id != DATA_BLOCK {
            return Err(corrupt!("there is no data block at byte {at}"));
        }
        Ok(self)
    }

    /// No checksum covers the header, so it is at least held to agree with itself.
    pub fn user_sector_size(&self) -> Result<u64> {
        let (size, len) = (self.sector_size.get(), self.len.get());
        if DataType(self.data_type.get()) != DataType::USER {
            return Err(corrupt!("a block of type {} is no user data", self.data_type));
        }
        if len.checked_rem(size) != Some(0) {
            return Err(corrupt!("a block of {len} bytes cannot hold sectors of {size}"));
        }
        Ok(SECTOR_BYTES.check(size)? as u64)
    }

    pub fn payload(&self) -> Payload {
        let codec = self.codec.get();
        Payload {
            header_len: size_of::<Self>() as u64,
            codec,
            stored_len: if codec == PLAIN { self.len.into() } else { self.stored_len.into() },
            len: self.len.into(),
            stored_crc: self.stored_crc.get(),
            crc: self.crc.get(),
            framing: &FRAMING,
        }
    }
}
