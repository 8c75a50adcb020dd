//! The checksums that reading the served files does not test.

use crc_fast::Digest;

use super::block::DataBlock;
use super::crc::{CRC64, check_crc};
use super::index::{self, DataType, Entry, Index};
use super::payload::{LZMA_PROPERTIES, Payload};
use super::table::Level;
use super::tracks;
use crate::bytes::Bytes;
use crate::error::{Error, Result, corrupt};
use crate::formats::audit::{Audit, Covers, read_through};

/// How many times over the listed blocks may cover the image, so that the work stays in proportion.
const MOST_PASSES: u64 = 4;

/// After this many bad blocks, the rest are not named.
const NAMED_FAULTS: usize = 100;

pub(super) fn verify(file: &Bytes, index: &Index, audit: &mut Audit) {
    let progress = audit.progress();
    progress.expect(file.len());
    let mut tally = Tally::default();
    let outcome = index.for_each(file, |entry| {
        let before = tally.tested.min(file.len());
        tally.test(file, entry);
        progress.advance(tally.tested.min(file.len()) - before);
    });
    progress.advance(file.len().saturating_sub(tally.tested));
    audit.record("AaruFormat index CRC-64", Covers::Part, outcome);
    tally.report(audit);

    if index.find_any(index::TRACKS).is_some() {
        let outcome = tracks::read(file, index, u64::MAX).map(drop);
        audit.record("AaruFormat tracks CRC-64", Covers::Part, outcome);
    }
    if index.find_any(index::INDEX_POINTS).is_some() {
        let outcome = tracks::read_points(file, index).map(drop);
        audit.record("AaruFormat index points CRC-64", Covers::Part, outcome);
    }
    if index.find_any(index::MEDIUM_HASHES).is_some() {
        audit.unchecked.push("the AaruFormat hashes of the whole medium are not tested".into());
    }
}

#[derive(Default)]
struct Tally {
    /// In stored bytes.
    tested: u64,
    faults: Vec<Error>,
    blocks_without_crc: u64,
    tables_without_crc: u64,
}

impl Tally {
    fn test(&mut self, file: &Bytes, entry: Entry) {
        let (payload, without_crc) = match entry.id {
            index::DATA_BLOCK => (
                DataBlock::read_once(file, entry.at).map(|block| block.payload()),
                &mut self.blocks_without_crc,
            ),
            index::TABLE_1 | index::TABLE_2 | index::SUBTABLE | index::EARLY_SUBTABLE => (
                Level::open(file, entry.at).map(|level| level.payload()),
                &mut self.tables_without_crc,
            ),
            _ => return,
        };
        let outcome = payload.and_then(|payload| {
            *without_crc += u64::from(payload.crc == 0 && payload.stored_crc == 0);
            self.tested = self.tested.saturating_add(payload.stored_len.min(file.len()));
            if self.tested / MOST_PASSES > file.len() {
                return Err(corrupt!("the index lists the same bytes over and over"));
            }
            test_payload(file, entry, payload)
        });
        if let Err(error) = outcome
            && self.faults.len() < NAMED_FAULTS
        {
            self.faults.push(error.context(format_args!("the block listed at byte {}", entry.at)));
        }
    }

    fn report(self, audit: &mut Audit) {
        const SUBJECT: &str = "AaruFormat block and table CRC-64";
        if self.faults.is_empty() {
            let covers = if self.blocks_without_crc == 0 { Covers::AllData } else { Covers::Part };
            audit.record(SUBJECT, covers, Ok(()));
        }
        for fault in self.faults {
            audit.record(SUBJECT, Covers::Part, Err(fault));
        }
        for (count, what) in
            [(self.blocks_without_crc, "blocks"), (self.tables_without_crc, "tables")]
        {
            if count > 0 {
                audit.unchecked.push(format!("AaruFormat {what} without a CRC-64: {count}"));
            }
        }
    }
}

fn test_payload(file: &Bytes, entry: Entry, payload: Payload) -> Result<()> {
    if payload.stored_crc != 0 {
        let stored = file.slice(entry.at + payload.header_len, payload.stored_len);
        // Version 2 leaves the LZMA properties out of the sum, and version 1 does not.
        let skip = if payload.is_lzma() { LZMA_PROPERTIES as u64 } else { 0 };
        check_crc(payload.stored_crc, crc_from(&stored, skip)?)
            .or_else(|_| check_crc(payload.stored_crc, crc_from(&stored, 0)?))?;
    }
    if let lost @ 1.. = payload.lost_sound(file, entry.at)? {
        return Err(corrupt!(
            "its writer lost the last {lost} bytes of sound, which read as zeros"
        ));
    }
    // Reading the served files decodes the user data, and once is enough.
    let is_user_data = (entry.id, entry.data_type) == (index::DATA_BLOCK, DataType::USER);
    if payload.len > 0 && !(is_user_data && payload.stored_crc != 0) {
        payload.bytes(file, entry.at).read_at(0, &mut [0])?;
    }
    Ok(())
}

fn crc_from(bytes: &Bytes, start: u64) -> Result<u64> {
    let (mut digest, rest) =
        (Digest::new(CRC64), bytes.slice(start, bytes.len().saturating_sub(start)));
    read_through(&rest, |data| digest.update(data))?;
    Ok(digest.finalize())
}
