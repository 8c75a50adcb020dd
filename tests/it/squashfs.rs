//! SquashFS, as mksquashfs and gensquashfs write it, and AppImages.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use tempfile::TempDir;

use crate::support::*;

const CODECS: [&str; 6] = ["gzip", "lzma", "lzo", "xz", "lz4", "zstd"];

/// A folder with an empty `source` in it, and the paths of that and of `image` beside it.
fn workshop() -> (TempDir, PathBuf, PathBuf) {
    let folder = scratch();
    let [source, image] = ["source", "image"].map(|name| folder.path().join(name));
    fs::create_dir(&source).unwrap();
    (folder, source, image)
}

fn mksquashfs(folder: &TempDir, options: &str) {
    shell(folder, &format!("mksquashfs source image -noappend -quiet -no-progress {options}"));
}

fn number_at(image: &Path, at: u64) -> u64 {
    u64::from_le_bytes(read_at(image, at, 8).unwrap().try_into().unwrap())
}

#[test]
fn every_kind_of_node_is_as_in_its_source() {
    let (folder, source, image) = workshop();
    write_unix_tree(&source);
    shell(
        &source,
        "setfattr -n user.long -v $(seq -s x 300) script docs; setfattr -n user.other -v 1 docs
        setfattr -h -n trusted.a -v b relative char fifo; mknod wide c 300 70000
        touch -d '2100-01-01 UTC' hard",
    );
    mksquashfs(&folder, "");
    assert_same_tree(&source, Mount::new(&image, ""), Compare::Xattrs);
    shell(&folder, "$ZIMG extract image out");
    assert_same_tree(&source, folder.path().join("out"), Compare::Contents);
}

#[test]
fn any_tree_with_any_options_mounts_as_its_source() {
    for seed in seeds(18) {
        let (mut random, (folder, source, image)) = (Rng::with_seed(seed), workshop());
        write_random_tree(&mut random, &source);
        let (codec, block) = (CODECS[seed as usize % 6], 4096 << random.usize(0..9));
        let (command, extras, level): (_, &[_], _) = if seed / 6 % 3 == 2 {
            // It stores hard links as copies.
            ("gensquashfs -q -k -x -D source image -c", &["-e", "-T"], Compare::Modes)
        } else {
            let extras = &["-noI", "-noD", "-noF", "-noX", "-nopad", "-no-sparse", "-no-fragments"];
            ("mksquashfs source image -always-use-fragments -comp", extras, Compare::Xattrs)
        };
        let extras = Vec::from_iter(extras.iter().copied().filter(|_| random.u8(..4) == 0));
        let command = format!("{command} {codec} -b {block} {}", extras.join(" "));
        println!("seed {seed}: {command}");
        shell(&folder, &command);
        let options = if random.bool() { "" } else { "cache_size=1M" };
        assert_same_tree(&source, Mount::new(&image, options), level);
    }
}

#[test]
fn a_look_up_in_a_large_folder_decodes_little_of_it() {
    let (folder, _, image) = workshop();
    let name = |number| format!("{number:05}-{}", "n".repeat(40));
    let nodes = String::from_iter((0..20_000).map(|n| format!("pipe {} 644 {n} 0\n", name(n))));
    fs::write(folder.path().join("nodes"), nodes).unwrap();
    shell(&folder, "gensquashfs -q -c lz4 -F nodes image");
    let mount = Mount::new(&image, "");
    assert_eq!(mount.join(name(17_001)).metadata().unwrap().uid(), 17_001);
    assert!(!mount.join("17001").exists());
    assert!(mount.unmount().of("decoded") < 100_000, "the listing has over 1,000,000");
    assert_eq!(names(Mount::new(&image, "")), Vec::from_iter((0..20_000).map(name)));
}

#[test]
fn a_file_of_many_blocks_is_right_everywhere_and_keeps_its_holes() {
    let (folder, source, image) = workshop();
    let data = [prose(1, 5 << 20), vec![0; 9 << 20], noise(2, 5 << 20), prose(3, 777)].concat();
    fs::write(source.join("big"), &data).unwrap();
    mksquashfs(&folder, "-b 4096 -comp lz4");
    let (mount, mut random) = (Mount::new(&image, "cache_size=1M"), Rng::with_seed(0));
    for at in (0..100).map(|_| random.usize(..data.len() - 9000)) {
        assert!(read_at(mount.join("big"), at as u64, 9000).unwrap() == data[at..][..9000]);
    }
    let file = fs::File::open(mount.join("big")).unwrap();
    let seek = |from| rustix::fs::seek(&file, from).unwrap();
    assert_eq!(seek(rustix::fs::SeekFrom::Hole(0)), 5 << 20);
    assert_eq!(seek(rustix::fs::SeekFrom::Data(5 << 20)), 14 << 20);
    assert!(fs::read(mount.join("big")).unwrap() == data);
}

