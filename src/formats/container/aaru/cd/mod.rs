//! A CD, served as raw sectors with a cue sheet, and as the user data of its first track.

mod cue;
mod parts;
mod raw;

use std::ffi::OsString;
use std::sync::Arc;

use super::index::Index;
use super::sectors::{Fit, Sectors};
use super::tracks::{self, Mode, Track};
use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::cd::disc::Disc;
use crate::formats::cd::sheet::write::quotable;
use crate::formats::cd::stored::{self, Shape};
use crate::formats::cd::{self, sector};
use crate::formats::layer::{Holds, Input, RawFile, RawName};
use parts::{Parts, Recipe};

/// No CD has so many sectors.
const COUNTED_SECTORS: usize = 1 << 20;

pub(super) struct Cd {
    pub disc: Disc,
    /// The `.bin` and the `.cue`, unless the image was given only user data.
    raw: Option<(Bytes, Bytes)>,
    iso: Option<Bytes>,
    bin_name: OsString,
}

impl Cd {
    pub fn open(
        input: &Input,
        sectors: &Arc<Sectors>,
        index: &Index,
        tracks: &[Track],
    ) -> Result<Self> {
        let (file, bin_name) = (&sectors.file, input.neighbourhood.raw_name("bin"));
        let exact = tracks::read_points(file, index).unwrap_or_else(|error| {
            tracing::warn!("the tracks go without their exact index points: {error}");
            Default::default()
        });
        let points = cue::index_points(tracks, &exact);
        let parts = Parts::open(file, index);
        let has_raw = parts.is_some() || tracks.iter().all(|track| track.mode == Mode::Audio);
        let bin = raw::open(sectors, tracks.to_vec(), parts)?;

        let mut on_disc = Vec::<cd::track::Track>::new();
        for (position, (track, points)) in tracks.iter().zip(&points).enumerate() {
            let start = points[&1].clamp(track.sectors.start, track.sectors.end);
            let stored = stored(sectors, &bin, has_raw, track.mode)?.slice(track.sectors.clone());
            let opens_session = position > cue::hidden_tracks(tracks)
                && tracks[position - 1].session != track.session;
            let session =
                on_disc.last().map_or(1, |last| last.session.saturating_add(opens_session.into()));
            let pregap = start - track.sectors.start;
            let track =
                cd::track::Track::new(track.number, track.disc_mode(), start, &stored, pregap);
            on_disc.push(cd::track::Track { session, ..track });
        }

        let mut first_tracks = tracks[..=cue::hidden_tracks(tracks)].iter().rev();
        let data_track = first_tracks.find(|track| track.mode != Mode::Audio);
        let iso =
            data_track.map(|track| sectors.joined(track.sectors.end, Fit::UserData(track.mode)));
        let sheet = || Bytes::from_memory(cue::sheet(&bin_name, tracks, &points), file.cache());
        Ok(Self {
            disc: Disc::open(on_disc, input)?,
            raw: has_raw.then(|| (bin, sheet())),
            iso: iso.transpose()?,
            bin_name,
        })
    }

    pub fn holds(&self, file: &Bytes) -> Holds {
        let mut raw_files = Vec::new();
        let mut serve = |name, bytes: &Bytes, is_alternative| {
            let stored = bytes.len().min(file.len());
            raw_files.push(RawFile { is_alternative, ..RawFile::new(name, bytes.clone(), stored) });
        };
        if let Some((bin, sheet)) = &self.raw {
            let in_sheet = quotable(&self.bin_name);
            if in_sheet != self.bin_name {
                serve(RawName::Extension("bin"), bin, true);
            }
            serve(RawName::Exact(in_sheet), bin, false);
            serve(RawName::Extension("cue"), sheet, false);
        }
        if let Some(iso) = &self.iso {
            serve(RawName::Extension("iso"), iso, self.raw.is_some());
        }
        Holds::Medium { raw_files, medium: self.disc.medium() }
    }
}

/// All the disc's sectors, as if they were of this mode.
fn stored(
    sectors: &Arc<Sectors>,
    bin: &Bytes,
    has_raw: bool,
    mode: Mode,
) -> Result<stored::Sectors> {
    let whole = stored::Sectors::new(bin.clone(), Shape::WHOLE);
    let user_data = sectors.joined(sectors.count(), Fit::UserData(mode))?;
    Ok(match mode {
        Mode::Audio => whole,
        Mode::Mode1 | Mode::Mode2 if has_raw => whole.with_user_data(user_data),
        _ => stored::Sectors::new(user_data, Shape::USER_DATA),
    })
}

/// How many sectors the drive could not read, that the table of sectors counts as dumped.
pub(super) fn unread_sectors(sectors: &Sectors, index: &Index, tracks: &[Track]) -> u64 {
    let parts = Parts::open(&sectors.file, index);
    let Some(parts) = parts.filter(|parts| parts.prefixes.tell_of_unread_sectors()) else {
        return 0;
    };
    let is_unread = |number: &u64| {
        matches!(parts.prefixes.recipe(sectors.table.slot_of(*number)), Ok(Recipe::LeaveZero))
            && sectors.locate(*number, 1).is_ok_and(|(_, stored)| {
                stored.is_some_and(|stored| stored.size < sector::LEN as u64)
            })
    };
    let with_prefixes =
        tracks.iter().filter(|track| matches!(track.mode, Mode::Mode1 | Mode::Mode2));
    let numbers = with_prefixes.flat_map(|track| track.sectors.clone());
    numbers.take(COUNTED_SECTORS).filter(is_unread).count() as u64
}
