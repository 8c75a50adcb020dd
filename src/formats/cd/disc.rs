//! A whole disc, and all that is made from one.

use serde_json::json;

use super::sector::Kind;
use super::track::{Mode, Track};
use super::volume::{BadSectors, Volume};
use super::{edc, wave};
use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Input, RawFile, RawName};

pub(crate) struct Disc {
    /// In their order on the disc.
    pub tracks: Vec<Track>,
    /// What the mount shows of it, unless all its tracks are audio.
    pub volume: Option<Volume>,
    bad_sectors: BadSectors,
}

impl Disc {
    /// No sector is read, and so no volume found, if only headers are wanted.
    pub fn open(tracks: Vec<Track>, input: &Input) -> Result<Self> {
        let bad_sectors = BadSectors::default();
        let volume = match input.headers_only {
            true => None,
            false => Volume::choose(&tracks, &bad_sectors, input.options)?,
        };
        Ok(Self { tracks, volume, bad_sectors })
    }

    /// Where a filesystem may be found.
    pub fn medium(&self) -> Option<Bytes> {
        self.volume.as_ref().map(|volume| volume.user_data.clone())
    }

    /// The files of `view=tracks`.
    pub fn track_files(&self) -> Result<Vec<RawFile>> {
        // What AaruFormat calls track 0 is a pregap.
        let numbered = self.tracks.iter().filter(|track| track.number > 0);
        numbered.map(track_file).collect()
    }

    /// Adds the sessions and tracks to a layer's `facts`, unless it has its own account of them.
    pub fn add_facts(&self, facts: &mut serde_json::Value) {
        let sessions = self.tracks.last().map_or(0, |track| track.session);
        facts["sessions"] = sessions.into();
        if let Some(volume) = self.volume.as_ref().filter(|_| sessions > 1) {
            let shown = self.tracks[volume.track].session;
            facts["session_shown"] = shown.into();
            let mut others = self.tracks.iter().filter(|track| track.session != shown);
            if let Some(other) = others.find(|track| track.is_data()) {
                facts["to_choose_another"] = json!(format!("-o session={}", other.session));
            }
        }
        if facts["tracks"].is_null() {
            facts["tracks"] = self.tracks.iter().map(Track::facts).collect();
        }
    }

    /// Tests the EDC of the data tracks. `covers` is what it may claim if every sector has one.
    pub fn verify(&self, covers: Covers, audit: &mut Audit) {
        let _ = self.bad_sectors.set(edc::verify(&self.tracks, covers, audit));
    }
}

/// The track from its index 1: `NN.iso` or `NN.wav`.
pub(crate) fn track_file(track: &Track) -> Result<RawFile> {
    let (extension, bytes) = match track.mode {
        Mode::Audio => ("wav", wave::file(track.body.packed())?),
        Mode::Mode1 => ("iso", track.body.cut_user_data(Kind::Mode1)),
        Mode::Mode2 => ("iso", track.body.cut_user_data(Kind::Form1)),
    };
    let (name, stored) = (format!("{:02}.{extension}", track.number), bytes.len());
    Ok(RawFile::new(RawName::Exact(name.into()), bytes, stored))
}
