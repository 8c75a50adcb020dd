//! Partition tables, as sfdisk writes them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use fastrand::Rng;

use super::*;

/// The number, first byte and length of each partition that holds data, as sfdisk reads them.
fn listed_by_sfdisk(folder: &TempDir) -> Vec<(String, u64, usize)> {
    let table: serde_json::Value = serde_json::from_str(&shell(folder, "sfdisk -J image")).unwrap();
    let rows = table["partitiontable"]["partitions"].as_array().unwrap().iter();
    let row = |row: &serde_json::Value| {
        let [start, size] = ["start", "size"].map(|key| row[key].as_u64().unwrap() * 512);
        (row["node"].as_str().unwrap().trim_start_matches("image").into(), start, size as usize)
    };
    rows.filter(|row| row["type"] != "5").map(row).collect()
}

#[test]
fn any_table_shows_the_partitions_that_sfdisk_lists() {
    for seed in seeds(10) {
        let (mut random, (folder, _, image)) = (Rng::with_seed(seed), workshop());
        let mut slots = Vec::from_iter(1..=if seed % 2 == 0 { 4 } else { 128 });
        random.shuffle(&mut slots);
        slots.truncate(random.usize(1..9));
        let mut script = format!("label: {}\n", if seed % 2 == 0 { "dos" } else { "gpt" });
        let mut row = |slot, start, kind, most| {
            let size = random.u64(1..=most).max(if kind == ",type=5" { most } else { 0 });
            script += &format!("image{slot}: start={start},size={size}{kind}\n");
        };
        for (slot, start) in slots.into_iter().zip((2048..).step_by(256)) {
            if seed % 2 == 0 && start == 2048 {
                row(slot, 8192, ",type=5", 8192);
                (0..3).for_each(|index| row(5 + index, 10240 + 2200 * index, "", 100));
            } else {
                row(slot, start, "", 200);
            }
        }
        println!("seed {seed}: {script}");
        fs::write(&image, noise(seed, 8 << 20)).unwrap();
        patch(&image, 0, &[0; 512]);
        shell(&folder, &format!("sfdisk -q image <<< '{script}'"));
        let (mount, mut files) = (Mount::new(&image, ""), Vec::new());
        for (number, start, len) in listed_by_sfdisk(&folder) {
            let name = format!("{number}.img");
            assert!(fs::read(mount.join(&name)).unwrap() == read_at(&image, start, len).unwrap());
            files.push(name);
        }
        files.sort();
        assert_eq!(names(&mount), files);
    }
}

/// A disk with FAT in partition 1, the same ext4 in 2 and 3, and nothing in 4.
fn write_disk(folder: &TempDir, source: &Path, label: &str) {
    fs::write(source.join("file"), prose(1, 9000)).unwrap();
    shell(
        folder,
        &format!(
            "truncate -s 6M image; printf ',1M\\n%.0s' 1 2 3 4 | sfdisk -q -X {label} image
            mformat -C -T 2048 -i fat ::; mcopy -i fat source/file ::
            mke2fs -q -t ext4 -O ^has_journal -d source ext 1M
            cat fat ext ext | dd of=image bs=1M seek=1 conv=notrunc status=none"
        ),
    );
}

const ALL: [&str; 7] = ["1", "1.img", "2", "2.img", "3", "3.img", "4.img"];

#[test]
fn each_partition_has_its_own_tree_and_a_bad_one_spoils_no_other() {
    let (folder, source, image) = workshop();
    write_disk(&folder, &source, "dos");
    let mount = Mount::new(&image, "");
    assert_eq!(names(&mount), ALL);
    let inode = |path| mount.join(path).metadata().unwrap().ino();
    assert_ne!(inode("2/file"), inode("3/file"));
    assert_eq!(shell(&folder, "$ZIMG cat image/1 file"), shell(&source, "cat file"));

    patch(&image, (2 << 20) + 1024, &[0x77]);
    let mount = Mount::new(&image, "");
    assert_eq!(names(&mount), ["1", "1.img", "2.img", "3", "3.img", "4.img"]);
    assert_eq!(fs::read(mount.join("3/file")).unwrap(), prose(1, 9000));
    assert_contains(info(&image)["contents"][1]["contents_error"].as_str().unwrap(), "checksum");
    assert_contains(&run_failing(zimg().arg("verify").arg(&image), 2), "partition 2");
}

#[test]
fn a_gpt_needs_only_one_of_its_copies() {
    let (folder, source, image) = workshop();
    write_disk(&folder, &source, "gpt");
    assert_contains(&shell(&folder, "$ZIMG verify image; cp image sound"), "ok: GPT CRC-32");
    for (at, damage) in [(512, &[0; 512][..]), (540, &[9]), (1100, &[9])] {
        shell(&folder, "cp sound image");
        patch(&image, at, damage);
        assert_eq!(names(Mount::new(&image, "")), ALL);
        assert_contains(&run_failing(zimg().arg("verify").arg(&image), 2), "GPT");
    }
    shell(&folder, "truncate -s 5M image sound");
    assert_eq!(names(Mount::new(image.with_file_name("sound"), "")), ALL);
    assert_contains(&refusal(&image, ""), "no sound backup");
    assert_eq!(names(Mount::new(&image, "view=parts")), ["mbr"]);
}

#[test]
fn a_disk_that_is_cut_short_keeps_what_it_has() {
    let (folder, source, image) = workshop();
    write_disk(&folder, &source, "dos");
    shell(&folder, "truncate -s 3500K image");
    let mount = Mount::new(&image, "");
    mount.expect_log("truncated: partition 3");
    assert_eq!(names(&mount), ["1", "1.img", "2", "2.img", "3.img"]);
    assert_eq!(mount.join("3.img").metadata().unwrap().len(), 428 << 10);
}

#[test]
fn an_apple_partition_map_shows_what_is_not_hfs() {
    let (folder, source, image) = workshop();
    fs::write(source.join("file"), "data").unwrap();
    shell(
        &folder,
        "truncate -s 3M image; parted -s image mklabel mac mkpart files 1MiB 2MiB
        mke2fs -q -E offset=1048576 -d source image 1M",
    );
    assert_eq!(fs::read(Mount::new(&image, "").join("2/file")).unwrap(), b"data");
    assert_eq!(info(&image)["layers"][0]["format"], "apm");
}
