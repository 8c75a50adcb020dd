//! Each limit of the sheets and of the containers of discs, passed.

use std::fs;
use std::path::Path;

use crate::cd::write_files;
use crate::chd::writer::{Chd, HUNK, Hunk};
use crate::support::*;

/// Reads all of the image `a` with its memory and processor time capped.
#[track_caller]
fn assert_over_limit(folder: impl AsRef<Path>, limit: &str) {
    let script = "ulimit -d 262144 -t 20; $ZIMG verify -o threads=1 a 2>&1 || echo status $?";
    let said = shell(folder, script);
    assert_contains(&said, &format!("over the limit of {limit}"));
    assert!(said.ends_with("status 2\n"), "{said}");
}

#[test]
fn a_header_may_not_ask_for_too_much() {
    let dir = scratch();
    let sound = |name| fs::read(fixture(name, &dir)).unwrap();
    let (chd, cso) = (sound("chd/dvd-zlib-self.chd"), sound("cso/v1.cso"));
    let map_at = u64::from_be_bytes(chd[40..48].try_into().unwrap());
    for (image, at, limit) in [
        (&chd, 32, "67108864 hunks"),
        (&chd, 56, "16777216 bytes in a CHD hunk"),
        (&chd, map_at, "268435456 bytes in a CHD's compressed map"),
        (&cso, 16, "16777216 bytes in a CSO"),
    ] {
        write_files(&dir, &[("a", image)]);
        patch(dir.path().join("a"), at, if *image == cso { &[0, 0, 0, 0x40] } else { &[0x40] });
        assert_over_limit(&dir, limit);
    }
}

#[test]
fn the_chains_of_a_chd_end() {
    let (dir, medium) = (scratch(), vec![1; 300 * HUNK]);
    let chd = |metadata| {
        let hunks = [Hunk::Stored].into_iter().chain((0..299).map(Hunk::Copy)).collect();
        Chd { version: 4, medium: &medium, hunks, metadata, parent: None }.write()
    };
    let track = |number| ("CHTR", format!("TRACK:{number} TYPE:AUDIO SUBTYPE:NONE FRAMES:1"));
    for (metadata, limit) in [
        (vec![], "64 copies of copies"),
        (vec![("TEXT", String::new()); 1025], "1024 entries in a CHD's metadata"),
        ((1..=100).map(track).collect(), "99 tracks"),
    ] {
        write_files(&dir, &[("a", &chd(metadata))]);
        assert_over_limit(&dir, limit);
    }
}

#[test]
fn a_loop_of_chd_parents_ends() {
    let (dir, one, other) = (scratch(), [1; HUNK], [2; HUNK]);
    let chd = |medium, parent| {
        Chd { version: 4, medium, hunks: vec![Hunk::Parent(0)], parent, ..Chd::default() }.write()
    };
    let (first, second) = (chd(&one, Some(&other)), chd(&other, Some(&one)));
    write_files(&dir, &[("a", &first), ("a.chd", &first), ("b.chd", &second)]);
    assert_over_limit(&dir, "16 ancestors");
}

#[test]
fn a_sheet_may_not_name_files_without_end() {
    let dir = scratch();
    let sheet = "FILE b BINARY\n".repeat(30_000) + "TRACK 01 AUDIO\nINDEX 01 00:00:00";
    write_files(&dir, &[("a", sheet.as_bytes()), ("b", &[0; 2352])]);
    assert_over_limit(&dir, "255 tracks or files");
}

#[test]
fn an_ecm_file_may_not_have_spans_or_records_without_end() {
    let dir = scratch();
    // One record of 2²⁴ sectors, in a file that is a hole.
    write_files(&dir, &[("a", b"ECM\0\xFD\xFF\xFF\x1F")]);
    shell(&dir, "truncate -s 40G a");
    assert_over_limit(&dir, "262144 spans");
    write_files(&dir, &[("a", b"ECM\0")]);
    shell(&dir, "truncate -s 40G a");
    assert_over_limit(&dir, "16777216 records");
}
