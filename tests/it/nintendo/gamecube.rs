//! GameCube discs, and what the containers do alike for both consoles.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::{assert_same_bytes, with_dolphin};
use crate::support::*;

/// Has Dolphin compose `cube.iso` from the tree in `src`.
fn compose(dir: &Path) {
    fixture("nintendo/gamecube.iso", dir);
    shell(dir, "wit extract --pmode none gamecube.iso src && rm -r src/files");
    write_plain_tree(&dir.join("src/files"));
    with_dolphin(dir, "dolphin convert -f iso -i src/sys/main.dol -o cube.iso");
}

#[test]
fn the_tree_equals_its_source_and_what_wit_extracts() {
    let dir = scratch();
    compose(dir.path());
    shell(&dir, "wit extract --pmode none cube.iso wit");
    let mount = Mount::new(dir.path().join("cube.iso"), "");
    assert_eq!(names(&mount), ["files", "sys"]);
    assert_same_tree(dir.path().join("src/files"), mount.join("files"), Compare::Contents);
    assert_same_tree(dir.path().join("wit/sys"), mount.join("sys"), Compare::Contents);
}

#[test]
fn names_are_shift_jis_and_info_describes_the_game() {
    let dir = scratch();
    let image = fixture("wdf/v2-aligned.wdf", &dir);
    let mount = Mount::new(&image, "view=contents");
    assert_eq!(names(mount.join("files")), ["ascii.txt", "ソフト", "テスト表.txt"]);
    assert_eq!(names(mount.join("files/ソフト")), ["音楽", "ｶﾀｶﾅ.bin"]);
    let disc = &info(&image)["layers"][1];
    let facts = ["format", "id", "title", "region"].map(|key| &disc[key]);
    assert_eq!(facts, ["gamecube", "GZZJ99", "zimg test disc", "NTSC-J"]);
}

#[test]
fn lossless_containers_give_the_source() {
    let dir = scratch();
    compose(dir.path());
    with_dolphin(
        &dir,
        "mkdir packed
        wit copy --raw --gcz cube.iso wit.gcz; cp cube.iso even.iso
        truncate -s +1000 cube.iso
        dolphin convert -f gcz -b 65536 -i cube.iso -o packed/dolphin.gcz
        dolphin convert -f wia -b 2097152 -c lzma -l 1 -i cube.iso -o packed/dolphin.wia
        dolphin convert -f rvz -b 32768 -c zstd -l 3 -i cube.iso -o packed/dolphin.rvz",
    );
    let mount = Mount::new(dir.path().join("wit.gcz"), "");
    assert_same_bytes(mount.join("wit.iso"), dir.path().join("even.iso"));
    for name in names(dir.path().join("packed")) {
        if cfg!(feature = "nod") || !name.ends_with("rvz") {
            let mount = Mount::new(dir.path().join("packed").join(name), "view=raw");
            assert_same_bytes(mount.join("dolphin.iso"), dir.path().join("cube.iso"));
        }
    }
}

#[cfg(feature = "nod")]
#[test]
fn rvz_junk_is_what_dolphin_generates() {
    let dir = scratch();
    let mount = Mount::new(fixture("nintendo/junk.rvz", &dir), "");
    with_dolphin(&dir, "dolphin convert -f iso -i junk.rvz -o junk.iso");
    assert_same_bytes(mount.join("junk.iso"), dir.path().join("junk.iso"));
}

#[test]
fn ciso_and_wbfs_give_a_whole_disc() {
    let dir = scratch();
    let source = std::fs::read(fixture("nintendo/gamecube.iso", &dir)).unwrap();
    for name in ["nintendo/gamecube.ciso", "nintendo/gamecube.wbfs"] {
        let mount = Mount::new(fixture(name, &dir), "");
        let iso = mount.join("gamecube.iso");
        assert_eq!(iso.metadata().unwrap().len(), 1_459_978_240);
        assert!(iso.metadata().unwrap().blocks() <= 4096);
        assert!(read_at(&iso, 0, source.len()).unwrap() == source);
        assert_eq!(read_at(&iso, 1_459_978_236, 4).unwrap(), [0; 4]);
    }
}

