//! Images made to waste time, and the page that says what zimg promises against them.

mod discs;
mod disks;
mod limits;

use std::fs;

use crate::support::*;

const SECTOR: usize = 2048;

fn both_orders(number: usize) -> Vec<u8> {
    [(number as u32).to_le_bytes(), (number as u32).to_be_bytes()].concat()
}

/// The sample with a new root, each of whose `count` records continues in the same MiB.
fn iso_with_one_long_continuation(count: usize) -> Vec<u8> {
    const ROOT_RECORD: usize = 16 * SECTOR + 156;
    let mut image = fs::read(sample()).unwrap();
    let old_root = SECTOR * usize::from(image[ROOT_RECORD + 2]);
    let dot = image[old_root..][..image[old_root].into()].to_vec();
    let area = [image.len() / SECTOR, 0, 1 << 20].map(both_orders).concat();
    image.resize(image.len() + (1 << 20), 0);

    let record = [&[62][..], &[0; 31], b"\x01ACE\x1C\x01", &area].concat();
    let (root, folder) = (image.len(), [dot, record.repeat(count)].concat());
    let extent = [root / SECTOR, folder.len()].map(both_orders).concat();
    image.extend(folder);
    for record in [ROOT_RECORD, root] {
        image[record + 2..][..extent.len()].copy_from_slice(&extent);
    }
    image
}

#[test]
fn a_folder_may_not_multiply_a_chain_that_is_within_its_limit() {
    let folder = scratch();
    let path = folder.path().join("a.iso");
    fs::write(&path, iso_with_one_long_continuation(10)).unwrap();
    assert_eq!(names(Mount::new(&path, "")), ["a"]);
    fs::write(&path, iso_with_one_long_continuation(100_000)).unwrap();
    let complaint = run_failing(zimg().arg("ls").arg(&path), 2);
    assert_contains(&complaint, "steps through headers and tables");
}

#[test]
fn md5_tags_may_not_cover_the_image_over_and_over() {
    const SESSIONS: usize = 20;
    let folder = scratch();
    let mut image = fs::read(sample()).unwrap();
    let first = image.len() / SECTOR;
    image.resize((first + 32 * SESSIONS) * SECTOR, 0);
    let sectors = image.len() / SECTOR;
    let mut tag = |kind: &str, at: usize, start: usize, next: usize| {
        use md5::Digest;
        let line = format!(
            "libisofs_{kind}checksum_tag_v1 pos={at} range_start={start} range_size={sectors} \
             next={next} md5={:032}",
            0
        );
        let own = u128::from_be_bytes(md5::Md5::digest(&line).into());
        let line = format!("{line} self={own:032x}\n");
        image[at * SECTOR..][..line.len()].copy_from_slice(line.as_bytes());
    };
    tag("rlsb32_", 31, 0, sectors - 32);
    let starts = (32..sectors).step_by(32);
    for start in starts.clone() {
        for (kind, at) in [("sb_", start + 17), ("tree_", start + 18), ("", start + 19)] {
            tag(kind, at, start / 32, at + 1);
        }
    }
    for start in starts {
        image[(start + 16) * SECTOR..][..84].fill(0);
        image[(start + 16) * SECTOR..][..6].copy_from_slice(b"\x01CD001");
    }
    let path = folder.path().join("a.iso");
    fs::write(&path, image).unwrap();
    assert_contains(&run_failing(zimg().arg("verify").arg(&path), 2), "over and over");
}
