//! Discs with several sessions, and GD-ROMs.

use serde_json::json;

use super::{SECTOR, assert_volume, raw, volume, write_files};
use crate::iso::built;
use crate::support::*;

#[test]
fn the_last_session_is_shown_and_reaches_the_files_of_the_first() {
    let script = "printf old > src/old; genisoimage -quiet -no-pad -R -o 1.iso src
        mkdir more; printf new > more/new; start=$(($(stat -c %s 1.iso) / 2048 + 11400))
        genisoimage -quiet -no-pad -R -C 0,$start -M 1.iso -o 2.iso more";
    let dir = built(|_| {}, script);
    let [first, second] =
        ["1.iso", "2.iso"].map(|name| std::fs::read(dir.path().join(name)).unwrap());
    let start = first.len() / 2048 + 11_400;
    write_files(&dir, &[("1.bin", &raw(&first, 0, 2)), ("2.bin", &raw(&second, start, 2))]);
    let sheet = |kind: &str, extension: &str, remark: &str| {
        let track = |number| {
            format!("FILE {number}.{extension} BINARY\nTRACK 0{number} {kind}\nINDEX 01 00:00:00\n")
        };
        [track(1), remark.into(), track(2)].concat()
    };
    let cue = dir.path().join("a.cue");
    // Raw sectors tell of the session even where the sheet does not.
    for sheet in [sheet("MODE1/2048", "iso", "REM SESSION 02\n"), sheet("MODE2/2352", "bin", "")] {
        std::fs::write(&cue, sheet).unwrap();
        for options in ["", "session=2", &format!("sbsector={start}")] {
            assert_eq!(shell(Mount::new(&cue, options), "cat *"), "newold");
        }
        for options in ["session=1", "sbsector=0"] {
            assert_volume(Mount::new(&cue, options), "old");
        }
        assert_contains(&refusal(&cue, "session=3"), "there is no session 3: the disc has 2");
        let facts = &info(&cue)["layers"][0];
        assert_eq!(
            json!([facts["sessions"], facts["tracks"][1]["first_sector"]]),
            json!([2, start])
        );
    }
    let alone = Mount::new(dir.path().join("2.bin"), "");
    assert_eq!(shell(&alone, "cat new"), "new");
    assert_eio(std::fs::read(alone.join("old")));
    assert_contains(&refusal(dir.path().join("1.iso"), "session=2"), "needs a list of tracks");
}

#[test]
fn a_gd_rom_shows_its_high_density_area() {
    let (dir, sound) = (scratch(), noise(1, 3 * SECTOR));
    let gdi = "3\n1 0 4 2352 low.bin 0\n2 600 0 2352 \"a song.raw\" 0\n3 45000 4 2048 high.iso 0\n";
    let cue = "REM SINGLE-DENSITY AREA\nFILE low.bin BINARY\nTRACK 01 MODE1/2352\nINDEX 01 00:00:00
        FILE \"a song.raw\" BINARY\nTRACK 02 AUDIO\nINDEX 01 00:00:00
        REM HIGH-DENSITY AREA\nFILE high.iso BINARY\nTRACK 03 MODE1/2048\nINDEX 01 00:00:00";
    let (low, high) = (raw(&volume("notice", 0), 0, 1), volume("game", 45_000));
    write_files(&dir, &[("low.bin", &low), ("a song.raw", &sound), ("high.iso", &high)]);
    for (name, sheet) in [("a.gdi", gdi), ("a.cue", cue)] {
        let path = dir.path().join(name);
        std::fs::write(&path, sheet).unwrap();
        assert_volume(Mount::new(&path, ""), "game");
        assert_volume(Mount::new(&path, "session=1"), "notice");
        assert!(
            std::fs::read(Mount::new(&path, "view=tracks").join("02.wav")).unwrap()[44..] == sound
        );
    }
}

#[test]
fn a_volume_that_counts_its_audio_tracks_is_not_called_truncated() {
    let (dir, mut iso) = (scratch(), volume("game", 0));
    let size = (iso.len() / 2048 + 20) as u32;
    iso[16 * 2048 + 80..][..8].copy_from_slice(&[size.to_le_bytes(), size.to_be_bytes()].concat());
    write_files(&dir, &[("1.bin", &raw(&iso, 0, 1)), ("2.bin", &noise(1, 20 * SECTOR))]);
    write_files(&dir, &[("2.mp3", b"ID3"), ("short.bin", &noise(1, 19 * SECTOR))]);
    for (file, is_truncated) in [("2.bin BINARY", false), ("2.mp3 MP3", false), ("short.bin", true)]
    {
        let sheet = format!(
            "FILE 1.bin BINARY\nTRACK 01 MODE1/2352\nINDEX 01 00:00:00
            FILE {file}\nTRACK 02 AUDIO\nINDEX 01 00:00:00"
        );
        write_files(&dir, &[("a.cue", sheet.as_bytes())]);
        let mount = Mount::new(dir.path().join("a.cue"), "");
        assert_volume(&mount, "game");
        assert_eq!(mount.log().contains("truncated"), is_truncated, "{file}");
    }
}
