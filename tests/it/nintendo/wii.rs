//! Wii discs: partitions, hashes, and the containers that take them apart.

use std::path::Path;

use super::{assert_same_bytes, with_dolphin};
use crate::support::*;

/// Where wit puts the sectors of a partition that starts at 0x50000.
const SECTORS: u64 = 0x70000;
const H3_TABLE: u64 = 0x58000;

/// Has wit compose `new.iso` from the tree in `src`, with data in three groups of sectors.
fn compose(dir: &Path) {
    fixture("nintendo/wii.wdf", dir);
    shell(dir, "wit extract --pmode name wii.wdf src");
    write_plain_tree(&dir.join("src/DATA/files"));
    let long = [prose(5, 1 << 20), vec![0; 3 << 20]].concat();
    std::fs::write(dir.join("src/DATA/files/long"), long).unwrap();
    shell(
        dir,
        "echo 'part-offset = 0x50000' > src/DATA/setup.txt; wit copy --iso --trunc src new.iso",
    );
}

#[test]
fn wit_and_dolphin_accept_the_served_iso() {
    let dir = scratch();
    compose(dir.path());
    shell(&dir, "wit copy --raw --wdf2 new.iso new.wdf");
    let mount = Mount::new(dir.path().join("new.wdf"), "");
    let iso = mount.join("new.iso").display().to_string();
    assert_contains(&shell(&dir, &format!("wit verify {iso}")), "+OK");
    shell(&dir, &format!("wit diff --raw new.iso {iso}"));
    let digest = with_dolphin(&dir, &format!("dolphin verify -a sha1 -i {iso}"));
    assert_eq!(digest.trim(), &shell(&dir, "sha1sum new.iso")[..40]);
}

#[test]
fn each_partition_has_a_folder() {
    let dir = scratch();
    compose(dir.path());
    shell(
        &dir,
        "rm src/DATA/setup.txt
        for kind in UPDATE CHANNEL; do
            wit extract --pmode none wii.wdf src/$kind; rm src/$kind/setup.txt; echo $kind > src/$kind/files/kind
        done
        wit copy --wdf2 src three.wdf
        wit extract --pmode name three.wdf wit",
    );
    let image = dir.path().join("three.wdf");
    let mount = Mount::new(&image, "view=contents");
    assert_eq!(names(&mount), ["CHANNEL", "DATA", "UPDATE"]);
    for kind in names(&mount) {
        for (truth, folder) in [("src", "files"), ("wit", "sys")] {
            let truth = dir.path().join(truth).join(&kind).join(folder);
            assert_same_tree(truth, mount.join(&kind).join(folder), Compare::Contents);
        }
    }
    let partitions = &info(&image)["layers"][1]["partitions"];
    assert_eq!(partitions.as_array().unwrap().len(), 3);
    assert_eq!([&partitions[0]["name"], &partitions[1]["name"]], ["UPDATE", "DATA"]);
}

#[test]
fn scrubbed_and_decrypted_discs_have_the_same_files() {
    let dir = scratch();
    compose(dir.path());
    for (flags, name) in
        [("--wbfs", "a.wbfs"), ("--ciso", "a.ciso"), ("--wdf2 --enc decrypt", "a.wdf")]
    {
        shell(&dir, &format!("wit copy {flags} new.iso {name}"));
        let mount = Mount::new(dir.path().join(name), "");
        let files = mount.join("contents/DATA/files");
        assert_same_tree(dir.path().join("src/DATA/files"), files, Compare::Contents);
        let size = mount.join("a.iso").metadata().unwrap().len();
        assert!(name == "a.wdf" || size == 4_699_979_776);
    }
}

#[test]
fn a_partition_on_the_second_layer_makes_a_larger_disc() {
    let dir = scratch();
    fixture("nintendo/wii.wdf", &dir);
    shell(
        &dir,
        "wit copy --raw --iso --trunc wii.wdf near.iso; cp near.iso far.iso
        dd if=near.iso of=far.iso bs=64K skip=5 seek=$((0x12000))",
    );
    patch(dir.path().join("far.iso"), 0x40020, &0x4800_0000u32.to_be_bytes());
    shell(&dir, "wit copy --wbfs far.iso far.wbfs");
    let mount = Mount::new(dir.path().join("far.wbfs"), "");
    assert_eq!(mount.join("far.iso").metadata().unwrap().len(), 8_511_160_320);
    assert_eq!(
        std::fs::read(mount.join("contents/DATA/files/folder/hello.txt")).unwrap(),
        b"hello\n"
    );
}

/// Wrong hashes are stored as exceptions, here in a group's first and last sector and in padding.
#[test]
fn wia_and_rvz_rebuild_every_hash() {
    let dir = scratch();
    compose(dir.path());
    for (sector, at) in [(63, 0x10), (64, 0x290), (70, 0x270), (127, 0x3F0), (130, 0x500)] {
        patch(dir.path().join("new.iso"), SECTORS + sector * 0x8000 + at, b"XY");
    }
    let check = |name: &str, truth: &str| {
        let mount = Mount::new(dir.path().join(name), "view=raw,cache_size=1M");
        assert_same_bytes(mount.join("a.iso"), dir.path().join(truth));
    };
    for (format, flags) in [
        ("rvz", "-b 32768 -c zstd -l 1"),
        ("rvz", "-b 131072 -c none"),
        ("rvz", "-b 2097152 -c lzma -l 1"),
        ("wia", "-b 4194304 -c lzma2 -l 1"),
    ] {
        with_dolphin(
            &dir,
            &format!("dolphin convert -f {format} {flags} -i new.iso -o a.{format}"),
        );
        check(&format!("a.{format}"), "new.iso");
    }
    // wit drops unused sectors, so the truth is what it unpacks.
    for method in ["none", "purge", "bzip2.1@1", "lzma.1@2"] {
        let unpack = "wit copy -o --raw --iso --trunc a.wia unpacked.iso";
        shell(&dir, &format!("wit copy -o --raw --wia={method} new.iso a.wia; {unpack}"));
        check("a.wia", "unpacked.iso");
    }
}

