//! The stored sectors, joined into one file.

use std::sync::Arc;

use super::block::DataBlock;
use super::payload::Payload;
use super::table::{Item, Table};
use super::tracks::Mode;
use crate::bytes::{Bytes, Map, Run};
use crate::error::{Result, corrupt};
use crate::formats::cd::sector;

pub(super) struct Sectors {
    pub file: Bytes,
    pub table: Table,
}

/// Where a sector's bytes are in its decoded block.
pub(super) struct StoredSector {
    block_at: u64,
    payload: Payload,
    offset: u64,
    pub size: u64,
}

/// How stored sectors, whose size varies from block to block, are brought to one size.
#[derive(Clone, Copy)]
pub(super) enum Fit {
    /// With zeros, to this size.
    Pad(u64),
    /// By taking the 2048 bytes of user data from the sectors of a CD track.
    UserData(Mode),
}

impl Fit {
    fn size(self) -> u64 {
        match self {
            Self::Pad(size) => size,
            Self::UserData(_) => sector::USER_DATA as u64,
        }
    }
}

impl Sectors {
    pub fn count(&self) -> u64 {
        self.table.sector_count
    }

    /// The first `count` sectors.
    pub fn joined(self: &Arc<Self>, count: u64, fit: Fit) -> Result<Bytes> {
        let len = count.checked_mul(fit.size()).filter(|len| i64::try_from(*len).is_ok());
        let len = len.ok_or_else(|| corrupt!("the table's {count} sectors exceed any medium"))?;
        Ok(Bytes::from_map(Joined { sectors: self.clone(), fit }, len, self.file.cache()))
    }

    /// How many sectors from `sector` on lie together, and where the first is if they were dumped.
    pub fn locate(&self, sector: u64, want: u64) -> Result<(u64, Option<StoredSector>)> {
        let span = self.table.span_at(sector, want)?;
        let Some(Item { block_at, index }) = span.first else { return Ok((span.count, None)) };
        let block = DataBlock::read(&self.file, block_at)?;
        let (size, payload) = (block.user_sector_size()?, block.payload());
        match (payload.len / size).saturating_sub(index) {
            0 => Err(corrupt!("sector {sector} lies past the end of its block at byte {block_at}")),
            left => {
                let first = StoredSector { block_at, payload, offset: index * size, size };
                Ok((span.count.min(left), Some(first)))
            }
        }
    }
}

struct Joined {
    sectors: Arc<Sectors>,
    fit: Fit,
}

impl Joined {
    /// How many of the sector's stored bytes come before those that are served.
    fn lead(&self, sector: &StoredSector) -> Result<u64> {
        match self.fit {
            Fit::Pad(size) if sector.size > size => Err(corrupt!(
                "a sector has {} bytes, and the largest should have {size}",
                sector.size
            )),
            Fit::Pad(_) => Ok(0),
            Fit::UserData(_) if sector.size < self.fit.size() => {
                Err(corrupt!("a sector of a data track has only {} bytes", sector.size))
            }
            Fit::UserData(mode) => user_data_start(mode, sector.size, |at| {
                let (block, mut byte) =
                    (sector.payload.bytes(&self.sectors.file, sector.block_at), [0]);
                block.read_at(sector.offset + at, &mut byte).map(|()| byte[0])
            }),
        }
    }
}

impl Map for Joined {
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let size = self.fit.size();
        let skip = offset % size;
        let (count, first) = self.sectors.locate(offset / size, (skip + want).div_ceil(size))?;
        let Some(first) = first else {
            return Ok(Run::Zeros { len: count.saturating_mul(size) - skip });
        };
        let lead = self.lead(&first)?;
        if skip >= first.size {
            return Ok(Run::Zeros { len: size - skip });
        }
        let len = if first.size == size { count * size } else { first.size.min(size) } - skip;
        let from = first.offset + lead + skip;
        Ok(first.payload.run(&self.sectors.file, first.block_at, from, len))
    }
}

/// Where the user data is in a sector of which `stored_len` bytes are stored. `byte_at` reads one.
fn user_data_start(
    mode: Mode,
    stored_len: u64,
    byte_at: impl FnOnce(u64) -> Result<u8>,
) -> Result<u64> {
    let start = match (stored_len as usize, mode) {
        (sector::MODE_2_BODY, _) => sector::SUBHEADER.len(),
        (sector::LEN, Mode::Mode2) => sector::SUBHEADER.end,
        (sector::LEN, Mode::Plain) if byte_at(sector::MODE_AT as u64)? == 2 => {
            sector::SUBHEADER.end
        }
        (sector::LEN, _) => sector::PREFIX.end,
        _ => 0,
    };
    Ok(start as u64)
}
