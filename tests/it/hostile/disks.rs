//! Disks and their filesystems, in shapes that would never end or would fill the memory.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::aaru::writer::pack;
use crate::disk::android_super;
use crate::support::*;

fn workshop(script: &str) -> (TempDir, PathBuf) {
    let folder = scratch();
    shell(&folder, script);
    let image = folder.path().join("image");
    (folder, image)
}

/// All that zimg prints, with its memory and processor time capped. It must end by itself.
#[track_caller]
fn capped(folder: &TempDir, arguments: &str) -> String {
    shell(folder, &format!("ulimit -d 500000 -t 60; $ZIMG {arguments} 2>&1 || [ $? = 2 ]"))
}

/// Writes a table at `sector`. A slot is its type, first sector and length.
fn write_slots(image: &Path, sector: u64, slots: &[[u64; 3]]) {
    let slot = |&[kind, first, len]: &[u64; 3]| pack(&[(0, 4), (kind, 4), (first, 4), (len, 4)]);
    patch(image, sector * 512 + 446, &Vec::from_iter(slots.iter().flat_map(slot)));
    patch(image, sector * 512 + 510, &[0x55, 0xAA]);
}

#[test]
fn a_chain_of_logical_partitions_ends() {
    let (folder, image) = workshop("truncate -s 1M image");
    write_slots(&image, 0, &[[5, 1, 2000]]);
    for link in 0..300 {
        write_slots(&image, 1 + 2 * link, &[[0x83, 1, 1], [5, 2 * link + 2, 2]]);
    }
    let listing = capped(&folder, "ls image");
    assert_contains(&listing, "over the limit of 256 links");
    assert_eq!(listing.matches(".img").count(), 256);
    write_slots(&image, 5, &[[0x83, 1, 1], [5, 2, 2]]);
    let listing = capped(&folder, "ls image");
    assert_contains(&listing, "runs in a loop");
    assert_eq!(listing.matches(".img").count(), 3);
}

#[test]
fn partitions_in_partitions_do_not_multiply_without_end() {
    let (folder, image) = workshop("truncate -s 64K image");
    (0..100).for_each(|sector| write_slots(&image, sector, &[[0x83, 1, 99]; 4]));
    let facts = capped(&folder, "info image");
    assert_contains(&facts, "over the limit of 8 containers");
    assert_contains(&facts, "over the limit of 1024 partitions");
    assert!(capped(&folder, "ls -R image").lines().count() < 10_000);
    capped(&folder, "verify image");
}

#[test]
fn partitions_may_overlap_a_thousand_times() {
    let (folder, image) = workshop(
        "truncate -s 3M image; printf 'label: gpt\\ntable-length: 2000\\n2048,1M' | sfdisk -q image
        mkdir source; echo data > source/file; mke2fs -q -E offset=1048576 -d source image 1M",
    );
    let array = read_at(&image, 1024, 128).unwrap().repeat(2000);
    let sign = |count: u32| {
        let crc = |data: &[u8]| crc_fast::crc32_iso_hdlc(data).to_le_bytes();
        patch(&image, 512 + 80, &[count.to_le_bytes(), 128u32.to_le_bytes(), crc(&array)].concat());
        patch(&image, 512 + 16, &[0; 4]);
        patch(&image, 512 + 16, &crc(&read_at(&image, 512, 92).unwrap()));
    };
    patch(&image, 1024, &array);
    sign(2000);
    let listing = capped(&folder, "ls -R image");
    assert_eq!([".img", "file"].map(|name| listing.matches(name).count()), [2000, 1024]);
    assert_eq!(capped(&folder, "cat image/2000 file"), "data\n");
    sign(u32::MAX);
    shell(&folder, "truncate -s 2M image");
    assert_contains(&capped(&folder, "ls image"), "bytes in a GPT's array of slots");
}

#[test]
fn the_partitions_of_a_super_may_not_multiply_its_extents() {
    let (folder, image) = workshop("");
    fs::write(&image, android_super::tables(&[("a", 0, 400); 200], &[[1, 1, 0, 0]; 400])).unwrap();
    assert_contains(&capped(&folder, "ls image"), "extents in all partitions");
    let mut header = read_at(&image, 12288, 128).unwrap();
    header[12..48].copy_from_slice(&pack(&[(0, 32), (u32::MAX.into(), 4)]));
    let digest = <sha2::Sha256 as sha2::Digest>::digest(&header);
    header[12..44].copy_from_slice(&digest);
    patch(&image, 12288, &header);
    assert_contains(&capped(&folder, "ls image"), "bytes in the tables of an Android super");
}

#[test]
fn a_qcow2_can_neither_back_itself_nor_be_endless() {
    let (folder, image) =
        workshop("qemu-img create -q -u -f qcow2 -b image -F qcow2 new 1M; mv new image");
    let complaint = capped(&folder, "ls image");
    assert_contains(&complaint, "backing file image: the chain runs in a loop");
    assert_contains(&complaint, "over the limit of 100 backing files");
    patch(&image, 24, &u64::MAX.to_be_bytes());
    assert_contains(&capped(&folder, "ls image"), "tables of clusters in a qcow2");
    shell(&folder, "qemu-img create -q -f qcow2 image 2P");
    assert_contains(&capped(&folder, "verify image"), "readable");
}

#[test]
fn a_fat_chain_that_loops_meets_a_limit() {
    let (folder, image) = workshop(
        "mkfs.fat -C -a -F 16 -s 1 image 4000; echo data > file; mcopy -i image file ::; mmd -i image ::folder",
    );
    patch(&image, 512 + 4, &[2, 0, 3, 0]);
    patch(&image, position(&image, b"FILE    ") + 28, &[0xFF; 4]);
    assert_contains(&capped(&folder, "cat image file"), "extents of one FAT or exFAT file");
    assert_contains(&capped(&folder, "ls image folder"), "bytes in a FAT or exFAT folder");
}

#[test]
fn an_ext_folder_and_journal_have_their_limits() {
    let (folder, image) = workshop(
        "mke2fs -q -t ext4 -O ^metadata_csum,^64bit -b 4096 -J size=12 image 40M
        debugfs -w -R 'sif lost+found size 0xFFFFF000' image",
    );
    assert_contains(&capped(&folder, "ls image lost+found"), "bytes in an ext folder");

    shell(&folder, "debugfs -w -f - image <<< $'jo\\njw -r 9\\njc'");
    let maps = "seq -f 'bmap <8> %g' 2100 | debugfs -f - image | grep -v bmap";
    let head = [0xC03B_3998u32, 5, 1, 4096].map(u32::to_be_bytes).concat();
    for block in shell(&folder, maps).lines() {
        patch(&image, block.parse::<u64>().unwrap() * 4096, &head);
    }
    assert_contains(&capped(&folder, "ls image"), "blocks copied or revoked in an ext journal");
}
