//! The index, which lists every block and table of the image.

use crc_fast::Digest;
use hashbrown::{HashMap, HashSet};
use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U64};

use super::crc::{CRC64, check_crc};
use crate::bytes::{Bytes, Fields};
use crate::error::{Error, Result, corrupt, unsupported};
use crate::limits::Limit;

const ENTRIES: Limit = Limit::new("entries in an AaruFormat index", 1 << 25);
const NESTING: Limit = Limit::new("AaruFormat indexes inside one another", 256);

/// How many entries are read at a time.
const BATCH: usize = 4096;

/// The four letters that open a block.
pub(super) type Id = [u8; 4];

pub(super) const DATA_BLOCK: Id = *b"DBLK";
pub(super) const TABLE_1: Id = *b"DDT*";
pub(super) const TABLE_2: Id = *b"DDT2";
pub(super) const SUBTABLE: Id = *b"DDTS";
pub(super) const EARLY_SUBTABLE: Id = *b"DTTS";
pub(super) const TRACKS: Id = *b"TRKS";
pub(super) const INDEX_POINTS: Id = *b"CDIX";
pub(super) const METADATA: Id = *b"META";
pub(super) const MEDIUM_HASHES: Id = *b"CKSM";
const FLUX: Id = *b"FLUX";
const INDEX_3: Id = *b"IDX3";

/// What a block or table holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct DataType(pub u16);

impl DataType {
    pub const USER: Self = Self(1);
    pub const PREFIXES: Self = Self(69);
    pub const SUFFIXES: Self = Self(70);
    pub const PREFIXES_1: Self = Self(76);
    pub const SUFFIXES_1: Self = Self(77);
    pub const SUBHEADERS: Self = Self(78);
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub id: Id,
    pub data_type: DataType,
    pub at: u64,
}

#[derive(FromBytes)]
#[repr(C)]
struct StoredEntry {
    id: Id,
    data_type: U16,
    at: U64,
}

impl Entry {
    /// Why an image that lists this cannot be served with the right bytes.
    fn obstacle(&self) -> Option<&'static str> {
        Some(match (&self.id, self.data_type.0) {
            (b"PRNT" | b"TNRP", _) => "it keeps some of its sectors in a parent image",
            (b"TFLE" | b"TPBT", _) => "it is of a tape, whose records vary in size",
            (_, 97..=99) => "its PS3, Wii or Wii U sectors are stored decrypted",
            (_, 100) => "it leaves out generable GameCube or Wii sectors",
            _ => return None,
        })
    }
}

/// The few entries that a mount needs. Those of user data, which can be millions, are not kept.
pub(super) struct Index {
    at: u64,
    /// The last entry wins.
    typed: HashMap<(Id, DataType), u64>,
    untyped: HashMap<Id, u64>,
    /// Subtables may be among these.
    user_tables: Vec<u64>,
    obstacle: Option<&'static str>,
}

impl Index {
    pub fn read(file: &Bytes, at: u64) -> Result<Self> {
        let (mut typed, mut untyped) = (HashMap::new(), HashMap::new());
        let (mut user_tables, mut obstacle) = (Vec::new(), None);
        Walk::run(file, at, &mut |entry| {
            obstacle = obstacle.or(entry.obstacle());
            match (entry.id, entry.data_type) {
                (TABLE_2, DataType::USER) => user_tables.push(entry.at),
                key @ (DATA_BLOCK | TABLE_1 | TABLE_2, _) => _ = typed.insert(key, entry.at),
                (id @ (TRACKS | INDEX_POINTS | METADATA | MEDIUM_HASHES | FLUX), _) => {
                    untyped.insert(id, entry.at);
                }
                _ => {}
            }
        })?;
        Ok(Self { at, typed, untyped, user_tables, obstacle })
    }

    /// Reads the index again, and shows `visit` all its entries.
    pub fn for_each(&self, file: &Bytes, mut visit: impl FnMut(Entry)) -> Result<()> {
        Walk::run(file, self.at, &mut visit)
    }

    pub fn find(&self, id: Id, data_type: DataType) -> Option<u64> {
        self.typed.get(&(id, data_type)).copied()
    }

