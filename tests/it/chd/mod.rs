//! CHD, against chdman. Version 0.251 spoils the map of a file with few hunks, so theirs are small.

pub mod writer;

use std::fs;
use std::path::Path;

use fastrand::Rng;

use crate::cd::{SECTOR, assert_volume, raw, volume, write_files};
use crate::support::*;
use writer::{Chd, HUNK, Hunk};

#[test]
fn fixtures_give_what_chdman_was_given() {
    let dir = scratch();
    for (sum, name) in fixture_sums("chd") {
        let stem = if name.starts_with("gd-rom") { "gd-rom" } else { &name[..name.len() - 4] };
        let mount = Mount::new(fixture(&format!("chd/{stem}.chd"), &dir), "view=raw");
        assert_eq!(sha256(fs::read(mount.join(&name)).unwrap()), sum, "{name}");
    }
}

fn data_sha1(folder: impl AsRef<Path>, image: &str) -> String {
    shell(folder, &format!("chdman info -i {image} | grep 'Data SHA1'"))
}

#[test]
fn the_cue_sheet_has_every_gap_and_chdman_makes_the_same_disc_of_it() {
    let dir = scratch();
    for (name, tracks) in [
        (
            "cd-default-mixed",
            "01 MODE1/2352 INDEX 01 00:00:00; 02 AUDIO PREGAP 00:02:00 INDEX 01 00:00:52; \
            03 AUDIO INDEX 00 00:00:73 INDEX 01 00:01:03; \
            04 AUDIO INDEX 00 00:01:16 INDEX 01 00:01:18 POSTGAP 00:01:00",
        ),
        (
            "cd-cdzs-redump",
            "01 MODE2/2352 INDEX 01 00:00:00; 02 AUDIO INDEX 00 00:00:52 INDEX 01 00:00:54; \
            03 AUDIO INDEX 00 00:00:59 INDEX 01 00:00:62",
        ),
        (
            "cd-cdfl-audio-only",
            "01 AUDIO INDEX 00 00:00:00 INDEX 01 00:00:06; 02 AUDIO INDEX 01 00:00:23; \
            03 AUDIO PREGAP 00:00:10 INDEX 01 00:00:40",
        ),
        (
            "cd-mode1-2048-and-audio",
            "01 MODE1/2048 INDEX 01 00:00:00; 02 AUDIO PREGAP 00:02:00 INDEX 01 00:00:52",
        ),
    ] {
        let image = fixture(&format!("chd/{name}.chd"), &dir);
        let mount = Mount::new(&image, "");
        let cue = mount.join(format!("{name}.cue"));
        let words =
            Vec::from_iter(fs::read_to_string(&cue).unwrap().split_whitespace().map(String::from));
        let tracks = tracks.replace(';', " TRACK");
        assert_eq!(words.join(" "), format!("FILE \"{name}.bin\" BINARY TRACK {tracks}"));

        shell(
            &dir,
            &format!("chdman createcd -f -np 1 -hs 2448 -i {} -o again.chd", cue.display()),
        );
        let stated = &info(&image)["layers"][0]["data_sha1"];
        assert_contains(&data_sha1(&dir, "again.chd"), stated.as_str().unwrap());
        let [of_image, of_sheet] = [&image, &cue].map(|path| Mount::new(path, "view=tracks"));
        assert_same_tree(of_sheet, of_image, Compare::Contents);
    }
}

#[test]
fn a_name_cannot_break_out_of_the_sheet_that_has_it() {
    let dir = scratch();
    for (source, sheet, line) in [
        ("cd-default-mixed", "cue", "FILE \"a'_FILE 'b.bin\" BINARY\n"),
        ("gd-rom", "gdi", "3\n1 0 4 2352 \"a'_FILE 'b01.bin\" 0\n"),
    ] {
        let image = dir.path().join("a\"\nFILE \"b.chd");
        fs::rename(fixture(&format!("chd/{source}.chd"), &dir), &image).unwrap();
        let mount = Mount::new(&image, "");
        let sheet = mount.join(format!("a\"\nFILE \"b.{sheet}"));
        let text = fs::read_to_string(&sheet).unwrap();
        assert!(text.starts_with(line), "{text}");
        let [of_image, of_sheet] = [&image, &sheet].map(|path| Mount::new(path, "view=tracks"));
        assert_same_tree(of_sheet, of_image, Compare::Contents);
    }
}

#[test]
fn a_data_track_after_sound_is_at_its_true_address() {
    let dir = scratch();
    let sheet = "FILE \"a.bin\" BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00
        TRACK 02 MODE2/2352\nINDEX 01 00:00:07\n";
    let disc = [noise(1, 7 * SECTOR), raw(&volume("extra", 11_407), 11_407, 2)].concat();
    write_files(&dir, &[("a.bin", &disc), ("a.cue", sheet.as_bytes())]);
    shell(&dir, "chdman createcd -np 1 -hs 2448 -i a.cue -o a.chd");
    let mount = Mount::new(dir.path().join("a.chd"), "");
    assert_eq!(names(&mount), ["a.bin", "a.cue", "contents"]);
    assert!(fs::read(mount.join("a.bin")).unwrap() == disc);
    assert_volume(mount.join("contents"), "extra");
}

