//! Testing the error detection code of every raw sector, for `zimg verify`.

use std::ops::Range;

use super::sector::{self, Kind};
use super::track::Track;
use crate::bytes::Bytes;
use crate::error::{Error, corrupt};
use crate::formats::audit::{Audit, Covers};

const SUBJECT: &str = "CD sector EDC";
const BATCH: u64 = 128;

/// After so many stretches of bad sectors, the rest are only counted.
const NAMED_FAULTS: usize = 20;

#[derive(Default)]
struct Tally {
    sound: u64,
    bad: Vec<Range<u64>>,
    /// Sectors with data that no code guards.
    unguarded: u64,
    /// Sectors of a data track that hold none.
    blank: u64,
    unreadable: Option<Error>,
}

/// Returns the sectors that fail. `covers` is what a disc whose every sector passes may claim.
pub(super) fn verify(tracks: &[Track], covers: Covers, audit: &mut Audit) -> Vec<Range<u64>> {
    let mut tally = Tally::default();
    for track in tracks.iter().filter(|track| track.is_data()) {
        let skip = track.pregap.count().saturating_sub(track.start);
        let pregap = track.pregap.slice(skip..track.pregap.count());
        for (sectors, first) in
            [(&pregap, track.start - pregap.count()), (&track.body, track.start)]
        {
            match sectors.whole(first) {
                Some(whole) => tally.test(&whole, first, audit),
                None => tally.unguarded += sectors.count(),
            }
        }
        if let Some(error) = tally.unreadable.take() {
            audit.record(format!("track {}", track.number), Covers::Part, Err(error));
        }
    }
    tally.report(covers, audit);
    tally.bad.sort_by_key(|bad| bad.start);
    tally.bad
}

impl Tally {
    fn test(&mut self, whole: &Bytes, first: u64, audit: &Audit) {
        const LEN: u64 = sector::LEN as u64;
        let mut buffer = vec![0; (BATCH * LEN) as usize];
        audit.progress().expect(whole.len());
        for at in (0..whole.len()).step_by(buffer.len()) {
            let batch = &mut buffer[..(BATCH * LEN).min(whole.len() - at) as usize];
            let is_read = whole.read_at(at, batch).is_ok();
            for (sector, index) in batch.chunks_mut(sector::LEN).zip(at / LEN..) {
                match if is_read { Ok(()) } else { whole.read_at(index * LEN, sector) } {
                    Ok(()) if sector.len() == sector::LEN => self.add(sector, first + index),
                    Ok(()) => self.unguarded += 1,
                    Err(error) => {
                        self.unreadable.get_or_insert(error);
                        // Each further try could decode the same damaged block again.
                        self.unguarded += 1;
                        break;
                    }
                }
            }
            audit.progress().advance(batch.len() as u64);
        }
    }

    fn add(&mut self, sector: &[u8], number: u64) {
        match (sector::edc_holds(sector), self.bad.last_mut()) {
            (Some(true), _) => self.sound += 1,
            (Some(false), Some(last)) if last.end == number => last.end += 1,
            (Some(false), _) => self.bad.push(number..number + 1),
            (None, _) if Kind::of(sector).is_some() => self.unguarded += 1,
            (None, _) => self.blank += 1,
        }
    }

    fn report(&self, covers: Covers, audit: &mut Audit) {
        for Range { start, end } in self.bad.iter().take(NAMED_FAULTS) {
            let fault = match end - start {
                1 => corrupt!("sector {start} is damaged"),
                _ => corrupt!("sectors {start} to {} are damaged", end - 1),
            };
            audit.record(SUBJECT, Covers::Part, Err(fault));
        }
        let more: u64 = self.bad.iter().skip(NAMED_FAULTS).map(|bad| bad.end - bad.start).sum();
        if more > 0 {
            audit.record(SUBJECT, Covers::Part, Err(corrupt!("{more} more sectors are damaged")));
        }
        if self.bad.is_empty() && self.sound > 0 {
            let covers = if self.unguarded == 0 { covers } else { Covers::Part };
            audit.record(format!("{SUBJECT}, of {} sectors", self.sound), covers, Ok(()));
        }
        for (count, what) in [(self.unguarded, "without an EDC"), (self.blank, "that hold no data")]
        {
            if count > 0 {
                audit.unchecked.push(format!("sectors of data tracks {what}: {count}"));
            }
        }
    }
}
