//! Where an image keeps the parts of raw sectors that are not user data.

use super::super::block::DataBlock;
use super::super::index::{self, DataType, Index};
use super::super::table::{Entry, Level, Status};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::formats::cd::sector::Kind;

const PREFIX_RECORD: u64 = 16;
const SUFFIX_RECORD: u64 = 288;
const SUBHEADER_RECORD: u64 = 8;

/// What to do for one sector's prefix or suffix.
#[derive(Clone, Copy)]
pub(super) enum Recipe {
    /// It was not dumped, or is an error detection code of zero.
    LeaveZero,
    Generate(Kind),
    Copy {
        record: u64,
    },
}

/// Damage here does not stop the mount: the error is kept for the reads that need the part.
pub(super) struct Parts {
    pub prefixes: Affixes,
    pub suffixes: Affixes,
    pub subheaders: Records,
}

impl Parts {
    /// `None` for an image that was given only user data.
    pub fn open(file: &Bytes, index: &Index) -> Option<Self> {
        let affixes = |data_type, data_type_1, record_len| {
            let records = |data_type| Records::open(file, index, data_type, record_len);
            Some(if let Some(at) = index.find(index::TABLE_2, data_type) {
                Affixes {
                    recipes: Recipes::Version2(Level::open(file, at)),
                    records: records(data_type),
                }
            } else if let Some(at) = index.find(index::TABLE_1, data_type_1) {
                Affixes {
                    recipes: Recipes::Version1(Level::open(file, at)),
                    records: records(data_type_1),
                }
            } else {
                index.find(index::DATA_BLOCK, data_type)?;
                Affixes { recipes: Recipes::CopyAll, records: records(data_type) }
            })
        };
        Some(Self {
            prefixes: affixes(DataType::PREFIXES, DataType::PREFIXES_1, PREFIX_RECORD)?,
            suffixes: affixes(DataType::SUFFIXES, DataType::SUFFIXES_1, SUFFIX_RECORD)?,
            subheaders: Records::open(file, index, DataType::SUBHEADERS, SUBHEADER_RECORD),
        })
    }
}

/// The prefixes of all sectors, or their suffixes.
pub(super) struct Affixes {
    recipes: Recipes,
    pub records: Records,
}

enum Recipes {
    /// The oldest writer stores a record for every sector.
    CopyAll,
    Version1(Result<Level>),
    Version2(Result<Level>),
}

impl Affixes {
    /// Version 1 marks a sector that could not be read nowhere but here.
    pub fn tell_of_unread_sectors(&self) -> bool {
        matches!(self.recipes, Recipes::Version1(_))
    }

    pub fn recipe(&self, slot: u64) -> Result<Recipe> {
        let (table, interpret): (_, fn(Entry) -> _) = match &self.recipes {
            Recipes::CopyAll => return Ok(Recipe::Copy { record: slot }),
            Recipes::Version1(table) => (table, Recipe::from_version_1),
            Recipes::Version2(table) => (table, Recipe::from_version_2),
        };
        let entry = table.as_ref().map_err(Clone::clone)?.entry_by_page(slot)?;
        interpret(entry)
            .ok_or_else(|| corrupt!("a prefix or suffix has the unknown status {}", entry.status.0))
    }
}

impl Recipe {
    fn from_version_1(Entry { status, pointer }: Entry) -> Option<Self> {
        Some(match status.0 {
            0 => pointer.checked_sub(1).map_or(Self::LeaveZero, |record| Self::Copy { record }),
            0x10 | 0x50 => Self::LeaveZero,
            0x20 => Self::Generate(Kind::Mode1),
            0x30 => Self::Generate(Kind::Form1),
            0x40 => Self::Generate(Kind::Form2),
            _ => return None,
        })
    }

    fn from_version_2(Entry { status, pointer }: Entry) -> Option<Self> {
        Some(match status {
            Status::NOT_DUMPED | Status::SOUND_FORM_2_WITHOUT_EDC => Self::LeaveZero,
            Status::DUMPED | Status::WITH_ERRORS => Self::Copy { record: pointer },
            Status::SOUND_MODE_1 => Self::Generate(Kind::Mode1),
            Status::SOUND_FORM_1 => Self::Generate(Kind::Form1),
            Status::SOUND_FORM_2 => Self::Generate(Kind::Form2),
            _ => return None,
        })
    }
}

/// A block of equal records. It is absent where no sector needs one.
pub(super) struct Records {
    block: Result<Bytes>,
    record_len: u64,
}

impl Records {
    fn open(file: &Bytes, index: &Index, data_type: DataType, record_len: u64) -> Self {
        let block = index
            .find(index::DATA_BLOCK, data_type)
            .ok_or_else(|| corrupt!("the image has no block of type {}", data_type.0))
            .and_then(|at| Ok(DataBlock::read(file, at)?.payload().bytes(file, at)));
        Self { block, record_len }
    }

    /// Fills `out` from the start of a record.
    pub fn read(&self, record: u64, out: &mut [u8]) -> Result<()> {
        let block = self.block.as_ref().map_err(Clone::clone)?;
        let at = record.saturating_mul(self.record_len);
        if !block.holds(at, out.len() as u64) {
            return Err(corrupt!("record {record} lies past the end of its block"));
        }
        block.read_metadata(at, out)
    }
}
