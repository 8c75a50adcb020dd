//! `zimg verify`.

use std::path::{Path, PathBuf};

use crate::support::*;

/// What `zimg verify` prints of a sound image, whose verdict must be `verdict`.
#[track_caller]
fn passes(image: impl AsRef<Path>, options: &str, verdict: &str) -> String {
    let said = run(zimg().args(["verify", "-o", options]).arg(image.as_ref()));
    assert_eq!(said.lines().last().unwrap().split(':').next(), Some(verdict), "{said}");
    said
}

#[track_caller]
fn faults(image: impl AsRef<Path>) -> String {
    run_failing(zimg().arg("verify").arg(image.as_ref()), 2)
}

/// Runs `script`, which makes `a.iso` from `src`.
fn iso(dir: impl AsRef<Path>, script: &str) -> PathBuf {
    write_plain_tree(&dir.as_ref().join("src"));
    shell(&dir, script);
    dir.as_ref().join("a.iso")
}

fn damage_noise(image: &Path) {
    patch(image, position(image, &noise(1, 70_000)[40_000..][..16]), b"damage");
}

#[test]
fn an_image_without_checksums_is_only_readable() {
    let dir = scratch();
    let image = iso(&dir, "xorriso -outdev a.iso -map src /");
    let said = passes(&image, "", "readable");
    assert_contains(&said, "not checked: the ISO 9660 volume has no MD5 sums");
    assert!(!said.contains("verified"));
    shell(&dir, "truncate -s 300K a.iso");
    assert_contains(&faults(&image), "holes.bin: truncated");
}

#[test]
fn libisofs_sums_name_the_bad_file() {
    for script in [
        "xorriso -md5 on -outdev a.iso -map src /",
        "xorriso -as mkisofs --md5 -R -J -o a.iso src",
        "xorriso -md5 on -outdev a.iso -map src / -set_filter_r --zisofs /docs --",
    ] {
        let dir = scratch();
        let image = iso(&dir, script);
        let said = passes(&image, "", "verified");
        for sum in ["descriptors", "folders", "session at", "session's data", "array"] {
            assert_contains(&said, &format!("ok: libisofs MD5 of the {sum}"));
        }
        damage_noise(&image);
        let said = faults(&image);
        assert_contains(&said, "zimg: docs/deep/er/noise.bin: the MD5 checksum does not match");
        assert_eq!(said.lines().count(), 3, "the file, and the session twice: {said}");
    }
}

#[test]
fn damage_to_folders_tags_or_the_array_is_found() {
    let dir = scratch();
    let image = iso(&dir, "xorriso -as mkisofs --md5 -R -o a.iso src; cp a.iso sound");
    for (text, skip, wanted) in [
        ("f149.txt", 0, "MD5 of the folders"),
        ("libisofs_tree_checksum_tag", 0, "is missing"),
        ("range_size=", 11, "the tag at sector"),
    ] {
        shell(&dir, "cp sound a.iso");
        patch(&image, position(&image, text.as_bytes()) + skip, b"7");
        assert_contains(&faults(&image), wanted);
    }
    shell(&dir, "cp sound a.iso");
    let digest = u128::from_str_radix(&shell(&dir, "md5sum src/holes.bin")[..32], 16).unwrap();
    patch(&image, position(&image, &digest.to_be_bytes()), b"damage");
    assert_contains(&faults(&image), "MD5 of the array");
}

#[test]
fn every_session_is_tested() {
    let dir = scratch();
    let image = iso(
        &dir,
        "xorriso -md5 on -outdev a.iso -map src /
        xorriso -md5 on -dev a.iso -map src/holes.bin /second
        xorriso -md5 on -dev a.iso -rm /docs/deep/er/noise.bin -- -map src/docs/t1.txt /third",
    );
    assert_eq!(passes(&image, "", "verified").matches("MD5 of the session at").count(), 3);
    damage_noise(&image);
    let wanted =
        "zimg: libisofs MD5 of the session at sector 32: the MD5 checksum does not match\n";
    assert_eq!(faults(&image), wanted);
}

