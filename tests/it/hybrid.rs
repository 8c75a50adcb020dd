//! The other faces of a disc: UDF, HFS+, boot images and partitions.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::iso::{assert_image_equals_source, built};
use crate::support::*;

/// Of the source's `sha256sum` lines, in order of name.
const BLU_RAY_SOURCE: &str = "7cc240c54925737931ce6afb149e808a678aebf633ac242bb0031b9e3e03127b";

#[test]
fn a_bridge_shows_udf_unless_it_has_rock_ridge() {
    let script = "touch src/Latïn src/Wide語; TZ=IST-5:30 genisoimage -quiet -input-charset utf-8 -udf -J -o a.iso src
        genisoimage -quiet -udf -R -o b.iso src";
    let dir = built(write_plain_tree, script);
    assert_image_equals_source(&dir, "", Compare::Times);
    let [plain, rock] =
        ["a.iso", "b.iso"].map(|name| info(dir.path().join(name))["layers"][0].clone());
    assert_eq!(plain["trees"], json!(["udf", "joliet", "iso9660"]));
    assert_eq!([&plain["default_tree"], &rock["default_tree"]], ["udf", "rockridge"]);
    let complaint = refusal(dir.path().join("a.iso"), "tree=hfsplus");
    assert_contains(&complaint, "no hfsplus tree; its trees are: udf, joliet, iso9660");
}

#[test]
fn an_unreadable_default_tree_gives_way_to_the_next() {
    let dir = built(write_plain_tree, "genisoimage -quiet -udf -J -o a.iso src");
    let image = dir.path().join("a.iso");
    patch(&image, 257 * 2048 + 20, b"not the file set");
    let mount = Mount::new(&image, "");
    assert_contains(&mount.log(), "it fails its CRC; showing the joliet tree");
    assert_same_tree(dir.path().join("src"), &mount, Compare::Times);
    assert_contains(&refusal(&image, "tree=udf"), "fails its CRC");
}

#[test]
fn a_size_that_only_udf_has_whole_decides_the_default() {
    for flags in ["", "-R"] {
        let script = format!(
            "truncate -s 4294979637 src/big; printf last >> src/big
            genisoimage -quiet -udf -allow-limited-size {flags} src | cp --sparse=always /dev/stdin a.iso"
        );
        let image = built(|_| {}, &script);
        let mount = Mount::new(image.path().join("a.iso"), "");
        assert_eq!(mount.join("big").metadata().unwrap().len(), (1 << 32) + 12_345);
        assert_eq!(read_at(mount.join("big"), (1 << 32) + 12_340, 5).unwrap(), b"\0last");
        assert_contains(&Mount::new(image.path().join("a.iso"), "tree=iso9660").log(), "cut files");
    }
}

#[test]
fn udf_symlinks_and_a_metadata_partition() {
    let dir = scratch();
    let links = Mount::new(fixture("hybrid/udf-links.iso", &dir), "");
    assert_eq!(
        shell(&links, "readlink absolute dir/up relative"),
        "/etc/hostname\n../relative\ndir/file.txt\n"
    );
    let blu_ray = Mount::new(fixture("hybrid/bluray.iso", &dir), "");
    let sums = shell(&blu_ray, r"find * -type f | LC_ALL=C sort | xargs -d '\n' sha256sum");
    assert_eq!(sha256(sums), BLU_RAY_SOURCE);
}

/// mkudffs writes no files, but the root is found through the same maps and entries.
fn make_udf(dir: &Path, flags: &str) -> std::path::PathBuf {
    shell(
        dir,
        &format!(
            "rm -f a.udf; mkudffs --new-file -l Läbel --uid 12 --gid 34 --mode 751 {flags} a.udf 4000"
        ),
    );
    dir.join("a.udf")
}

#[track_caller]
fn assert_empty_root(image: &Path) {
    assert_eq!(shell(Mount::new(image, ""), "stat -c '%a %u %g' .; ls -A"), "751 12 34\n");
}

