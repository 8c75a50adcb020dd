//! Each feature that mkfs.erofs can write, against the source tree. dump.erofs is the witness that
//! the image has the feature.

use super::Mkfs::{New, Old};
use super::*;

/// The file whose layout dump.erofs is asked for.
const LARGE: &str = "docs/t300000.txt";

fn workshop(mkfs: Mkfs) -> Workshop {
    let workshop = Workshop::new();
    write_unix_tree(&workshop.source);
    let large = std::fs::read(workshop.source.join(LARGE)).unwrap();
    workshop.write("shifted", [b"moved by some bytes", &large[..200_000], b"and cut"].concat());
    workshop.write(
        "stripes",
        [prose(4, 30_001), noise(5, 20_000), prose(6, 9000), noise(7, 5000)].concat(),
    );
    shell(
        &workshop.source,
        r#"for name in '!bang' +plus -dash .- ... $'\xE9'; do echo "$name" > "./$name"; done
        mknod wide c 511 70000; chown 100000:4000000000 stripes; touch -d @-86400.5 shifted
        setfattr -n user.org.example.shared -v same many/* docs; setfattr -n user.empty hard
        setfattr -n user.long -v "$(printf 'v%.0s' {1..3000})" stripes
        setfattr -h -n trusted.link -v t relative; setfattr -n security.label -v s script
        setfacl -m u:12:rw shifted; setfacl -d -m g:34:rx empty"#,
    );
    if mkfs == Old {
        // Version 1.5 cannot store a name of 255 bytes.
        shell(&workshop.source, "rm nnnn*");
    }
    workshop
}

#[track_caller]
fn check(mkfs: Mkfs, options: &str, witnesses: &[&str]) {
    let workshop = workshop(mkfs);
    workshop.make(mkfs, options);
    let said = workshop.dump("-s") + &workshop.dump(&format!("--path=/{LARGE}"));
    witnesses.iter().for_each(|witness| assert_contains(&said, witness));
    workshop.assert_mount_matches("");
}

macro_rules! features {
    ($($name:ident: $mkfs:expr, $options:expr, $witnesses:expr;)*) => {$(
        #[test]
        fn $name() {
            check($mkfs, $options, &$witnesses);
        }
    )*};
}

features! {
    old_inline: Old, "", ["Layout: 2"];
    old_chunks: Old, "--chunksize=8192", ["Layout: 4"];
    old_lz4_compact: Old, "-zlz4", ["Layout: 3", "0padding"];
    old_lz4_big_with_inline_tails: Old, "-zlz4hc -C65536 -Eztailpacking", ["big_pcluster", "ztailpacking"];
    flat: New, "-E^inline_data", ["Layout: 0"];
    blocks_of_512_bytes: New, "-b512", ["blocksize: 512"];
    chunk_indexes: New, "--chunksize=4096 -Eforce-chunk-indexes", ["Layout: 4", "chunked_file"];
    long_prefixes: New, "-zlz4 -Exattr-name-filter --xattr-prefix=user.org.example.", ["xattr_prefixes", "xattr_filter"];
    lz4_full_index: New, "-zlz4 -C16384 -Elegacy-compress", ["Layout: 1", "big_pcluster"];
    lz4_fragments: New, "-zlz4 -Efragments", ["Layout: 3", "fragments"];
    lz4_deduplicated: New, "-zlz4 -Ededupe", ["dedupe"];
    lzma_all_fragments: New, "-zlzma -C1048576 -Eall-fragments", ["compr_algs: lzma", "On-disk size: 0"];
    lzma_deduplicated_in_small_blocks: New, "-b2048 -zlzma -C4096 -Ededupe", ["compr_algs: lzma", "blocksize: 2048", "dedupe"];
    deflate_with_inline_tails: New, "-zdeflate -Eztailpacking", ["compr_algs: deflate", "ztailpacking"];
    zstd_big: New, "-zzstd -C65536", ["compr_algs: zstd", "big_pcluster"];
    zstd_deduplicated: New, "-zzstd -Ededupe", ["compr_algs: zstd", "dedupe"];
}

#[test]
fn lz4_without_padding() {
    let workshop = workshop(Old);
    workshop.make(Old, "-zlz4 -Elegacy-compress");
    assert!(!workshop.dump("-s").contains("0padding"));
    assert_contains(&workshop.dump(&format!("--path=/{LARGE}")), "Layout: 1");
    workshop.assert_mount_matches("");
}

#[test]
fn four_codecs_in_one_image() {
    let workshop = workshop(New);
    let hints = "4096 1 shifted\n8192 2 stripes\n16384 3 docs/.*\n";
    std::fs::write(workshop.path().join("hints"), hints).unwrap();
    workshop.make(New, "-zlz4:lzma:deflate:zstd -C16384 --compress-hints=hints");
    assert_contains(&workshop.dump("-s"), "compr_algs: lz4, lzma, deflate, zstd");
    workshop.assert_mount_matches("");
}

#[test]
fn compact_inodes_take_their_time_from_the_superblock() {
    let workshop = Workshop::new();
    write_plain_tree(&workshop.source);
    shell(&workshop.source, "find . -exec touch -d @1700000000 {} +");
    workshop.make(New, "-T1700000000");
    assert_contains(&workshop.dump(&format!("--path=/{LARGE}")), "Inode size: 32");
    workshop.assert_mount_matches("");
}

#[test]
fn an_extent_can_be_longer_than_its_index_entries_reach() {
    let workshop = Workshop::new();
    let data = [prose(1, 700), vec![b'x'; 3_000_000], prose(2, 700)].concat();
    workshop.write("long", &data);
    for index in ["", "-Elegacy-compress"] {
        workshop.make(New, &format!("-b512 -zlzma -C4096 {index}"));
        assert_contains(&workshop.dump("-e --path=/long"), "1 extents found");
        let mount = Mount::new(&workshop.image, "");
        assert_eq!(read_at(mount.join("long"), 3_000_000, 1400).unwrap(), data[3_000_000..]);
        assert_same_tree(&workshop.source, mount, Compare::Contents);
    }
}

#[test]
fn info_names_the_label_uuid_codecs_and_features() {
    const UUID: &str = "01234567-89ab-cdef-0123-456789abcdef";
    let workshop = Workshop::new();
    workshop.write("text", prose(1, 50_000));
    workshop.make(New, &format!("-b2048 -zzstd -Efragments -Lvendor -U{UUID}"));
    let facts = &info(&workshop.image)["layers"][0];
    assert_eq!((&facts["label"], &facts["uuid"]), (&"vendor".into(), &UUID.into()));
    assert_eq!((&facts["block_size"], &facts["codecs"]), (&2048.into(), &["zstd"].into()));
    assert_contains(&facts["features"].to_string(), r#""big_pcluster","fragments""#);
}

#[test]
fn a_pcluster_that_files_share_is_decoded_once() {
    let workshop = Workshop::new();
    (0..300).for_each(|number| workshop.write(&format!("f{number}"), prose(number, 2000)));
    workshop.make(New, "-zlzma -C1048576 -Eall-fragments");
    let mount = Mount::new(&workshop.image, "");
    assert_same_tree(&workshop.source, &mount, Compare::Contents);
    assert_eq!(mount.unmount().of("decoded"), 300 * 2000);
}

#[test]
fn a_read_decodes_only_the_extents_around_it() {
    let workshop = Workshop::new();
    let data = prose(1, 8 << 20);
    workshop.write("large", &data);
    workshop.make(New, "-zlz4");
    let mount = Mount::new(&workshop.image, "");
    assert_eq!(read_at(mount.join("large"), 7 << 20, 100).unwrap(), data[7 << 20..][..100]);
    assert!((1..200_000).contains(&mount.unmount().of("decoded")));
}

#[test]
fn the_kernel_asks_for_holes_only_where_there_can_be_some() {
    use rustix::fs::{SeekFrom, seek};
    let workshop = Workshop::new();
    shell(&workshop.source, "seq 1000 >file; truncate -s 1M file");
    for (options, first_hole) in [("--chunksize=4096", 4096), ("-zlz4", 1 << 20)] {
        workshop.make(New, options);
        shell(workshop.path(), "cp --sparse=never image.erofs solid");
        let mount = Mount::new(workshop.path().join("solid"), "");
        let file = std::fs::File::open(mount.join("file")).unwrap();
        assert_eq!(seek(&file, SeekFrom::Hole(0)), Ok(first_hole));
        let before = mount.bytes_read();
        (0..1000).for_each(|at| assert_eq!(seek(&file, SeekFrom::Data(at)), Ok(at)));
        // A request has 64 bytes. Other tests cause a stray one, when a child closes the file.
        let requests = (mount.bytes_read() - before) / 64;
        let expected = if first_hole == 4096 { 1000..u64::MAX } else { 0..10 };
        assert!(expected.contains(&requests), "{options}: {requests} requests");
    }
}