#[test]
fn mounting_reads_little_and_a_far_read_does_not_sum_the_sizes_again() {
    let (folder, source, image) = workshop();
    shell(
        &source,
        "mkdir small; truncate -s 600M large; echo end >> large; seq 50 | split -l 1 - small/",
    );
    mksquashfs(&folder, "-b 4096 -comp lz4 -noI");
    // The sizes have 600 KiB, which this cache cannot hold.
    let mount = Mount::new(&image, "cache_size=256K");
    let at_mount = mount.bytes_read();
    assert!(at_mount < 100 << 10, "{at_mount}");
    assert_eq!(read_at(mount.join("large"), 600 << 20, 4).unwrap(), b"end\n");
    assert!(mount.bytes_read() - at_mount > 500 << 10);
    // So many other files push it out of those that the server keeps open.
    shell(&mount, "cat small/*");
    let before = mount.bytes_read();
    assert_eq!(read_at(mount.join("large"), 550 << 20, 4).unwrap(), [0; 4]);
    assert!(mount.bytes_read() - before < 100 << 10, "{}", mount.bytes_read() - before);
}

#[test]
fn a_name_may_have_256_bytes() {
    let (folder, _, image) = workshop();
    let name = "n".repeat(256);
    shell(
        &folder,
        &format!("printf 'pipe %s 644 0 0\\n' {name} z > nodes; gensquashfs -q -F nodes image"),
    );
    let mount = Mount::new(&image, "");
    assert!(mount.join(&name).exists());
    assert_eq!(names(&mount), [&name, "z"]);
}

#[test]
fn an_appimage_and_a_streamed_image_mount_by_their_names() {
    let (folder, source, image) = workshop();
    write_plain_tree(&source);
    mksquashfs(&folder, "-comp xz -Xbcj x86,arm");
    shell(
        &folder,
        "cat /bin/true image > app
        { printf HSQS; head -c 92 /dev/zero; tail -c +97 image; head -c 96 image; } > streamed",
    );
    for name in ["app", "streamed"] {
        assert_same_tree(&source, Mount::new(image.with_file_name(name), ""), Compare::Modes);
    }
    let layer = &info(image.with_file_name("app"))["layers"][0];
    assert_eq!(layer["appimage_offset"], fs::metadata("/bin/true").unwrap().len());
    assert_eq!(layer["codec"], "xz");
    assert_contains(&refusal("/bin/true", ""), "unrecognised");
}

#[test]
fn verify_says_which_codecs_have_a_checksum() {
    let (folder, source, _) = workshop();
    fs::write(source.join("text"), prose(1, 200_000)).unwrap();
    fs::write(source.join("small"), prose(2, 2000)).unwrap();
    for codec in CODECS {
        mksquashfs(&folder, &format!("-comp {codec}"));
        let is_verified = shell(&folder, "$ZIMG verify image").contains("verified:");
        assert_eq!(is_verified, matches!(codec, "gzip" | "xz"), "{codec}");
    }
}

#[test]
fn damage_fails_only_the_files_that_meet_it() {
    let (folder, source, image) = workshop();
    for (name, len) in [("a", 200_000), ("b", 200_000), ("c", 1000), ("d", 1234)] {
        fs::write(source.join(name), prose(len + u64::from(name == "b"), len as usize)).unwrap();
    }
    mksquashfs(&folder, "-noI");
    patch(&image, 1000, b"damage");
    // The last tail now passes the end of its fragment block, though not the size of a block.
    patch(&image, position(&image, &[1000, 1234].map(u32::to_le_bytes).concat()) + 5, &[5]);
    let mount = Mount::new(&image, "");
    for name in ["a", "d"] {
        assert_eio(fs::read(mount.join(name)));
    }
    for name in ["b", "c"] {
        assert!(fs::read(mount.join(name)).unwrap() == fs::read(source.join(name)).unwrap());
    }
}

#[test]
fn relatives_and_broken_superblocks_are_refused_by_name() {
    let (folder, _, image) = workshop();
    for (at, bytes, cause) in [
        (0, &b"sqsh"[..], "big-endian"),
        (0, b"shsq", "vendor"),
        (28, &[3, 0, 1, 0], "version 3.1"),
        (20, &[9], "codec 9"),
        (22, &[16], "block size"),
        (42, &[9], "truncated"),
        (50, &[9], "id table"),
        (32, &[0xFF, 0x1F], "corrupt root"),
    ] {
        mksquashfs(&folder, "");
        patch(&image, at, bytes);
        assert_contains(&refusal(&image, ""), cause);
    }
}

#[test]
fn sizes_past_the_limits_fail_their_own_nodes() {
    let (folder, source, image) = workshop();
    shell(
        &source,
        "mkdir folder; truncate -s 123456 file; touch noted
        setfattr -n user.name -v value folder noted",
    );
    mksquashfs(&folder, "-noI -noX");
    let inodes = number_at(&image, 64) as usize;
    let find = |wanted: &[u8]| {
        let data = fs::read(&image).unwrap();
        (inodes + data[inodes..].windows(wanted.len()).position(|at| at == wanted).unwrap()) as u64
    };
    patch(&image, find(&123_456u64.to_le_bytes()) + 6, &[1]);
    patch(&image, find(&[2, 0, 0, 0, 3, 0, 0, 0]) + 7, &[0x7F]);
    patch(&image, find(b"\x05\0\0\0value") + 3, &[0x7F]);
    let mount = Mount::new(&image, "");
    assert_eio(read_at(mount.join("file"), 0, 1));
    assert_eio(fs::read_dir(mount.join("folder")).unwrap().next().unwrap());
    assert_eio(rustix::fs::listxattr(mount.join("noted"), &mut [0; 99]).map_err(Into::into));
    for limit in ["blocks in a SquashFS file", "bytes in a SquashFS folder", "xattrs of one file"] {
        mount.expect_log(limit);
    }
}