#[test]
fn udf_of_every_revision_block_size_and_partition_kind() {
    let dir = scratch();
    for (flags, feature) in [
        ("-b 512 -r 1.02 --ad short", "NSR02"),
        ("-b 1024 -r 2.01 --ad long --noefe", "NSR03"),
        ("-b 4096 -r 2.00 --ad inicb", "NSR03"),
        ("-b 32768", "NSR03"),
        ("-b 2048 --strategy 4096", "NSR03"),
        ("-b 2048 -m cdrw", "*UDF Sparable Partition"),
        ("-b 2048 -m cdr -r 1.50", "*UDF Virtual Alloc Tbl"),
        ("-b 2048 -m dvdr -r 2.01 --closed", "*UDF Virtual Partition"),
        ("-b 2048 -m bdr -r 2.60", "*UDF Virtual Partition"),
    ] {
        let image = make_udf(dir.path(), flags);
        position(&image, feature.as_bytes());
        assert_empty_root(&image);
        assert_eq!(info(&image)["layers"][0]["label"], "Läbel", "{flags}");
    }
}

#[test]
fn a_spared_packet_is_read_from_its_new_place() {
    let dir = scratch();
    let image = make_udf(dir.path(), "-b 2048 -m cdrw --spartable=1");
    let layout = shell(&dir, "udfinfo a.udf");
    let start_of = |kind: &str| -> usize {
        let line = layout.lines().find(|line| line.ends_with(kind)).unwrap();
        line["start=".len()..line.find(',').unwrap()].parse::<usize>().unwrap() * 2048
    };
    let (mut data, table) = (fs::read(&image).unwrap(), start_of("type=STABLE"));
    const PACKET: usize = 32 * 2048;
    let is_file_set =
        |packet: &usize| data[start_of("type=PSPACE") + packet * PACKET..][..2] == [0, 1];
    let packet = (0..10).find(is_file_set).unwrap();
    let from = start_of("type=PSPACE") + packet * PACKET;
    data.copy_within(from..from + PACKET, start_of("type=SSPACE"));
    data[from..][..PACKET].fill(0xEE);
    data[table + 56..][..4].copy_from_slice(&(packet as u32 * 32).to_le_bytes());
    // A tag may cover no bytes with its CRC.
    data[table + 8..][..4].fill(0);
    data[table + 4] = 0;
    data[table + 4] = data[table..][..16].iter().fold(0, |sum, byte| byte.wrapping_add(sum));
    fs::write(&image, data).unwrap();
    assert_empty_root(&image);
}

#[test]
fn hfsplus_equals_the_source_in_the_disc_and_as_a_part() {
    for size in [512, 2048] {
        let script = format!(
            "rm src/nnn*; touch src/a:b src/Ωmega한글
            xorriso -as mkisofs -quiet -R -hfsplus -hfsplus-block-size {size} -apm-block-size {size} -o a.iso src"
        );
        let dir = built(write_unix_tree, &script);
        assert_image_equals_source(&dir, "tree=hfsplus", Compare::Modes);
        let partitions = info(dir.path().join("a.iso"))["partitions"].clone();
        let slot = partitions.as_array().unwrap().iter().find(|slot| slot["type"] == "Apple_HFS");
        let parts = Mount::new(dir.path().join("a.iso"), "view=parts");
        let volume = Mount::new(parts.join(slot.unwrap()["path"].as_str().unwrap()), "");
        assert_same_tree(dir.path().join("src"), volume, Compare::Modes);
    }
}

