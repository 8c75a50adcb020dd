//! Valid images that mkfs.erofs writes rarely, or never.

use std::fs::read;

use super::builder::*;
use super::*;

const L: u64 = BLOCK as u64;

fn zstd(data: &[u8]) -> Vec<u8> {
    zstd::bulk::compress(data, 1).unwrap()
}

#[test]
fn a_folder_may_have_long_padding_after_the_last_name_of_each_block() {
    let (folder, mut image) = (scratch(), Builder::new());
    let file = image.file("file", INLINE, 2, 0, b"hi");
    let blocks = [["..", "a"], ["b", "bb"], ["c", "d"]].map(|names| {
        let mut block = folder_block(&names.map(|name| (name, file, 1)));
        block.push(0);
        block.resize(BLOCK, b'?');
        block
    });
    let first = image.data(&blocks.concat());
    image.folder("padded", FLAT, 3 * L, first, &[]);
    let mount = Mount::new(image.save(&folder), "");
    for name in ["d", "a", "bb", "c", "b"] {
        assert_eq!(read(mount.join("padded").join(name)).unwrap(), b"hi");
    }
    assert!(["!", "ba", "e"].iter().all(|name| !mount.join("padded").join(name).exists()));
    assert_eq!(names(mount.join("padded")), ["a", "b", "bb", "c", "d"]);
}

#[test]
fn an_inline_folder_may_have_its_inode_across_a_block_edge() {
    let (folder, mut image) = (scratch(), Builder::new());
    let file = image.file("file", INLINE, 2, 0, b"hi");
    assert_eq!(file, 0, "nid 0 is a valid one");
    let listing = folder_block(&[("..", 0, 2), ("inner", file, 1)]);
    image.next_inode = 2 * BLOCK - 32;
    image.folder("astride", INLINE, listing.len() as u64, 0, &listing);
    let mount = Mount::new(image.save(&folder), "");
    assert_eq!(names(mount.join("astride")), ["inner"]);
    assert_eq!(read(mount.join("astride/inner")).unwrap(), b"hi");
}

#[test]
fn one_file_may_use_two_codecs() {
    let (folder, mut image, data) = (scratch(), Builder::new(), prose(1, 9000));
    let first = image.pcluster(&lz4::block::compress(&data[..4200], None, false).unwrap());
    let second = image.pcluster(&zstd(&data[4200..]));
    let entries = [(1, 0, first), (3, 4200 - L, second), (0, 9000 - 2 * L, 0)];
    image.file("file", FULL_INDEX, 9000, 2, &full_index(0, 0, LZ4 | ZSTD << 4, &entries));
    assert_eq!(read(Mount::new(image.save(&folder), "").join("file")).unwrap(), data);
}

#[test]
fn extent_records_of_each_size_may_be_plain_compressed_or_holes() {
    const COUNT: u64 = 300;
    for size_code in 0..4 {
        let (folder, mut image) = (scratch(), Builder::new());
        let (record_len, start) = (4 << size_code, image.data(&[]) * L);
        let (mut data, mut stored, mut records) = (Vec::new(), Vec::new(), Vec::new());
        for index in 0..COUNT {
            let len =
                if record_len >= 16 || index + 1 == COUNT { 3000 + index } else { L } as usize;
            let (extent, pcluster, codec) = match index % 3 {
                0 => (prose(index, len), zstd(&prose(index, len)), ZSTD + 1),
                1 => (vec![0; len], Vec::new(), 0),
                _ => (noise(index, len), noise(index, len), 0),
            };
            let (word, at) = (codec << 28 | pcluster.len() as u64, start + stored.len() as u64);
            records.extend(&pack(&[(word, 4), (at, 8), (data.len() as u64, 20)])[..record_len]);
            data.extend(extent);
            stored.extend(pcluster);
        }
        let count = if record_len >= 16 { COUNT } else { 0 };
        let header = pack(&[(count, 4), (size_code << 1 | 1, record_len.max(8) - 4)]);
        let first_address = pack(&[(start, if record_len == 4 { 8 } else { 0 })]);
        image.set(INCOMPATIBLE, &[0x80]).data(&stored);
        image.file(
            "file",
            FULL_INDEX,
            data.len() as u64,
            1,
            &[header, first_address, records].concat(),
        );
        let mount = Mount::new(image.save(&folder), "");
        assert!(read(mount.join("file")).unwrap() == data, "records of {record_len} bytes");
    }
}

