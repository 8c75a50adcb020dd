//! A CD, served as raw sectors with a cue sheet, and as the user data of its first track.

mod cue;
mod parts;
mod raw;
mod sector;

use std::ffi::OsStr;
use std::sync::Arc;

use super::index::Index;
use super::sectors::{Fit, Sectors};
use super::tracks::{self, Mode, Track};
use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::layer::{Holds, RawFile, RawName};
use parts::Parts;
pub(super) use sector::USER_DATA;

pub(super) fn holds(
    sectors: &Arc<Sectors>,
    index: &Index,
    tracks: Vec<Track>,
    bin_name: &OsStr,
) -> Result<Holds> {
    let file = &sectors.file;
    let mut raw_files = Vec::new();
    let mut serve = |extension, bytes: Bytes| {
        let stored = bytes.len().min(file.len());
        raw_files.push(RawFile::new(RawName::Extension(extension), bytes, stored));
    };

    let data_track = tracks.first().filter(|track| track.mode != Mode::Audio);
    let medium =
        data_track.map(|track| sectors.joined(track.sectors.end, Fit::UserData(track.mode)));
    let medium = medium.transpose()?;

    let parts = Parts::open(file, index);
    if parts.is_some() || tracks.iter().all(|track| track.mode == Mode::Audio) {
        let points = tracks::read_points(file, index).unwrap_or_else(|error| {
            tracing::warn!("the cue sheet goes without the exact index points: {error}");
            Default::default()
        });
        let sheet = cue::sheet(bin_name, &tracks, &points);
        serve("bin", raw::open(sectors, tracks, parts)?);
        serve("cue", Bytes::from_memory(sheet, file.cache()));
    }
    if let Some(medium) = &medium {
        serve("iso", medium.clone());
    }
    Ok(Holds::Medium { raw_files, medium })
}

/// Where the user data is in a sector of which `stored_len` bytes are stored. `byte_at` reads one.
pub(super) fn user_data_start(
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
