//! The index points of the tracks, and the cue sheet that states them.

use std::collections::BTreeMap;
use std::ffi::OsStr;

use super::super::tracks::Track;
use crate::formats::cd::sector;
use crate::formats::cd::sheet::write::CueSheet;

const FLAGS: [(u8, &str); 3] = [(0x1, "PRE"), (0x2, "DCP"), (0x8, "4CH")];

/// The most tracks, and index points in a track, that a CD can have.
const HIGHEST_NUMBER: u16 = 99;

/// The sector of each index of a track. There is always an index 1.
pub(super) type Points = BTreeMap<u16, u64>;

/// The points of each track. `exact` has those that the image states, by track and index.
pub(super) fn index_points(tracks: &[Track], exact: &BTreeMap<(u16, u16), u64>) -> Vec<Points> {
    let hidden = hidden_tracks(tracks);
    let points = |(position, track): (usize, &Track)| {
        // The first track's pregap lies before sector 0, or is a track of its own.
        let (start, pregap) =
            (track.sectors.start, if position <= hidden { 0 } else { track.pregap });
        let index_0 = if position == hidden { tracks[0].sectors.start } else { start };
        let mut points = Points::from([(0, index_0), (1, start.saturating_add(pregap))]);
        let number = track.number.into();
        let exact = exact.range((number, 0)..=(number, HIGHEST_NUMBER));
        points.extend(exact.map(|((_, index), sector)| (*index, *sector)));
        if points[&0] >= points[&1] {
            points.remove(&0);
        }
        points
    };
    tracks.iter().enumerate().map(points).collect()
}

/// What is hidden before track 1 is a track 0 here. To a sheet it is the pregap of track 1.
pub(super) fn hidden_tracks(tracks: &[Track]) -> usize {
    usize::from(tracks.len() > 1 && tracks[0].number == 0)
}

pub(super) fn sheet(bin_name: &OsStr, tracks: &[Track], points: &[Points]) -> Vec<u8> {
    let hidden = hidden_tracks(tracks);
    let has_sessions = tracks[hidden..].windows(2).any(|pair| pair[0].session != pair[1].session);
    let (mut sheet, mut session) = (CueSheet::default(), None);
    for (track, points) in tracks.iter().zip(points).skip(hidden).take(HIGHEST_NUMBER.into()) {
        if has_sessions && session.replace(track.session) != Some(track.session) {
            sheet.session(track.session);
        }
        sheet.track(track.number, track.disc_mode(), sector::LEN);
        let flags = FLAGS.iter().filter(|(bit, _)| track.control & bit != 0);
        let flags = Vec::from_iter(flags.map(|(_, name)| *name));
        if !flags.is_empty() {
            sheet.line("FLAGS", &flags.join(" "));
        }
        track.isrc.iter().for_each(|isrc| sheet.line("ISRC", isrc));
        points.iter().for_each(|(index, sector)| sheet.index(*index, *sector));
    }
    sheet.finish(bin_name)
}