#[test]
fn data_that_fails_its_hashes_gives_eio() {
    let dir = scratch();
    compose(dir.path());
    let image = dir.path().join("new.iso");
    let sound = std::fs::read(&image).unwrap();
    // The file `long` fills the second group that has files.
    let sector = SECTORS + 130 * 0x8000;
    for (at, level) in [(sector + 0x4000, "H0"), (sector + 0x2A0, "H1"), (H3_TABLE + 40, "H3")] {
        std::fs::write(&image, &sound).unwrap();
        patch(&image, at, b"damage");
        let mount = Mount::new(&image, "");
        assert_eio(std::fs::read(mount.join("DATA/files/long")));
        mount.expect_log(&format!("its {level} hash does not match"));
        assert_eq!(
            std::fs::read(mount.join("DATA/files/docs/t4097.txt")).unwrap(),
            prose(4097, 4097)
        );
    }
}

#[test]
fn a_damaged_partition_leaves_the_others() {
    let dir = scratch();
    compose(dir.path());
    let image = dir.path().join("new.iso");
    patch(&image, 0x40000, &2u32.to_be_bytes());
    patch(&image, 0x40028, b"\0\0\0\x10HAXX");
    let mount = Mount::new(&image, "");
    assert_eq!(names(&mount), ["DATA", "P-HAXX"]);
    assert_eio(mount.join("P-HAXX/files").metadata());
    assert!(mount.join("DATA/files/long").exists());
    drop(mount);
    patch(&image, 0x40000, &[0xFF; 4]);
    assert_contains(&refusal(&image, ""), "over the limit of 64 partitions");
}

#[test]
fn noverify_serves_what_fails_its_hashes() {
    let dir = scratch();
    compose(dir.path());
    let image = dir.path().join("new.iso");
    patch(&image, H3_TABLE, &[0; 60]);
    assert_contains(&refusal(&image, ""), "H3 hash does not match");
    let mount = Mount::new(&image, "noverify");
    assert_same_tree(
        dir.path().join("src/DATA/files"),
        mount.join("DATA/files"),
        Compare::Contents,
    );
}

#[test]
fn a_plain_disc_may_be_in_parts_of_which_none_may_be_missing() {
    let dir = scratch();
    compose(dir.path());
    shell(
        &dir,
        "split -n 3 -a 1 -d --additional-suffix .iso new.iso a.part
        ln a.part0.iso b.iso; ln a.part1.iso b.iso.1; ln a.part2.iso b.iso.2",
    );
    for (first, last) in [("a.part0.iso", "a.part2.iso"), ("b.iso", "b.iso.2")] {
        let image = dir.path().join(first);
        let mount = Mount::new(&image, "");
        assert_same_tree(
            dir.path().join("src/DATA/files"),
            mount.join("DATA/files"),
            Compare::Contents,
        );
        run(zimg().arg("verify").arg(&image));
        assert_contains(&refusal(dir.path().join(last), ""), &format!("name the first, {first}"));
        std::fs::remove_file(dir.path().join(last)).unwrap();
        let mount = Mount::new(&image, "");
        mount.expect_log(&format!("there is no {last}"));
        assert_eio(std::fs::read(mount.join("DATA/files/long")));
        assert_contains(&run_failing(zimg().arg("verify").arg(&image), 2), last);
    }
}

#[test]
fn what_scrubbers_and_fake_signing_leave_does_no_harm() {
    let dir = scratch();
    compose(dir.path());
    let image = dir.path().join("new.iso");
    // A second partition, of which only its row is left.
    shell(&dir, "truncate -s 33M new.iso");
    patch(&image, 0x40000, &2u32.to_be_bytes());
    patch(&image, 0x40028, b"\0\x80\0\0HAXX");
    // The index of the common key: out of range, and then the Korean one.
    for index in [0x55, 1] {
        patch(&image, 0x501F1, &[index]);
        assert_eq!(names(Mount::new(&image, "")), ["DATA"]);
        run(zimg().arg("verify").arg(&image));
    }
}

/// The digests are those of the discs that nodtool was given.
#[test]
fn lossless_containers_give_the_whole_disc() {
    let dir = scratch();
    for (name, digest) in [
        ("lossless.wbfs", "2b9d3e24d63738bd1333794d1c915d23d3dd6ee1093fa71260df47f9b4b5d3a1"),
        ("lossless.ciso", "d05cc7be713598bef5cb8e28049d82eb70150b64589c76a942618dafdbecf54e"),
    ] {
        let image = fixture(&format!("nintendo/{name}"), &dir);
        let mount = Mount::new(&image, "view=raw");
        assert_eq!(sha256(std::fs::read(mount.join("lossless.iso")).unwrap()), digest);
        assert_contains(&run(zimg().arg("verify").arg(&image)), "ok: NKit CRC-32");
    }
}