    /// For the blocks whose data type means nothing.
    pub fn find_any(&self, id: Id) -> Option<u64> {
        self.untyped.get(&id).copied()
    }

    /// The root of the table that maps the sectors.
    pub fn user_table(&self, file: &Bytes) -> Option<Entry> {
        let entry = |id, at| Entry { id, data_type: DataType::USER, at };
        let root = self.user_tables.iter().rfind(|at| !is_subtable(file, **at));
        root.map(|at| entry(TABLE_2, *at))
            .or_else(|| Some(entry(TABLE_1, self.find(TABLE_1, DataType::USER)?)))
    }

    pub fn check_supported(&self) -> Result<()> {
        match self.obstacle {
            Some(obstacle) => Err(unsupported!("unsupported AaruFormat image: {obstacle}")),
            None => Ok(()),
        }
    }

    pub fn lacks_table(&self) -> Error {
        match self.find_any(FLUX) {
            Some(_) => unsupported!("the image holds flux captures, and no decoded sectors"),
            None => corrupt!("the index lists no deduplication table"),
        }
    }
}

/// Whether the table at `at` says that it lies below another.
fn is_subtable(file: &Bytes, at: u64) -> bool {
    file.read_struct(at).is_ok_and(|[.., level]: [u8; 10]| level != 0)
}

/// One pass over an index and its sub-indexes.
struct Walk<'a> {
    file: &'a Bytes,
    visit: &'a mut dyn FnMut(Entry),
    entered: HashSet<u64>,
    entry_count: usize,
}

impl<'a> Walk<'a> {
    fn run(file: &'a Bytes, at: u64, visit: &'a mut dyn FnMut(Entry)) -> Result<()> {
        let mut walk = Self { file, visit, entered: HashSet::new(), entry_count: 0 };
        walk.index(at, 0).map_err(|error| error.context("the index"))
    }

    fn index(&mut self, at: u64, depth: usize) -> Result<()> {
        NESTING.check(depth)?;
        if !self.entered.insert(at) {
            return Err(corrupt!("it loops back to byte {at}"));
        }
        let (entries, crc) = self.entries(at)?;
        // First, so that no entry is acted on before it is known to be sound.
        let mut digest = Digest::new(CRC64);
        for_each_batch(&entries, |batch| {
            digest.update(batch);
            Ok(())
        })?;
        check_crc(crc, digest.finalize())?;

        for_each_batch(&entries, |batch| {
            for stored in batch.chunks_exact(size_of::<StoredEntry>()) {
                let StoredEntry { id, data_type, at } = stored.struct_at(0)?;
                match id {
                    INDEX_3 => self.index(at.get(), depth + 1)?,
                    _ => (self.visit)(Entry {
                        id,
                        data_type: DataType(data_type.get()),
                        at: at.get(),
                    }),
                }
            }
            Ok(())
        })
    }

    /// The entries of the index at `at`, and their CRC.
    fn entries(&mut self, at: u64) -> Result<(Bytes, u64)> {
        let index = self.file.slice(at, u64::MAX);
        let wide = |at| index.read_struct::<U64>(at).map(U64::get);
        let (count, crc, header_len) = match &index.read_struct::<Id>(0)? {
            b"INDX" => (index.read_struct::<U16>(4)?.into(), wide(6)?, 14),
            b"IDX2" => (wide(4)?, wide(12)?, 20),
            &INDEX_3 => (wide(4)?, wide(12)?, 28),
            _ => return Err(corrupt!("there is none at byte {at}")),
        };
        let len = count.saturating_mul(size_of::<StoredEntry>() as u64);
        if !index.holds(header_len, len) {
            return Err(corrupt!("truncated: its {count} entries pass the end of the image"));
        }
        self.entry_count = ENTRIES.check(self.entry_count as u64 + count)?;
        Ok((index.slice(header_len, len), crc))
    }
}

fn for_each_batch(entries: &Bytes, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let (batch_len, mut scratch) = (BATCH * size_of::<StoredEntry>(), Vec::new());
    (0..entries.len()).step_by(batch_len).try_for_each(|at| {
        let len = (entries.len() - at).min(batch_len as u64) as usize;
        entries.with_range(at, len, &mut scratch, &mut visit)?
    })
}