#[test]
fn hunks_that_were_never_written_are_holes() {
    let dir = scratch();
    let sheet = b"FILE \"a.bin\" BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n";
    let sound = [vec![0; 80 * SECTOR], noise(1, 8 * SECTOR)].concat();
    write_files(&dir, &[("a.bin", &sound), ("a.cue", sheet)]);
    shell(&dir, "chdman createcd -np 1 -c none -i a.cue -o a.chd");
    let mount = Mount::new(dir.path().join("a.chd"), "");
    let bin = fs::File::open(mount.join("a.bin")).unwrap();
    assert_eq!(rustix::fs::seek(&bin, rustix::fs::SeekFrom::Data(0)), Ok(80 * SECTOR as u64));
    assert!(fs::read(mount.join("a.bin")).unwrap() == sound);
}

#[test]
fn random_media_survive_any_codecs_and_a_parent() {
    for seed in seeds(6) {
        let (dir, mut random) = (scratch(), Rng::with_seed(seed));
        let mut parent = [prose(seed, 150_000), random_contents(&mut random, &[])].concat();
        parent.resize(parent.len().next_multiple_of(512), 0);
        let mut child = parent.clone();
        child.rotate_left(512 * random.usize(..4));
        child[random.usize(..20_000)..][..9000].copy_from_slice(&prose(seed + 1, 9000));
        write_files(&dir, &[("parent", &parent), ("child", &child)]);
        let codecs =
            ["none", "zlib", "lzma", "huff", "flac", "huff,flac,lzma,zlib"][seed as usize % 6];
        let make = format!("chdman createraw -np 1 -us 512 -hs {}", 512 * random.usize(1..8));
        shell(
            &dir,
            &format!(
                "{make} -i parent -o parent.chd; {make} -c {codecs} -i child -o alone.chd
                {make} -c {codecs} -i child -op parent.chd -o child.chd"
            ),
        );
        for name in ["alone", "child"] {
            let image = dir.path().join(format!("{name}.chd"));
            let served = fs::read(Mount::new(&image, "").join(format!("{name}.img"))).unwrap();
            assert!(served == child, "seed {seed}, {name}");
            let said = run(zimg().arg("verify").arg(&image));
            assert_contains(
                &said,
                if codecs == "none" { "readable:" } else { "ok: CHD data SHA-1" },
            );
        }
    }
}

#[test]
fn old_versions_read_as_chdman_reads_them_and_ask_for_their_parent() {
    let base = [noise(1, HUNK), noise(2, HUNK)].concat();
    let (text, pattern) = (prose(3, HUNK), b"12345678".repeat(HUNK / 8));
    let medium = [&text[..], &base[HUNK..], &pattern, &text, &noise(4, HUNK)].concat();
    for version in [3, 4] {
        let (dir, hunks) = (scratch(), vec![Hunk::Stored, Hunk::Stored]);
        let parent = Chd { version, medium: &base, hunks, ..Chd::default() }.write();
        let hunks =
            vec![Hunk::Deflated, Hunk::Parent(1), Hunk::Pattern, Hunk::Copy(0), Hunk::Stored];
        let child = Chd { version, medium: &medium, hunks, parent: Some(&base), ..Chd::default() };
        write_files(&dir, &[("a.chd", &child.write()), ("elsewhere", &parent)]);
        shell(&dir, "chdman extractraw -i a.chd -ip elsewhere -o a.raw");
        assert!(fs::read(dir.path().join("a.raw")).unwrap() == medium);

        let (image, named) = (dir.path().join("a.chd"), dir.path().join("elsewhere"));
        let complaint = refusal(&image, "");
        assert_contains(&complaint, info(&named)["layers"][0]["sha1"].as_str().unwrap());
        assert_contains(&complaint, "parent=PATH");
        assert_contains(
            &refusal(&image, &format!("parent={}", sample().display())),
            "is not the parent",
        );
        let mount = Mount::new(&image, &format!("parent={}", named.display()));
        assert!(fs::read(mount.join("a.img")).unwrap() == medium);
        write_files(&dir, &[("B.CHD", &parent)]);
        assert_contains(&run(zimg().arg("verify").arg(&image)), "verified:");
    }
}

#[test]
fn damage_fails_only_its_hunk_and_verify_tests_the_sums() {
    let (dir, medium) = (scratch(), noise(1, 64 * HUNK));
    write_files(&dir, &[("a.raw", &medium)]);
    shell(&dir, "chdman createhd -np 1 -chs 8,4,16 -i a.raw -o sound.chd");
    let damaged = |at: u64| {
        let image = dir.path().join("a.chd");
        fs::copy(dir.path().join("sound.chd"), &image).unwrap();
        patch(&image, at, &[!read_at(&image, at, 1).unwrap()[0]]);
        image
    };
    let place = |bytes: &[u8]| position(dir.path().join("sound.chd"), bytes);
    let mount = Mount::new(damaged(place(&medium[40 * HUNK..][..16])), "");
    assert_eio(read_at(mount.join("a.img"), 40 * HUNK as u64, 1));
    mount.expect_log("fails its CRC");
    for hunk in [39, 41] {
        let served = read_at(mount.join("a.img"), (hunk * HUNK) as u64, HUNK).unwrap();
        assert!(served == medium[hunk * HUNK..][..HUNK]);
    }
    drop(mount);
    for (at, subject) in [(64, "CHD data SHA-1"), (place(b"CYLS"), "CHD metadata SHA-1")] {
        assert_contains(&run_failing(zimg().arg("verify").arg(damaged(at)), 2), subject);
    }
    let len = dir.path().join("sound.chd").metadata().unwrap().len();
    assert_contains(&refusal(damaged(len - 9), ""), "map: it fails its CRC");
    assert_contains(&refusal(damaged(16), ""), "the codec");
    shell(&dir, "truncate -s -9 sound.chd");
    assert_contains(&refusal(dir.path().join("sound.chd"), ""), "truncated");
}