#[test]
fn containers_may_be_split_but_not_truncated() {
    let dir = scratch();
    let source = std::fs::read(fixture("nintendo/gamecube.iso", &dir)).unwrap();
    for (extension, second) in
        [("ciso", "ciso.1"), ("gcz", "gcz.1"), ("wia", "wia.1"), ("wbfs", "wbf1")]
    {
        let image = fixture(&format!("nintendo/gamecube.{extension}"), &dir);
        let whole = std::fs::read(&image).unwrap();
        let (start, rest) = whole.split_at(whole.len() - 100);
        std::fs::write(&image, start).unwrap();
        assert_contains(&refusal(&image, ""), &format!("there is no gamecube.{second}"));
        let second = image.with_extension(second);
        std::fs::write(&second, rest).unwrap();
        let mount = Mount::new(&image, "");
        assert!(read_at(mount.join("gamecube.iso"), 0, source.len()).unwrap() == source);
        assert_contains(&refusal(second, ""), &format!("name the first, gamecube.{extension}"));
    }
}

#[test]
fn refuses_bad_container_headers() {
    let dir = scratch();
    for (extension, at, bytes, wanted) in [
        ("ciso", 4, &[24, 0, 0, 0][..], "CSO header"),
        ("ciso", 9, &[2], "corrupt CISO block map"),
        ("gcz", 24, &[0; 4], "corrupt GCZ header"),
        ("gcz", 24, &[0xFF; 4], "over the limit"),
        ("wbfs", 9, &[64], "corrupt WBFS header"),
        ("wbfs", 13, &[1], "holds 2 discs"),
        ("wia", 0x24, &[1], "corrupt header"),
        ("wia", 0x60, &[1], "corrupt second header"),
    ] {
        let image = fixture(&format!("nintendo/gamecube.{extension}"), &dir);
        patch(&image, at, bytes);
        assert_contains(&refusal(&image, ""), wanted);
    }
}

/// The sizes are hostile and the hashes over them right, as an attacker would have them.
#[test]
fn a_wia_cannot_ask_for_unbounded_memory() {
    use sha1::{Digest, Sha1};
    let dir = scratch();
    let (chunk_size, regions, chunks, chunks_len) = (0x54, 0xFC, 0x10C, 0x118);
    for at in [chunk_size, regions, chunks, chunks_len] {
        let image = fixture("nintendo/gamecube.wia", &dir);
        patch(&image, at, &[0xF0, 0, 0, 0]);
        patch(&image, 0x10, &Sha1::digest(read_at(&image, 0x48, 0xDC).unwrap()));
        patch(&image, 0x34, &Sha1::digest(read_at(&image, 0, 0x34).unwrap()));
        let wanted = if at == chunks_len { "too many to encode" } else { "over the limit" };
        assert_contains(&refusal(&image, ""), wanted);
    }
}

#[test]
fn a_damaged_gcz_block_fails_alone() {
    let dir = scratch();
    compose(dir.path());
    shell(&dir, "wit copy --raw --gcz cube.iso cube.gcz");
    let image = dir.path().join("cube.gcz");
    patch(&image, position(&image, &noise(1, 70_000)[35_000..][..16]), b"damage");
    let mount = Mount::new(&image, "view=contents");
    assert_eio(std::fs::read(mount.join("files/docs/deep/er/noise.bin")));
    mount.expect_log("Adler-32");
    assert_eq!(std::fs::read(mount.join("files/many/f99.txt")).unwrap(), prose(99, 100));
}

#[test]
fn a_file_table_can_neither_loop_nor_escape() {
    let dir = scratch();
    let image = fixture("nintendo/gamecube.iso", &dir);
    let table = u32::from_be_bytes(read_at(&image, 0x424, 4).unwrap().try_into().unwrap());
    let entries = (1..).map(|index| u64::from(table) + index * 12);
    let mut folders = entries.filter(|at| read_at(&image, *at, 1).unwrap() == [1]);
    let inner_folder = folders.nth(1).unwrap();
    patch(&image, position(&image, b"ascii.txt"), b"../");
    for end in [1u32, 1000] {
        patch(&image, inner_folder + 8, &end.to_be_bytes());
        let mount = Mount::new(&image, "");
        assert_eq!(names(mount.join("files")), ["ソフト", "テスト表.txt"]);
        assert_eio(mount.join("files/ソフト/音楽").metadata());
    }
}

