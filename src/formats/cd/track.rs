//! Tracks, and where they lie on the disc.

use std::ops::Range;

use serde_json::json;

use super::stored::Sectors;

/// The sectors from the end of the first session to index 1 of the next track: lead-out, lead-in
/// and pregap. Later sessions have a shorter lead-out.
pub(super) const FIRST_SESSION_GAP: u64 = 11_400;
pub(super) const LATER_SESSION_GAP: u64 = 6_900;

/// Two seconds: the least pregap of a session's first track.
pub(crate) const USUAL_PREGAP: u64 = 150;

/// Where the high-density area of a GD-ROM starts. It counts as a second session.
pub(crate) const HIGH_DENSITY_START: u64 = 45_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Audio,
    Mode1,
    /// Of either form, which goes by the sector.
    Mode2,
}

#[derive(Clone)]
pub(crate) struct Track {
    pub number: u8,
    /// Counts from 1.
    pub session: u8,
    pub mode: Mode,
    /// The sector of index 1, counted from the disc's start.
    pub start: u64,
    /// What the image has of the sectors just before index 1.
    pub pregap: Sectors,
    /// From index 1 to the next track's pregap.
    pub body: Sectors,
    /// How many stretches of unknown length lie before the track. Its `start` is right only in
    /// relation to tracks with the same count.
    pub unknowns_before: usize,
}

impl Track {
    /// A track of the first session, whose `sectors` begin with so many of `pregap`.
    pub fn new(number: u8, mode: Mode, start: u64, sectors: &Sectors, pregap: u64) -> Self {
        let pregap = pregap.min(sectors.count());
        Self {
            number,
            session: 1,
            mode,
            start,
            pregap: sectors.slice(0..pregap),
            body: sectors.slice(pregap..sectors.count()),
            unknowns_before: 0,
        }
    }

    pub fn is_data(&self) -> bool {
        self.mode != Mode::Audio
    }

    /// False if its file is missing, or in an encoding that zimg does not read.
    pub(super) fn is_present(&self) -> bool {
        self.body.count() == 0 || self.body.bytes().together(0, 1).is_ok()
    }

    /// From index 1.
    pub fn sectors(&self) -> Range<u64> {
        self.start..self.start + self.body.count()
    }

    pub(super) fn facts(&self) -> serde_json::Value {
        let mode = match self.mode {
            Mode::Audio => "audio",
            Mode::Mode1 => "mode 1",
            Mode::Mode2 => "mode 2",
        };
        json!({
            "number": self.number,
            "session": self.session,
            "type": mode,
            "first_sector": self.start,
            "sectors": self.body.count(),
        })
    }

    /// Where the track's own sectors say that it starts.
    fn claimed_start(&self) -> Option<u64> {
        let claim = |index| self.body.confirmed_number(index)?.checked_sub(index);
        self.is_data().then(|| claim(16).or_else(|| claim(0)))?
    }
}

/// Moves each data track, and those after it, to where its sectors say they are. Sheets leave gaps
/// out, a CHD knows no sessions, and a lost file hides how long its track was.
pub(crate) fn place_by_addresses(tracks: &mut [Track]) {
    for index in 0..tracks.len() {
        let (before, rest) = tracks.split_at_mut(index);
        let (previous, track) = (before.last(), rest[0].clone());
        let earliest = previous.map_or(0, |previous| previous.sectors().end + track.pregap.count());
        let Some(start) = track.claimed_start().filter(|start| *start >= earliest) else {
            continue;
        };
        let opens_session = previous.is_some_and(|previous| previous.session == track.session)
            && track.unknowns_before == 0
            && start >= track.start + LATER_SESSION_GAP - USUAL_PREGAP;
        for later in rest {
            later.start = later.start.saturating_sub(track.start) + start;
            later.session = later.session.saturating_add(opens_session.into());
            if later.unknowns_before == track.unknowns_before {
                later.unknowns_before = 0;
            }
        }
    }
}
