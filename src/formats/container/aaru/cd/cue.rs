//! The cue sheet that describes the raw sectors.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::super::tracks::{Mode, Track};
use super::sector;

const FLAGS: [(u8, &str); 3] = [(0x1, "PRE"), (0x2, "DCP"), (0x8, "4CH")];

/// The most tracks, and index points in a track, that a CD can have.
const HIGHEST_NUMBER: u16 = 99;

/// `points` are the exact index points, where the image has them, by track and index.
pub(super) fn sheet(
    bin_name: &OsStr,
    tracks: &[Track],
    points: &BTreeMap<(u16, u16), u64>,
) -> Vec<u8> {
    let has_sessions = tracks.windows(2).any(|pair| pair[0].session != pair[1].session);
    let (mut lines, mut session) = (Vec::new(), None);
    for (position, track) in tracks.iter().enumerate().take(usize::from(HIGHEST_NUMBER) + 1) {
        if has_sessions && session.replace(track.session) != Some(track.session) {
            lines.push(format!("  REM SESSION {:02}", track.session));
        }
        let mode = match track.mode {
            Mode::Audio => "AUDIO",
            Mode::Plain | Mode::Mode1 => "MODE1/2352",
            Mode::Mode2 => "MODE2/2352",
        };
        lines.push(format!("  TRACK {:02} {mode}", track.number));
        let flags = FLAGS.iter().filter(|(bit, _)| track.control & bit != 0);
        let flags = Vec::from_iter(flags.map(|(_, name)| *name));
        if !flags.is_empty() {
            lines.push(format!("    FLAGS {}", flags.join(" ")));
        }
        lines.extend(track.isrc.iter().map(|isrc| format!("    ISRC {isrc}")));
        for (index, number) in index_points(track, position == 0, points) {
            let [minute, second, frame] = sector::time(number);
            lines.push(format!("    INDEX {index:02} {minute:02}:{second:02}:{frame:02}"));
        }
    }
    [b"FILE \"", bin_name.as_bytes(), b"\" BINARY\n", lines.join("\n").as_bytes(), b"\n"].concat()
}

fn index_points(
    track: &Track,
    is_first: bool,
    exact: &BTreeMap<(u16, u16), u64>,
) -> BTreeMap<u16, u64> {
    // The first track's pregap lies before sector 0.
    let (start, pregap) = (track.sectors.start, if is_first { 0 } else { track.pregap });
    let mut points = BTreeMap::from([(0, start), (1, start + pregap)]);
    let number = track.number.into();
    let exact = exact.range((number, 0)..=(number, HIGHEST_NUMBER));
    points.extend(exact.map(|((_, index), sector)| (*index, *sector)));
    if points[&0] >= points[&1] {
        points.remove(&0);
    }
    points
}
