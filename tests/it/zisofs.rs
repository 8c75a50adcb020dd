//! zisofs, inside an image and as a lone file.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use rustix::fs::{SeekFrom, seek};

use crate::iso::{assert_image_equals_source, built};
use crate::support::*;

#[test]
fn every_writer_and_block_size_equals_the_source() {
    let xorriso = |settings| {
        format!("xorriso -outdev a.iso -map src / -zisofs {settings} -set_filter_r --zisofs / --")
    };
    for (script, entry) in [
        (xorriso("block_size=32k"), &b"ZF\x10\x01pz\x04\x0F"[..]),
        (xorriso("block_size=128k"), b"ZF\x10\x01pz\x04\x11"),
        (xorriso("version_2=on"), b"ZF\x10\x02PZ"),
        (xorriso("version_2=on:susp_z2=on"), b"Z2\x10\x02PZ"),
        ("mkzftree src packed; genisoimage -quiet -R -z -o a.iso packed".into(), b"ZF\x10\x01pz"),
        // bsdtar 3.6 damages some blocks of larger files, and cannot read them itself.
        ("find src -size +4k -type f -delete; seq 5000 > src/a; bsdtar -cf a.iso --format iso9660 --options zisofs -C src .".into(), b"ZF\x10\x01pz"),
    ] {
        let dir = built(write_plain_tree, &script);
        position(dir.path().join("a.iso"), entry);
        assert_image_equals_source(&dir, "", Compare::Contents);
    }
}

#[test]
fn only_the_entry_makes_a_file_compressed() {
    let script = "mkzftree src packed; genisoimage -quiet -R -J -z -o a.iso packed; genisoimage -quiet -R -o b.iso packed";
    let dir = built(write_plain_tree, script);
    for (image, options) in [("a.iso", "nocompress"), ("a.iso", "tree=joliet"), ("b.iso", "")] {
        let mount = Mount::new(dir.path().join(image), options);
        assert_same_tree(dir.path().join("packed"), &mount, Compare::Contents);
    }
}

#[test]
fn lone_files_of_every_layout_and_codec() {
    let dir = scratch();
    let source = "ade44028f0bbef47ab712b3db409a1a3adccc09e0262779b1b12e7554724fdd5";
    let early_source = "362c61a759126cdbfe979930ea663002fc3b9a66fecb4bfc1a1e49bafbcee52d";
    for (layout, codecs, digest) in [
        ("final", "zlib xz lz4 zstd bzip2", source),
        ("draft", "zlib32 zlib64 xz lz4 zstd bzip2", source),
        ("early", "zlib xz", early_source),
    ] {
        for codec in codecs.split(' ') {
            let name = format!("{layout}-{codec}.dat");
            let image = fixture(&format!("zisofs/{name}"), &dir);
            assert_eq!(
                sha256(fs::read(Mount::new(&image, "").join(&name)).unwrap()),
                digest,
                "{name}"
            );
            assert_eq!(
                info(&image)["layers"][0]["codecs"][0],
                codec.replace("32", "").replace("64", "")
            );
        }
    }
    let mount = Mount::new(fixture("zisofs/draft-upper.iso", &dir), "");
    let sums = shell(&mount, "sha256sum */a.log | cut -c -64 | uniq -c");
    assert_eq!(sums.trim(), "4 b1e23a6bb0aa9782aab425cb87b6e6b256a029eb450ad23566fac9e45784a7ca");
}

#[test]
fn a_file_over_4_gib_has_its_holes_and_its_end() {
    let script = "truncate -s 4300013568 src/big; echo the end >> src/big
        xorriso -outdev a.iso -zisofs version_2=as_needed -compliance iso_9660_level=3 -map src / -set_filter_r --zisofs / --";
    let mount = Mount::new(built(|_| {}, script).path().join("a.iso"), "");
    assert_eq!(read_at(mount.join("big"), 4_300_013_566, 10).unwrap(), b"\0\0the end\n");
    let file = File::open(mount.join("big")).unwrap();
    let data = seek(&file, SeekFrom::Data(0)).unwrap();
    assert_eq!(data, 4_300_013_568 / (128 << 10) * (128 << 10));
    assert_eq!(seek(&file, SeekFrom::Hole(data)).unwrap(), 4_300_013_576);
    assert_eq!(seek(&file, SeekFrom::Hole(5)).unwrap(), 5);
    assert_eq!(seek(&file, SeekFrom::Data(4_300_013_576)), Err(rustix::io::Errno::NXIO));
}

