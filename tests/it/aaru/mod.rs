//! AaruFormat. No real writer is packaged, so the images come from [`writer`] and from the fixtures.

mod cd;
mod damage;
mod disks;
pub mod writer;

use std::path::{Path, PathBuf};

use crate::support::*;

fn save(folder: impl AsRef<Path>, image: &[u8]) -> PathBuf {
    let path = folder.as_ref().join("medium.aaruf");
    std::fs::write(&path, image).unwrap();
    path
}

#[test]
fn fixtures_give_the_sectors_that_their_writer_was_given() {
    let folder = scratch();
    for (sum, name) in &fixture_sums("aaru") {
        let extension = if name.contains("dic") { "dicf" } else { "aaruf" };
        let image = Path::new("aaru").join(name).with_extension(extension);
        let image = fixture(image.to_str().unwrap(), &folder);
        assert_eq!(
            sha256(std::fs::read(Mount::new(&image, "").join(name)).unwrap()),
            *sum,
            "{name}"
        );
        let faults = zimg().arg("verify").arg(image).output().unwrap().stderr;
        let faults = String::from_utf8(faults).unwrap();
        match name.split_once('.').unwrap().0 {
            "dic45-cd-short-flac" => assert_contains(&faults, "its writer lost"),
            // These were given sectors with a wrong EDC, to be stored as they are.
            "v1-cd-mode2-flac" | "v1-dicm-mode2" | "v2-cd-mode1" | "v2-cd-mode2" => {
                assert!(faults.lines().all(|line| line.contains("EDC")), "{faults}")
            }
            _ => assert_eq!(faults, "", "{name}"),
        }
    }
}

#[test]
fn an_enhanced_cd_shows_its_data_session_and_its_tracks() {
    let folder = scratch();
    let image = fixture("aaru/aaru53-cd-extra.aaruf", &folder);
    let read_me = std::fs::read(Mount::new(&image, "").join("contents/ReadMe.txt")).unwrap();
    assert_eq!(sha256(read_me), "e805bc6616409c8f6817384ee5b8bc573e4baffd94a46feab57bcb06d6fa7d25");
    assert_eq!(names(Mount::new(&image, "view=tracks")), ["01.wav", "02.iso"]);
    assert_contains(&refusal(&image, "session=1"), "session 1 has no data track");
}

#[test]
fn sectors_that_the_drive_could_not_read_are_counted() {
    let folder = scratch();
    let facts = &info(fixture("aaru/aaru53-cd-mode2-unread.aaruf", &folder))["layers"][0];
    assert_eq!(facts["sectors_not_dumped"], facts["tracks"][1]["sectors"], "{facts}");
    assert!(facts["sectors_not_dumped"].as_u64().unwrap() > 0);
}