#[test]
fn a_file_from_a_session_without_sums_is_not_vouched_for() {
    let dir = scratch();
    let script = "xorriso -outdev a.iso -map src /; xorriso -md5 load_check_off -md5 on -dev a.iso -map src/holes.bin /new";
    assert_contains(&passes(iso(&dir, script), "", "readable"), "files that no sound MD5 covers");
}

#[test]
fn an_implanted_sum_is_tested_beside_the_others() {
    for writer in ["genisoimage -R", "xorriso -as mkisofs --md5 -R"] {
        let dir = scratch();
        let image =
            iso(&dir, &format!("{writer} -o a.iso src; implantisomd5 a.iso; checkisomd5 a.iso"));
        assert_contains(&passes(&image, "", "verified"), "ok: implanted MD5");
        damage_noise(&image);
        assert_contains(&faults(&image), "implanted MD5: the MD5 checksum does not match");
    }
}

#[test]
fn an_implanted_sum_does_not_cover_the_last_sectors() {
    let dir = scratch();
    passes(iso(&dir, "genisoimage -R -no-pad -o a.iso src; implantisomd5 a.iso"), "", "readable");
}

#[test]
fn a_codec_vouches_for_the_files_that_it_checks() {
    let dir = scratch();
    let image = iso(&dir, "mkzftree -f src packed; genisoimage -R -z -o a.iso packed");
    passes(&image, "", "verified");
    passes(&image, "nocompress", "readable");
    damage_noise(&image);
    assert_contains(&faults(&image), "docs/deep/er/noise.bin: zlib block");
}

#[test]
fn the_erofs_superblock_vouches_for_no_file() {
    let dir = scratch();
    write_plain_tree(&dir.path().join("src"));
    shell(&dir, "mkfs.erofs -zlz4 a.img src");
    let image = dir.path().join("a.img");
    assert_contains(&passes(&image, "", "readable"), "ok: EROFS superblock CRC-32C");
    patch(&image, 1024 + 64, b"label");
    assert_contains(&faults(&image), "superblock");
}

#[cfg(feature = "nod")]
#[test]
fn wii_hashes_vouch_for_the_files_but_not_for_the_whole_disc() {
    let dir = scratch();
    let packed = fixture("nintendo/wii.wdf", &dir);
    assert_contains(&passes(&packed, "", "readable"), "only 7 of 8 files");
    assert_contains(
        &passes(&packed, "view=contents", "verified"),
        "ok: Wii H3 table of partition DATA",
    );
    let image = dir.path().join("wii.iso");
    for (at, wanted) in [(0x58000 + 9000, "H3 table"), (0x270000 + 0x500, "DATA/files/numbers.txt")]
    {
        shell(&dir, "wit copy -o --raw --iso --trunc wii.wdf wii.iso");
        patch(&image, at, b"damage");
        assert_contains(&faults(&image), wanted);
    }
}

#[test]
fn a_damaged_medium_inside_a_container_is_a_fault() {
    let dir = scratch();
    let image = fixture("wdf/v2-aligned.wdf", &dir);
    patch(&image, position(&image, b"GZZJ99") + 0x424, &[0x7F; 4]);
    assert_contains(&faults(image), "the medium inside: bad file table");
}

#[test]
fn an_unsupported_medium_inside_a_container_is_no_fault() {
    let dir = scratch();
    // The magic of a vendor's SquashFS.
    shell(&dir, "printf shsq > raw; truncate -s 8K raw; img2simg raw image");
    let image = dir.path().join("image");
    assert_contains(&passes(&image, "", "readable"), "not checked: the medium inside");
}

#[test]
fn names_cannot_command_the_terminal() {
    let dir = scratch();
    let image = iso(&dir, r"mv src/docs src/$'a\e[2Jb'; xorriso -md5 on -outdev a.iso -map src /");
    damage_noise(&image);
    assert_contains(&faults(&image), r"a\x1b[2Jb/deep/er/noise.bin");
}