#[test]
fn damage_in_hfsplus_fails_only_the_files_that_it_touches() {
    let dir = built(write_plain_tree, "xorriso -as mkisofs -quiet -R -hfsplus -o a.iso src");
    let image = dir.path().join("a.iso");
    let data = fs::read(&image).unwrap();
    // A key's name, and then the kind of a file's record.
    let body_of = |name: &str| {
        let stored: Vec<_> = name.encode_utf16().chain([2]).flat_map(u16::to_be_bytes).collect();
        position(&image, &stored) + stored.len() as u64 - 2
    };
    patch(&image, body_of("t1.txt") + 41, &[0x20]);
    patch(&image, body_of("t2048.txt") + 48, b"hlnkhfs+");
    let header = position(&image, b"H+\0\x04") as usize;
    let catalog = header as u64 - 1024
        + 2048 * u64::from(u32::from_be_bytes(data[header + 288..][..4].try_into().unwrap()));
    let leaf = (body_of("f50.txt") - catalog) / 4096;
    patch(&image, catalog + leaf * 4096, &(leaf as u32).to_be_bytes());

    let mount = Mount::new(&image, "tree=hfsplus");
    assert_eio(fs::read(mount.join("docs/t1.txt")));
    assert_eio(fs::read(mount.join("docs/t2048.txt")));
    assert_eio(fs::read(mount.join("many/f1.txt")));
    for line in
        ["the attributes of a compressed file", "the hard link's target", "a loop in the leaves"]
    {
        mount.expect_log(line);
    }
    assert_eq!(fs::read(mount.join("docs/t2047.txt")).unwrap(), prose(2047, 2047));
}

const BOOT_IMAGES: &str = "seq 3000 > src/loader.bin; head -c 1474560 /dev/urandom > src/floppy.img
    mkfs.fat -C src/efi.img 320; head -c 432 /dev/zero > mbr.bin";

#[track_caller]
fn assert_parts(dir: &tempfile::TempDir, wanted: &[(&str, &str)]) {
    let mount = Mount::new(dir.path().join("a.iso"), "view=parts");
    for (part, source) in wanted {
        let source = fs::read(dir.path().join(source)).unwrap();
        assert!(fs::read(mount.join(part)).unwrap() == source, "{part}");
    }
}

#[test]
fn boot_images_have_their_true_size_even_when_hidden() {
    let script = format!(
        "{BOOT_IMAGES}; genisoimage -quiet -R -o a.iso -b floppy.img -hide floppy.img \
        -eltorito-alt-boot -b loader.bin -no-emul-boot -boot-load-size 4 -boot-info-table -hide loader.bin \
        -eltorito-alt-boot -e efi.img -no-emul-boot -boot-load-size 1 -hide efi.img src"
    );
    let dir = built(|_| {}, &script);
    assert_parts(
        &dir,
        &[
            ("boot/1.img", "src/floppy.img"),
            ("boot/2.img", "src/loader.bin"),
            ("boot/3.img", "src/efi.img"),
        ],
    );
    let entries = info(dir.path().join("a.iso"))["boot_images"].clone();
    assert_eq!([&entries[0]["emulation"], &entries[2]["platform"]], ["1.44M floppy", "EFI"]);
}

#[test]
fn partitions_equal_what_went_in_and_fail_past_the_end() {
    let script = format!(
        "{BOOT_IMAGES}; xorriso -as mkisofs -quiet -o a.iso -isohybrid-mbr mbr.bin -b loader.bin -no-emul-boot \
        -eltorito-alt-boot -e efi.img -no-emul-boot -isohybrid-gpt-basdat src"
    );
    let dir = built(|_| {}, &script);
    let efi = ["boot/2.img", "mbr/2.img", "gpt/2.img"].map(|part| (part, "src/efi.img"));
    assert_parts(&dir, &efi);
    assert_parts(&dir, &[("boot/1.img", "src/loader.bin"), ("mbr/1.img", "a.iso")]);

    shell(
        &dir,
        "rm a.iso; xorriso -as mkisofs -quiet -o a.iso -append_partition 3 0xef src/efi.img src",
    );
    assert_parts(&dir, &[("mbr/3.img", "src/efi.img")]);
    let start = info(dir.path().join("a.iso"))["partitions"][1]["start"].as_u64().unwrap();
    shell(&dir, &format!("truncate -s {} a.iso", start + 8192));
    let mount = Mount::new(dir.path().join("a.iso"), "view=parts");
    assert_eq!(shell(&mount, "echo */*"), "mbr/1.img mbr/3.img\n");
    assert_eq!(read_at(mount.join("mbr/3.img"), 54, 5).unwrap(), b"FAT12");
    assert_eio(fs::read(mount.join("mbr/3.img")));
}
