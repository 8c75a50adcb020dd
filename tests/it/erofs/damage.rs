//! What is refused at once, and what gives EIO for one file.

use std::fs::read;

use super::builder::*;
use super::*;

const L: u64 = BLOCK as u64;

#[test]
fn a_fault_in_the_superblock_or_its_tables_refuses_the_mount() {
    let faults: &[(u64, &[u8], &str)] = &[
        (12, &[17], "unsupported block size"),
        (90, &[1], "unsupported block size"),
        (8, &[1], "checksum"),
        (81, &[2], "unsupported feature: incompatible bits 0x200"),
        (84, &[0x19], "unsupported compression algorithm 4"),
        (128 + 16 + 3, &[11], "unsupported compression algorithm"),
        (36, &[0, 1], "truncated"),
        (14, &[0], "corrupt root"),
        (14, &[0xFF, 0xFF], "corrupt root"),
        (96, &[0xFF, 0xFF], "corrupt packed inode"),
        (81, &[1], "corrupt metabox"),
        (91, &[1, 0xFF, 0xFF], "corrupt xattr prefix table"),
    ];
    for (at, bytes, cause) in faults {
        let (folder, mut image) = (scratch(), Builder::new());
        image.file("file", INLINE, 2, 0, b"hi");
        let path = image.save(&folder);
        patch(&path, 1024 + at, bytes);
        assert_contains(&refusal(path, ""), cause);
    }
}

#[test]
fn an_image_that_is_cut_short_is_refused() {
    let folder = scratch();
    let path = fixture("erofs/metabox.img", &folder);
    for len in [20_000, 3000, 1160, 1100] {
        std::fs::File::options().write(true).open(&path).unwrap().set_len(len).unwrap();
        assert_contains(&refusal(&path, ""), "truncated");
    }
}

#[test]
fn a_damaged_file_gives_eio_and_spoils_no_other() {
    let (folder, mut image) = (scratch(), Builder::new());
    image.file("sound", INLINE, 2, 0, b"hi");
    let short = image.pcluster(&lz4::block::compress(&prose(1, 3000), None, false).unwrap());
    let (garbage, zeros) = (image.data(&[0xFF; BLOCK]), image.data(&[0; BLOCK]));
    let index = |algorithm, entries: &[_]| full_index(0, 0, algorithm, entries);
    let late_record = pack(&[(1, 4), (0x5, 12), (100, 4), (garbage * L, 8), (5, 4)]);
    let files = [
        ("past the end", FLAT, 10, 9999, vec![]),
        ("unknown layout", 5, 10, short, vec![]),
        ("unknown format bit", 0x10, 10, short, vec![]),
        ("tail across a block edge", INLINE, L, 0, vec![]),
        ("head without an address", INLINE, L + 1, u64::from(u32::MAX), vec![1]),
        ("unknown chunk format", CHUNKED, 10, 0x80, pack(&[(short, 4)])),
        ("chunk past the end", CHUNKED, 10, 0, pack(&[(9999, 4)])),
        ("invalid stream", FULL_INDEX, L, 1, index(LZ4, &[(1, 0, garbage)])),
        ("only padding", FULL_INDEX, L, 1, index(LZ4, &[(1, 0, zeros)])),
        ("stream ends early", FULL_INDEX, 3001, 1, index(LZ4, &[(1, 0, short)])),
        ("undeclared codec", FULL_INDEX, 3000, 1, index(1, &[(1, 0, short)])),
        ("no first head", FULL_INDEX, 3000, 1, index(LZ4, &[(2, 0, 1)])),
        ("late first head", FULL_INDEX, 3000, 1, index(LZ4, &[(1, 5, short)])),
        (
            "head outside its lcluster",
            FULL_INDEX,
            2 * L,
            1,
            index(LZ4, &[(0, 0, short), (0, L, short)]),
        ),
        ("plain extent too long", FULL_INDEX, 2 * L, 1, index(LZ4, &[(0, 0, short), (2, 0, 1)])),
        ("no packed inode", FULL_INDEX, 10, 0, pack(&[(1 << 63, 8)])),
        ("late first record", FULL_INDEX, 10, 1, late_record),
        (
            "endless index",
            FULL_INDEX,
            1 << 62,
            1,
            index(LZ4, &[(1, 0, short), (2, 0, 0xFFFF_0001)]),
        ),
    ];
    for (name, layout, size, word, trailer) in &files {
        image.file(name, *layout, *size, *word, trailer);
    }
    let mount = Mount::new(image.save(&folder), "");
    assert_eq!(names(&mount).len(), files.len() + 1);
    for (name, ..) in files {
        println!("{name}");
        assert_eio(read_at(mount.join(name), 0, 1));
    }
    assert_eq!(read(mount.join("sound")).unwrap(), b"hi");
}

#[test]
fn a_damaged_folder_or_xattr_gives_eio() {
    let (folder, mut image) = (scratch(), Builder::new());
    let overrun = pack(&[(0, 12), (1, 1), (1, 1), (100, 6)]);
    let file = image.file("xattr", FLAT, 0, 0, &overrun);
    image.set(L + 32 * file + 2, &[3]);
    let mut descending = folder_block(&[("a", file, 1), ("b", file, 1)]);
    descending[20] = 23;
    let listings = [
        ("slash", folder_block(&[("../a", file, 1)])),
        ("descending", descending),
        ("empty", vec![0; 20]),
    ];
    for (name, listing) in &listings {
        image.folder(name, INLINE, listing.len() as u64, 0, listing);
    }
    let mount = Mount::new(image.save(&folder), "");
    for (name, _) in listings {
        assert_eio(
            std::fs::read_dir(mount.join(name)).and_then(Iterator::collect::<Result<Vec<_>, _>>),
        );
    }
    assert_eio(rustix::fs::listxattr(mount.join("xattr"), &mut [0; 100]).map_err(Into::into));
}
