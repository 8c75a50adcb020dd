//! Random discs, written as sheets of every shape.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::{SECTOR, assert_volume, raw, time, volume};
use crate::support::*;

struct Track {
    /// 0 for sound.
    mode: u8,
    start: usize,
    pregap: usize,
    /// Samples, or user data.
    content: Vec<u8>,
}

impl Track {
    fn sectors(&self) -> usize {
        self.content.len() / if self.mode == 0 { SECTOR } else { 2048 }
    }

    /// The last `pregap` sectors of the gap, and the track.
    fn stored(&self, pregap: usize, size: usize) -> Vec<u8> {
        let gap = vec![0; pregap * if self.mode == 0 { SECTOR } else { 2048 }];
        let content = [&gap[..], &self.content].concat();
        if self.mode == 0 || size == 2048 {
            return content;
        }
        let whole = raw(&content, self.start - pregap, self.mode);
        whole.chunks(SECTOR).flat_map(|sector| &sector[SECTOR - size..]).copied().collect()
    }
}

/// One of the tracks holds a volume that was mastered for its place.
fn random_disc(random: &mut Rng) -> Vec<Track> {
    let (count, mut end) = (random.usize(1..6), 0);
    let with_volume = random.usize(..count);
    let track = |index| {
        let pregap = if index == 0 { 0 } else { random.choice([0, 1, 7, 150]).unwrap() };
        let (start, seed, len) = (end + pregap, random.u64(..), random.usize(1..30));
        let (mode, content) = match random.u8(..4) {
            _ if index == with_volume => (random.u8(1..=2), volume("file", start)),
            0 => (random.u8(1..=2), noise(seed, len * 2048)),
            _ => (0, noise(seed, len * SECTOR)),
        };
        let track = Track { mode, start, pregap, content };
        end = start + track.sectors();
        track
    };
    (0..count).map(track).collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Files {
    One,
    /// Each starts with its track's gap.
    ByTrack,
    /// Each ends with the next track's gap.
    FromIndex1,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Gaps {
    Stored,
    Before,
    After,
}

fn write_sheet(
    folder: &Path,
    disc: &[Track],
    files: Files,
    gaps: Gaps,
    random: &mut Rng,
) -> PathBuf {
    let (mut sheet, mut data, mut sector) = (String::new(), Vec::<Vec<u8>>::new(), 0);
    let open_file = |sheet: &mut String, data: &mut Vec<Vec<u8>>, sector: &mut usize| {
        writeln!(sheet, "FILE \"part {}.bin\" BINARY", data.len()).unwrap();
        data.push(Vec::new());
        *sector = 0;
    };
    for (index, track) in disc.iter().enumerate() {
        let size = random.choice([SECTOR, [SECTOR, 2048, 2336][usize::from(track.mode)]]).unwrap();
        let pregap = if gaps == Gaps::Stored { track.pregap } else { 0 };
        let stored = track.stored(pregap, size);
        let (gap, body) = stored.split_at(pregap * size);
        if gaps == Gaps::After && track.pregap > 0 {
            writeln!(sheet, "POSTGAP {}", time(track.pregap)).unwrap();
        }
        let splits_track = files == Files::FromIndex1 && pregap > 0;
        if index == 0 || files != Files::One && !splits_track {
            open_file(&mut sheet, &mut data, &mut sector);
        }
        let kind =
            if track.mode == 0 { "AUDIO".into() } else { format!("MODE{}/{size}", track.mode) };
        writeln!(sheet, "TRACK {:02} {kind}", index + 1).unwrap();
        if gaps == Gaps::Before && track.pregap > 0 {
            writeln!(sheet, "PREGAP {}", time(track.pregap)).unwrap();
        }
        if pregap > 0 {
            writeln!(sheet, "INDEX 00 {}", time(sector)).unwrap();
            data.last_mut().unwrap().extend(gap);
            sector += pregap;
        }
        if splits_track {
            open_file(&mut sheet, &mut data, &mut sector);
        }
        writeln!(sheet, "INDEX 01 {}", time(sector)).unwrap();
        if random.bool() {
            writeln!(sheet, "INDEX 02 {}", time(sector + track.sectors() / 2)).unwrap();
        }
        data.last_mut().unwrap().extend(body);
        sector += track.sectors();
    }
    for (number, data) in data.iter().enumerate() {
        fs::write(folder.join(format!("part {number}.bin")), data).unwrap();
    }
    fs::write(folder.join("a.cue"), sheet).unwrap();
    folder.join("a.cue")
}

#[test]
fn every_shape_of_sheet_gives_the_same_tracks_and_files() {
    for seed in seeds(8) {
        let mut random = Rng::with_seed(seed);
        let disc = random_disc(&mut random);
        for files in [Files::One, Files::ByTrack, Files::FromIndex1] {
            for gaps in [Gaps::Stored, Gaps::Before, Gaps::After] {
                let dir = scratch();
                let sheet = write_sheet(dir.path(), &disc, files, gaps, &mut random);
                println!(
                    "seed {seed}, {files:?}, {gaps:?}:\n{}",
                    fs::read_to_string(&sheet).unwrap()
                );
                assert_disc(&sheet, &disc);
            }
        }
    }
}

fn assert_disc(sheet: &Path, disc: &[Track]) {
    let mount = Mount::new(sheet, "");
    assert_volume(&mount, "file");
    assert!(!mount.log().contains("warning"), "{}", mount.log());
    let (tracks, facts) = (Mount::new(sheet, "view=tracks"), info(sheet));
    assert_eq!(names(&tracks).len(), disc.len());
    for (index, track) in disc.iter().enumerate() {
        let (extension, header) = if track.mode == 0 { ("wav", 44) } else { ("iso", 0) };
        let served = fs::read(tracks.join(format!("{:02}.{extension}", index + 1))).unwrap();
        assert!(served[header..] == track.content, "track {}", index + 1);
        assert_eq!(facts["layers"][0]["tracks"][index]["first_sector"], track.start);
    }
}