#[test]
fn a_disc_that_is_cut_short_warns_and_loses_only_what_is_gone() {
    let dir = scratch();
    compose(dir.path());
    let image = dir.path().join("cube.iso");
    let whole = std::fs::read(&image).unwrap();
    let (start, rest) = whole.split_at(position(&image, &prose(99, 100)) as usize + 50);
    std::fs::write(&image, start).unwrap();
    // A second download has the name of a part.
    std::fs::write(dir.path().join("cube.iso.1"), &whole).unwrap();
    let mount = Mount::new(&image, "");
    mount.expect_log("truncated or missing part");
    assert_eio(std::fs::read(mount.join("files/many/f99.txt")));
    assert_eq!(std::fs::read(mount.join("files/docs/t4097.txt")).unwrap(), prose(4097, 4097));
    run_failing(zimg().arg("verify").arg(&image), 2);

    std::fs::write(dir.path().join("cube.iso.1"), rest).unwrap();
    let mount = Mount::new(&image, "");
    assert_same_tree(dir.path().join("src/files"), mount.join("files"), Compare::Contents);
}

#[test]
fn a_tgc_gives_the_iso_that_dolphin_does() {
    let dir = scratch();
    let mount = Mount::new(fixture("nintendo/demo.tgc", &dir), "");
    with_dolphin(
        &dir,
        "dolphin convert -f iso -i demo.tgc -o demo.iso; wit extract --pmode none demo.iso wit",
    );
    assert_same_bytes(mount.join("demo.iso"), dir.path().join("demo.iso"));
    assert_same_tree(dir.path().join("wit/files"), mount.join("contents/files"), Compare::Contents);
}

#[test]
fn a_homebrew_disc_has_its_iso_9660_trees_too() {
    let dir = scratch();
    let image = dir.path().join("homebrew.iso");
    fixture("nintendo/gamecube.iso", &dir);
    shell(
        &dir,
        "mkdir src; echo hi > src/File; head -c 1088 gamecube.iso > head; xorrisofs -quiet -R -G head -o homebrew.iso src",
    );
    assert_eq!(names(Mount::new(&image, "")), ["File"]);
    // An empty file table, within the system area.
    patch(&image, 0x424, &[0, 0, 0x40, 0, 0, 0, 0, 12]);
    patch(&image, 0x4000, &[1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
    assert_eq!(names(Mount::new(&image, "")), ["files", "sys"]);
    assert_eq!(names(Mount::new(&image, "tree=rockridge")), ["File"]);
}

#[test]
fn an_oversize_disc_keeps_its_tail() {
    let dir = scratch();
    let mount = Mount::new(fixture("nintendo/oversize.ciso", &dir), "");
    let tail = std::fs::read(mount.join("contents/files/tail.bin")).unwrap();
    assert_eq!(sha256(tail), "9af68b0e7738162444ed295989ca5b4b823558a0b8a230d6f6879092ce98c981");
}

#[test]
fn one_disc_of_a_wbfs_is_chosen_by_its_number() {
    let dir = scratch();
    fixture("nintendo/wii.wdf", &dir);
    fixture("nintendo/gamecube.iso", &dir);
    shell(
        &dir,
        "wwt format --force --size 1G two.wbfs; wwt add -p two.wbfs wii.wdf; wwt add -p two.wbfs gamecube.iso",
    );
    let image = dir.path().join("two.wbfs");
    let ids = ["wii.wdf", "gamecube.iso"].map(|name| shell(&dir, &format!("wit id6 {name}")));
    for (id, number) in ids.iter().map(|id| id.trim()).zip(1..) {
        assert_contains(&refusal(&image, ""), &format!("disc={number} is {id}"));
        let mount = Mount::new(&image, &format!("disc={number},view=raw"));
        assert_eq!(read_at(mount.join("two.iso"), 0, 6).unwrap(), id.as_bytes());
    }
    assert_contains(&refusal(&image, "disc=3"), "has no disc 3");
}
