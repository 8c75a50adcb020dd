//! What is refused at once, and what gives EIO to some reads.

use super::writer::{self, Codec, DUMPED, Settings, Writer, crc64, pack};
use super::*;

/// Each block has 1 MiB, and each subtable covers two blocks.
fn four_blocks(codec: Codec) -> (Vec<u8>, writer::Image) {
    let medium = prose(1, 4 << 20);
    let settings = Settings { codec, data_shift: 8, levels: 2, table_shift: 9, ..Settings::DISK };
    let image = writer::write(&medium, 4096, settings);
    (medium, image)
}

#[track_caller]
fn assert_fails_only(path: &Path, medium: &[u8], bad_blocks: &[usize]) {
    let mount = Mount::new(path, "");
    for (index, block) in medium.chunks(1 << 20).enumerate() {
        let outcome = read_at(mount.join("medium.img"), (index << 20) as u64, block.len());
        if bad_blocks.contains(&index) {
            assert_eio(outcome)
        } else {
            assert!(outcome.unwrap() == block)
        }
    }
    assert_eq!(zimg().arg("verify").arg(path).output().unwrap().status.code(), Some(2));
}

#[test]
fn a_damaged_block_fails_only_the_reads_that_need_it() {
    for codec in [Codec::PLAIN, Codec::LZMA, Codec::ZSTD] {
        let (folder, (medium, mut image)) = (scratch(), four_blocks(codec));
        image.bytes[image.blocks[1].start + 1000] ^= 1;
        assert_fails_only(&save(&folder, &image.bytes), &medium, &[1]);
    }
}

#[test]
fn a_damaged_block_header_does_too() {
    let (folder, (medium, image)) = (scratch(), four_blocks(Codec::ZSTD));
    // The identifier, the codec, the sector size and the length.
    for (at, byte) in [(0, 0), (6, 9), (8, 1), (18, 1)] {
        let mut bytes = image.bytes.clone();
        bytes[image.blocks[2].start - 36 + at] = byte;
        assert_fails_only(&save(&folder, &bytes), &medium, &[2]);
    }
}

#[test]
fn a_damaged_subtable_fails_only_its_sectors() {
    let (folder, (medium, mut image)) = (scratch(), four_blocks(Codec::ZSTD));
    image.bytes[image.tables[1].start + 30] ^= 1;
    let path = save(&folder, &image.bytes);
    assert_fails_only(&path, &medium, &[2, 3]);
    assert_eq!(info(&path)["layers"][0]["sectors_unreadable"], 512);
}

#[test]
fn a_sector_without_stored_bytes_gives_eio() {
    let folder = scratch();
    for status in 11..=15 {
        let mut writer = Writer::new(Settings::DISK, 1);
        writer.sector(0, status, &[1; 512]);
        let mount = Mount::new(save(&folder, &writer.finish().bytes), "");
        assert_eio(std::fs::read(mount.join("medium.img")));
    }
}

fn small(media_type: u32, add: impl FnOnce(&mut Writer)) -> writer::Image {
    let mut writer = Writer::new(Settings { media_type, ..Settings::DISK }, 1);
    writer.sector(0, DUMPED, &[1; 512]);
    add(&mut writer);
    writer.finish()
}

#[track_caller]
fn assert_refused(image: &[u8], word: &str) {
    let folder = scratch();
    assert_contains(&refusal(save(&folder, image), ""), word);
}

#[test]
fn what_cannot_be_served_rightly_is_refused() {
    let listed = [
        (b"PRNT", 0, "parent"),
        (b"TNRP", 0, "parent"),
        (b"TFLE", 0, "tape"),
        (b"TPBT", 0, "tape"),
        (b"DBLK", 100, "generable"),
        (b"DBLK", 97, "decrypted"),
        (b"DBLK", 99, "decrypted"),
        (b"TRKS", 0, "tracks"),
    ];
    for (id, data_type, word) in listed {
        let image =
            small(15, |writer| _ = writer.append(id, data_type, &[(1, 2), (1, 8)], &[0; 41]));
        assert_refused(&image.bytes, word);
    }
}

#[test]
fn a_damaged_header_index_or_root_table_is_refused() {
    let writer::Image { bytes, tables, .. } = small(2, |_| ());
    let (index, root) = (bytes.len() - 28 - 2 * 14, tables[0].start - 85);
    let faults: &[(usize, &[u8], &str)] = &[
        (72, &[3], "version"),
        (80, &[0; 8], "truncated"),
        (139, &[2], "feature"),
        (index, b"IDX9", "index"),
        (index + 4, &[3], "index"),
        (index + 28, b"X", "index"),
        (root + 18, &[2], "table"),
        (root + 22, &[2], "table"),
        (root + 43, &[64], "table"),
        (root + 61, &[9], "table"),
        (root + 77, &[0, 0], "table"),
    ];
    for (at, patch, word) in faults {
        let mut bytes = bytes.clone();
        bytes[*at..][..patch.len()].copy_from_slice(patch);
        assert_refused(&bytes, word);
    }
    assert_refused(&bytes[..90], "truncated");
    assert_refused(&bytes[..index], "truncated");

    let with_only = |id: &[u8], at: usize| {
        let entry = [id, &pack(&[(0, 2), (at as u64, 8)])].concat();
        [&bytes[..index], b"IDX3", &pack(&[(1, 8), (crc64(&entry), 16)]), &entry].concat()
    };
    assert_refused(&with_only(b"IDX3", index), "index: it loops");
    assert_refused(&with_only(b"FLUX", 512), "flux");
    assert_refused(&with_only(b"GEOM", 512), "table");
}
