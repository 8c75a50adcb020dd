//! Images from a later mkfs.erofs than the tests can install.

use super::builder::INCOMPATIBLE;
use super::*;

const COMPATIBLE: u64 = 1024 + 8;
const BLOCK_BITS: u64 = 1024 + 12;
const CODECS: u64 = 1024 + 84;

/// Each fixture, with the superblock's bits that show its feature.
const FIXTURES: &[(&str, u64, u16)] = &[
    ("plain", COMPATIBLE, 0x10),
    ("chunks", INCOMPATIBLE, 0x84),
    ("lz4-compact", INCOMPATIBLE, 0x12),
    ("lz4-full-dedupe", INCOMPATIBLE, 0x20),
    ("lzma-fragments", CODECS, 0x2),
    ("deflate-folders", INCOMPATIBLE, 0xA0),
    ("zstd-extents", INCOMPATIBLE, 0xA0),
    ("zstd-short-extents", INCOMPATIBLE, 0x80),
    ("metabox", INCOMPATIBLE, 0x140),
    ("digest-64k", BLOCK_BITS, 16),
];

#[test]
fn each_mounts_as_its_source() {
    let workshop = Workshop::new();
    run(Command::new("sh").arg(fixtures().join("erofs/source.sh")).arg(&workshop.source));
    for (name, at, bits) in FIXTURES {
        println!("{name}");
        let image = fixture(&format!("erofs/{name}.img"), workshop.path());
        let field = u16::from_le_bytes(read_at(&image, *at, 2).unwrap().try_into().unwrap());
        assert_eq!(field & bits, *bits);
        assert_same_tree(&workshop.source, Mount::new(image, ""), Compare::Nanoseconds);
    }
}
