//! Android's `super`. Debian has no lpmake, so the tables are written here.

use std::fs;

use sha2::{Digest, Sha256};

use super::*;
use crate::aaru::writer::pack;

/// Its sectors, its type, its first sector and its device.
pub type Extent = [u64; 4];

/// The first 64 KiB of a `super`. A partition is its name, its first extent and how many it has.
pub fn tables(partitions: &[(&str, u64, u64)], extents: &[Extent]) -> Vec<u8> {
    let padded = |mut data: Vec<u8>, len: usize| {
        data.resize(len, 0);
        data
    };
    let signed = |mut record: Vec<u8>, at: usize| {
        let digest = Sha256::digest(&record);
        record[at..at + 32].copy_from_slice(&digest);
        record
    };
    let partition = |&(name, first, count): &(&str, u64, u64)| {
        [padded(name.into(), 36), pack(&[(1, 4), (first, 4), (count, 4), (0, 4)])].concat()
    };
    let extent =
        |&[len, kind, at, device]: &Extent| pack(&[(len, 8), (kind, 4), (at, 8), (device, 4)]);
    let rows = Vec::from_iter(
        partitions.iter().flat_map(partition).chain(extents.iter().flat_map(extent)),
    );
    let (partitions, extents) = (partitions.len() as u64, extents.len() as u64);
    let header = [
        pack(&[(0x414C_5030, 4), (10, 2), (0, 2), (128, 4), (0, 32), (rows.len() as u64, 4)]),
        Sha256::digest(&rows).to_vec(),
        pack(&[
            (0, 4),
            (partitions, 4),
            (52, 4),
            (52 * partitions, 4),
            (extents, 4),
            (24, 4),
            (0, 24),
        ]),
    ];
    let slot = padded([signed(header.concat(), 12), rows].concat(), 24 << 10);
    let geometry = pack(&[(0x616C_4467, 4), (52, 4), (0, 32), (24 << 10, 4), (1, 4), (4096, 4)]);
    let geometry = padded(signed(geometry, 8), 4096);
    padded([vec![0; 4096], geometry.repeat(2), slot.repeat(2)].concat(), 64 << 10)
}

#[test]
fn partitions_are_joined_from_their_extents() {
    let (folder, source, image) = workshop();
    write_plain_tree(&source);
    shell(&folder, "mke2fs -q -t ext4 -O ^has_journal -N 200 -d source ext 2M");
    let ext = fs::read(image.with_file_name("ext")).unwrap();
    let partitions =
        [("system_a", 0, 2), ("system_b", 2, 0), ("gap", 1, 2), ("far", 3, 1), ("../up", 0, 1)];
    let extents = [[96, 0, 4128, 0], [4000, 0, 128, 0], [8, 1, 0, 0], [8, 0, 0, 1]];
    let (start, rest) = ext.split_at(96 * 512);
    fs::write(&image, [&tables(&partitions, &extents), rest, start].concat()).unwrap();

    let mount = Mount::new(&image, "");
    assert_eq!(names(&mount), ["gap.img", "system_a", "system_a.img"]);
    mount.expect_log("partition far is left out: some of it lies on another device");
    assert!(fs::read(mount.join("system_a.img")).unwrap() == ext);
    assert!(fs::read(mount.join("gap.img")).unwrap() == [rest, &[0; 4096]].concat());
    shell(&folder, "img2simg image sparse");
    let mount = Mount::new(image.with_file_name("sparse/contents/system_a"), "");
    assert_same_tree(source.join("docs"), mount.join("docs"), Compare::Modes);

    for primary in [4096 + 44, 12288 + 130] {
        patch(&image, primary, b"x");
        assert_eq!(names(Mount::new(&image, "")), ["gap.img", "system_a", "system_a.img"]);
    }
    assert_contains(&run_failing(zimg().arg("verify").arg(&image), 2), "fails its checksum");
    patch(&image, 12288 + (24 << 10) + 130, b"x");
    assert_contains(&refusal(&image, ""), "fails its checksum");
}