#[test]
fn a_fragment_may_lie_past_4_gib_of_the_packed_inode() {
    let (folder, mut image, data) = (scratch(), Builder::new(), noise(1, 3000));
    let block = image.data(&data);
    image.file("tail", FULL_INDEX, 1000, 0, &full_index(7, 0x20, 0, &[(0, 0, 1)]));
    image.file("whole", FULL_INDEX, 900, 0, &pack(&[(1 << 63 | 1 << 32 | 2000, 8)]));
    // A hole and a stored chunk, each of 4 GiB.
    let chunks = pack(&[(u64::MAX, 4), (block, 4)]);
    let packed = image.inode(0o100_600, CHUNKED, (1 << 32) + 3000, 20, &chunks);
    image.set(INCOMPATIBLE, &[0x24]).set(1024 + 96, &packed.to_le_bytes());
    let mount = Mount::new(image.save(&folder), "");
    assert_eq!(read(mount.join("tail")).unwrap(), data[7..1007]);
    assert_eq!(read(mount.join("whole")).unwrap(), data[2000..2900]);
}

#[test]
fn addresses_have_48_bits_only_where_the_image_says_so() {
    for is_wide in [false, true] {
        let (folder, mut image) = (scratch(), Builder::new());
        let block = image.data(b"near");
        image.set(INCOMPATIBLE, &[if is_wide { 0x84 } else { 0x4 }]);
        image.file("flat", FLAT, 4, 1 << 32 | block, &[]);
        let entry = pack(&[(1, 4), (block, 4)]);
        image.file("chunked", CHUNKED, 4, if is_wide { 0x60 } else { 0x20 }, &entry);
        image.file("hole", FLAT, 4, (1 << 48) - 1, &[]);
        let mount = Mount::new(image.save(&folder), "");
        assert_eq!(read(mount.join("hole")).unwrap(), [0; 4]);
        for outcome in ["flat", "chunked"].map(|name| read(mount.join(name))) {
            if is_wide { assert_eio(outcome) } else { assert_eq!(outcome.unwrap(), b"near") }
        }
    }
}

#[test]
fn a_plain_block_is_interlaced_and_a_plain_inline_tail_is_not() {
    let (folder, mut image, data) = (scratch(), Builder::new(), prose(1, 2 * BLOCK + 300));
    let first = image.pcluster(&zstd(&data[..BLOCK + 100]));
    let rotated = image.data(&[&data[2 * BLOCK..][..100], &data[BLOCK + 100..2 * BLOCK]].concat());
    let index = full_index(200 << 16, 0x18, ZSTD, &[(1, 0, first), (0, 100, rotated), (0, 100, 0)]);
    image.file(
        "file",
        FULL_INDEX,
        data.len() as u64,
        2,
        &[&index, &data[2 * BLOCK + 100..]].concat(),
    );
    assert_eq!(read(Mount::new(image.save(&folder), "").join("file")).unwrap(), data);
}

#[test]
fn extents_that_overlap_do_not_give_two_versions_of_a_file() {
    let (folder, mut image, data) = (scratch(), Builder::new(), vec![b'a'; 4 * BLOCK]);
    let (outer, inner) = (image.pcluster(&zstd(&data)), image.data(&[b'b'; BLOCK]));
    // The second entry leads past the two heads that follow it.
    let entries = [(1, 0, outer), (2, 0, 3 << 16 | 1), (0, 0, inner), (0, 0, inner)];
    image.file("lclusters", FULL_INDEX, 4 * L, 2, &full_index(0, 0, ZSTD, &entries));
    let record = |start: u64| pack(&[((ZSTD + 1) << 28 | L, 4), (outer * L, 8), (start, 4)]);
    let records = [0, 4 * L, L, 3 * L].map(record).concat();
    image.set(INCOMPATIBLE, &[0x80]);
    image.file("records", FULL_INDEX, 4 * L, 1, &[pack(&[(4, 4), (5, 12)]), records].concat());
    let mount = Mount::new(image.save(&folder), "");
    assert_eio(read_at(mount.join("records"), 0, 4 * BLOCK));
    // The kernel asks again page by page, and each page has one answer.
    let by_pages = [[b'a'; 2 * BLOCK], [b'b'; 2 * BLOCK]].concat();
    assert!(read(mount.join("lclusters")).unwrap() == by_pages);
    let mut cat = zimg();
    cat.arg("cat").arg(folder.path().join("crafted.erofs")).arg("lclusters");
    assert_contains(&run_failing(&mut cat, 2), "disagree");
}
