//! What macOS adds to HFS+: hard links and compressed files.

mod writer;

use std::fs;
use std::io::Write;

use crate::support::*;
use writer::{Node, ROOT, id};

fn zlib(data: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
    encoder.write_all(data).unwrap();
    encoder.finish().unwrap()
}

fn zlib_without_sum(data: &[u8]) -> Vec<u8> {
    zlib(data).split_last_chunk::<4>().unwrap().0.into()
}

fn lzfse(data: &[u8]) -> Vec<u8> {
    let mut stream = Vec::new();
    lzfse_rust::encode_bytes(data, &mut stream).unwrap();
    stream
}

/// The LZFSE encoder uses LZVN for little data. The codes for each piece can follow one another.
fn lzvn(data: &[u8]) -> Vec<u8> {
    let codes = data.chunks(4000).flat_map(|piece| {
        let stream = lzfse(piece);
        assert!(stream.starts_with(b"bvxn"));
        stream[12..stream.len() - 12].to_vec()
    });
    codes.chain([6, 0, 0, 0, 0, 0, 0, 0]).collect()
}

fn words(words: impl IntoIterator<Item = usize>, bytes: fn(u32) -> [u8; 4]) -> Vec<u8> {
    words.into_iter().flat_map(|word| bytes(word as u32)).collect()
}

/// For zlib a true resource fork, and otherwise the blocks after their boundaries.
fn resource_fork(method: usize, blocks: &[Vec<u8>]) -> Vec<u8> {
    let start = |index: usize, table: usize| table + blocks[..index].concat().len();
    let count = blocks.len();
    if method != 4 {
        let boundaries = (0..=count).map(|index| start(index, 4 * (count + 1)));
        return [words(boundaries, u32::to_le_bytes), blocks.concat()].concat();
    }
    let table = (0..count).flat_map(|index| [start(index, 4 + 8 * count), blocks[index].len()]);
    let data =
        [words([count].into_iter().chain(table), u32::to_le_bytes), blocks.concat()].concat();
    let map = [&[0; 24][..], b"\0\x1C\0\x32\0\0cmpf\0\0\0\x0A\0\x01\xFF\xFF", &[0; 8]].concat();
    let head = [256, 260 + data.len(), 4 + data.len(), 50].into_iter().chain([0; 60]);
    [words(head.chain([data.len()]), u32::to_be_bytes), data, map].concat()
}

fn compressed(name: &str, method: usize, size: usize, inline: &[u8], resource: Vec<u8>) -> Node {
    let value = [&b"fpmc"[..], &words([method, size, 0], u32::to_le_bytes), inline].concat();
    Node { parent: ROOT, name: name.into(), resource, compression: Some(value), ..Node::default() }
}

#[test]
fn compressed_files_read_as_7zip_reads_them() {
    let (dir, mut nodes) = (scratch(), Vec::new());
    let (small, large) = (prose(1, 3000), prose(2, 3 * 65536 + 3000));
    type Encode = fn(&[u8]) -> Vec<u8>;
    let methods: [(&str, usize, Encode, u8); 4] = [
        ("zlib", 3, zlib, 0xFF),
        ("bare", 3, zlib_without_sum, 0xFF),
        ("lzvn", 7, lzvn, 0x06),
        ("lzfse", 11, lzfse, 0xFF),
    ];
    for (name, method, encode, as_it_is) in methods {
        let mut blocks = Vec::from_iter(large.chunks(65536).map(encode));
        blocks[1] = [&[as_it_is], &large[65536..][..65536]].concat();
        let fork = resource_fork(method + 1, &blocks);
        nodes.push(compressed(&format!("{name}-large"), method + 1, large.len(), &[], fork));
        nodes.push(compressed(
            &format!("{name}-small"),
            method,
            small.len(),
            &encode(&small),
            vec![],
        ));
    }
    fs::write(dir.path().join("a.hfs"), writer::write(&nodes)).unwrap();
    let mount = Mount::new(dir.path().join("a.hfs"), "");
    for Node { name, .. } in &nodes {
        let wanted = if name.ends_with("large") { &large } else { &small };
        assert!(fs::read(mount.join(name)).unwrap() == *wanted, "{name}");
        // 7-Zip has no LZFSE for HFS+.
        if !name.starts_with("lzfse") {
            assert!(shell(&dir, &format!("7zz x -so a.hfs volume/{name}")).as_bytes() == wanted);
        }
    }
}

#[test]
fn a_compressed_file_that_is_short_or_damaged_gives_eio() {
    let (dir, text) = (scratch(), prose(1, 3000));
    let mut wrong_sum = zlib(&text);
    *wrong_sum.last_mut().unwrap() ^= 1;
    let nodes = [
        compressed("a", 3, 3000, &wrong_sum, vec![]),
        compressed("b", 3, 3001, &zlib_without_sum(&text), vec![]),
        compressed("c", 7, 3001, &lzvn(&text), vec![]),
        compressed("d", 11, 3001, &lzfse(&text), vec![]),
        compressed("e", 13, 3000, &text[..100], vec![]),
    ];
    fs::write(dir.path().join("a.hfs"), writer::write(&nodes)).unwrap();
    let mount = Mount::new(dir.path().join("a.hfs"), "");
    nodes.iter().for_each(|node| assert_eio(fs::read(mount.join(&node.name))));
    mount.expect_log("method 13 is not supported");
}

#[test]
fn hard_links_lead_to_their_file_or_folder() {
    let node = |parent, name: &str| Node { parent, name: name.into(), ..Node::default() };
    let folder = |parent, name| Node { is_folder: true, ..node(parent, name) };
    let link =
        |name, kind: &[u8; 8]| Node { type_and_creator: *kind, special: 77, ..node(ROOT, name) };
    let nodes = [
        folder(ROOT, "\0\0\0\0HFS+ Private Data"),
        folder(ROOT, ".HFS+ Private Directory Data\r"),
        folder(id(1), "dir_77"),
        Node { data: b"shared ".into(), special: 2, ..node(id(0), "iNode77") },
        Node { data: b"inside".into(), ..node(id(2), "file") },
        link("a", b"hlnkhfs+"),
        link("b", b"hlnkhfs+"),
        link("c", b"fdrpMACS"),
        link("d", b"fdrpMACS"),
    ];
    let dir = scratch();
    fs::write(dir.path().join("a.hfs"), writer::write(&nodes)).unwrap();
    let mount = Mount::new(dir.path().join("a.hfs"), "");
    let script = "test a -ef b; stat -c %h a; cat a b c/file d/file";
    assert_eq!(shell(&mount, script), "2\nshared shared insideinside");
}
