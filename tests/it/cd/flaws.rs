//! Sheets as people have them, and sheets that are wrong.

use std::fs;

use super::{SECTOR, assert_volume, raw, volume, write_files};
use crate::support::*;

const TRACK: &str = "  TRACK 01 MODE1/2352\n    INDEX 01 00:00:00\n";

#[test]
fn a_sheet_is_read_however_it_was_saved() {
    let (dir, clean) = (scratch(), format!("REM x\nFILE \"a b.bin\" BINARY\n{TRACK}"));
    write_files(&dir, &[("a b.bin", &raw(&volume("game", 0), 0, 1))]);
    let wide = |bytes: fn(u16) -> [u8; 2]| clean.encode_utf16().flat_map(bytes);
    let spellings: [Vec<u8>; 9] = [
        format!("\u{FEFF}{}\x1A", clean.replace('\n', "\r\n")).into(),
        clean.replace('\n', "\r").into(),
        clean.replace('"', "").replace("\n ", "\n\t").into(),
        clean.to_lowercase().into(),
        clean.replace(' ', "\u{A0}").into(),
        clean.replacen('"', "“", 1).replace('"', "”").into(),
        clean.replace("2352", "2048").into(),
        [0xFF, 0xFE].into_iter().chain(wide(u16::to_le_bytes)).collect(),
        wide(u16::to_be_bytes).collect(),
    ];
    for sheet in spellings {
        write_files(&dir, &[("sheet.cue", &sheet)]);
        assert_volume(Mount::new(dir.path().join("sheet.cue"), ""), "game");
    }
}

#[test]
fn a_file_is_found_under_the_name_that_it_has_come_to_have() {
    let disc = raw(&volume("game", 0), 0, 1);
    let names: [(&[u8], &str); 6] = [
        (b"CD\\GAME.BIN", "cd/game.bin"),
        (b"C:\\CD\\GAME.BIN", "Game.bin"),
        (b"\xC8\xE3\xF0\xE0.bin", "Игра.bin"),
        (b"\x83\x5C.bin", "ソ.bin"),
        ("é.bin".as_bytes(), "e\u{301}.bin"),
        (b"OLD.BIN", "sheet.bin"),
    ];
    for (in_sheet, on_host) in names {
        let (dir, sheet) = (scratch(), [b"FILE \"", in_sheet, b"\" BINARY\n", TRACK.as_bytes()]);
        fs::create_dir(dir.path().join("cd")).unwrap();
        write_files(&dir, &[(on_host, &disc), ("sheet.cue", &sheet.concat())]);
        assert_volume(Mount::new(dir.path().join("sheet.cue"), ""), "game");
    }
}

#[test]
fn a_flaw_after_the_data_track_names_its_line_and_leaves_the_files() {
    let (dir, disc) = (scratch(), raw(&volume("game", 0), 0, 1));
    write_files(&dir, &[("a.bin", &disc), ("b.bin", &[0; 9 * SECTOR]), ("odd.bin", &[0; 3000])]);
    for (file, rest, complaint) in [
        ("b", "TRACK 01 AUDIO\nINDEX 01 00:00:00", "line 5: track 1 comes after track 1"),
        ("b", "TRACK 02 AUDIO\nINDEX 01 00:00:09", "line 6: the index lies past the end of b.bin"),
        (
            "b",
            "TRACK 02 AUDIO\nINDEX 00 00:00:05\nINDEX 01 00:00:02",
            "line 7: the index lies before",
        ),
        ("b", "TRACK 02 AUDIO\nINDEX 00 00:00:00", "line 5: track 2 has no INDEX 01"),
        ("b", "TRACK 02 AUDIO\nINDEX 01 00:00", "line 6 is not a valid INDEX line"),
        ("b", "TRACK two AUDIO", "line 5 is not a valid TRACK line"),
        (
            "odd",
            "TRACK 02 AUDIO\nINDEX 01 00:00:00",
            "line 4: odd.bin is no whole number of sectors",
        ),
    ] {
        let cue = dir.path().join("a.cue");
        fs::write(&cue, format!("FILE a.bin BINARY\n{TRACK}FILE {file}.bin BINARY\n{rest}"))
            .unwrap();
        assert_contains(&refusal(&cue, "view=tracks"), complaint);
        assert_contains(&run_failing(zimg().arg("verify").arg(&cue), 2), complaint);
        let mount = Mount::new(&cue, "");
        assert_volume(&mount, "game");
        assert_contains(&mount.log(), complaint);
    }
}

#[test]
fn what_cannot_be_mounted_is_named() {
    let dir = scratch();
    write_files(&dir, &[("a.bin", &[0; SECTOR])]);
    let nero = [&[0; 400_000][..], b"NER5\0\0\0\0\0\0\0\0"].concat();
    let cases: [(&[u8], &str); 8] = [
        (b"FILE a.bin BINARY\nTRACK 01 MO\0DE1/2352\n", "line 2 of the sheet has a NUL"),
        (b"FILE a.bin BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00", "view=tracks shows its audio"),
        (
            b"FILE b.bin BINARY\nTRACK 01 MODE1/2352\nINDEX 01 00:00:00",
            "b.bin, which is not beside",
        ),
        (b"CD_ROM\nTRACK MODE1\nDATAFILE \"a.bin\" 00:00:01\n", "cdrdao"),
        (b"[CloneCD]\nVersion=3\n", "mount the .img beside it"),
        (b"MEDIA DESCRIPTOR\x01\x03\0", "Alcohol"),
        (&[&[0; 1024][..], b"BD", &[0; 1024]].concat(), "classic HFS"),
        (&nero, "Nero"),
    ];
    for (image, complaint) in cases {
        let name = if image.starts_with(b"FILE") { "b.cue" } else { "image" };
        write_files(&dir, &[(name, image)]);
        assert_contains(&refusal(dir.path().join(name), ""), complaint);
    }
}