#[test]
fn a_lone_file_is_a_container() {
    let dir = built(
        write_plain_tree,
        "genisoimage -quiet -R -o plain.iso src; mkzftree -F plain.iso a.iso",
    );
    let mount = Mount::new(dir.path().join("a.iso"), "");
    assert_eq!(names(&mount), ["a.iso", "contents"]);
    assert_eq!(
        fs::read(mount.join("a.iso")).unwrap(),
        fs::read(dir.path().join("plain.iso")).unwrap()
    );
    assert_same_tree(dir.path().join("src"), mount.join("contents"), Compare::Modes);
    assert_image_equals_source(&dir, "view=contents", Compare::Modes);
    assert_eq!(names(Mount::new(dir.path().join("a.iso"), "view=raw")), ["a.iso"]);

    shell(&dir, "cp a.iso n0; for n in $(seq 12); do mkzftree -f -F n$((n - 1)) n$n; done");
    assert_contains(
        &refusal(dir.path().join("n12"), "view=contents"),
        "containers inside one another",
    );
}

#[test]
fn a_bad_block_or_pointer_fails_only_its_own_reads() {
    const BLOCK: usize = 32 << 10;
    let (dir, source) = (scratch(), prose(1, 10 * BLOCK));
    fs::write(dir.path().join("text"), &source).unwrap();
    shell(&dir, "mkzftree -F text packed");
    let image = dir.path().join("packed");
    let third = u32::from_le_bytes(read_at(&image, 16 + 2 * 4, 4).unwrap().try_into().unwrap());
    patch(&image, u64::from(third) + 100, b"damage");
    // Equal pointers would mean zeros, if they were in range.
    patch(&image, 16 + 6 * 4, &[0; 8]);
    let mount = Mount::new(&image, "");
    for (block, wanted) in source.chunks(BLOCK).enumerate() {
        match read_at(mount.join("packed"), (block * BLOCK) as u64, BLOCK) {
            found if [2, 5, 6, 7].contains(&block) => assert_eio(found),
            found => assert_eq!(found.unwrap(), wanted),
        }
    }
    mount.expect_log("/packed: zlib block at byte");
}

/// The property that everything rests on.
#[test]
fn any_reads_at_any_cache_size_and_thread_count_equal_the_source() {
    let dir = scratch();
    let source =
        [prose(1, 3 << 20), vec![0; 500_000], noise(2, 300_001), prose(3, 2 << 20)].concat();
    fs::write(dir.path().join("source"), &source).unwrap();
    shell(&dir, "mkzftree -F source packed");
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let cache = random.choice(["0", "1", "40K", "1M", "64M"]).unwrap();
        let options = format!("cache_size={cache},threads={}", random.usize(1..=8));
        let mount = Mount::new(dir.path().join("packed"), &options);
        let reader = |mut random: fastrand::Rng| {
            let (file, mut at) = (File::open(mount.join("packed")).unwrap(), 0);
            for _ in 0..100 {
                if at == source.len() || random.u8(..10) == 0 {
                    at = random.usize(..source.len());
                    rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
                }
                let bits = random.u8(..19);
                let mut found = vec![0; random.usize(1..=1 << bits)];
                let len = file.read_at(&mut found, at as u64).unwrap();
                assert_eq!(len, found.len().min(source.len() - at), "{options}");
                assert!(found[..len] == source[at..at + len], "{len} at {at} with {options}");
                at += len;
            }
        };
        std::thread::scope(|scope| {
            for random in [random.fork(), random.fork(), random.fork()] {
                scope.spawn(|| reader(random));
            }
        });
        mount.unmount();
    }
}
