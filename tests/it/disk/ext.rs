//! ext2, ext3 and ext4, as e2fsprogs writes them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use fastrand::Rng;

use super::*;
use crate::aaru::writer::pack;

fn debugfs(folder: &TempDir, commands: &str) -> String {
    shell(folder, &format!("debugfs -w -f - image <<< '{commands}'"))
}

/// The source gets what mke2fs would add.
fn mke2fs(folder: &TempDir, options: &str, size: &str) {
    let script = format!(
        "rm -f image; mkdir -p source/lost+found; mke2fs -q -F {options} -d source image {size}
        debugfs -w -R 'rmdir lost+found' image; rmdir source/lost+found"
    );
    shell(folder, &script);
}

#[test]
fn every_kind_of_node_is_as_in_its_source() {
    let (folder, source, image) = workshop();
    write_unix_tree(&source);
    shell(
        &source,
        "setfattr -n user.long -v $(seq -s x 300) script docs; setfattr -n user.other -v 1 docs
        setfattr -h -n trusted.a -v b relative char fifo; mknod wide c 300 70000
        setfacl -m u:12:rw,g:34:r docs/t0.txt; setfacl -d -m u:56:rx docs; chown 70000:80000 hard",
    );
    for kind in ["ext2", "ext3", "ext4"] {
        mke2fs(&folder, &format!("-t {kind} -b 4096"), "16M");
        assert_same_tree(&source, Mount::new(&image, ""), Compare::Xattrs);
        assert_eq!(info(&image)["layers"][0]["format"], kind);
    }
    debugfs(&folder, "sif hard mtime 0xF4865700\nsif hard mtime_extra 0x1D6F3455");
    let stat = Mount::new(&image, "").join("hard").metadata().unwrap();
    assert_eq!((stat.mtime(), stat.mtime_nsec()), (4_102_444_800, 123_456_789));
}

#[test]
fn any_tree_with_any_features_mounts_as_its_source() {
    const FEATURES: [&str; 9] = [
        "^metadata_csum",
        "^filetype",
        "^flex_bg",
        "meta_bg,^resize_inode",
        "sparse_super2",
        "^huge_file",
        "^extent,^64bit",
        "large_dir",
        "ea_inode",
    ];
    for seed in seeds(20) {
        let (mut random, (folder, source, image)) = (Rng::with_seed(seed), workshop());
        write_random_tree(&mut random, &source);
        let block = *random.choice(&[1024, 2048, 4096, 65536]).unwrap();
        shell(&source, &format!("find . -type l -size +{}c -delete", block - 1));
        let features = FEATURES.into_iter().filter(|_| random.u8(..4) == 0);
        let mut options = String::from_iter(features.map(|feature| format!(" -O {feature}")));
        options += match seed % 4 {
            0 => " -I 1024 -O inline_data",
            1 => " -I 128",
            2 => " -O bigalloc,extent",
            _ => " -g 256 -O ^resize_inode",
        };
        let options = format!("-t ext4 -O ^has_journal -b {block} -N 256 {options}");
        println!("seed {seed}: {options}");
        if seed % 4 == 0 {
            // mke2fs cuts the zeros off the end of a file that it could hold inline.
            shell(&source, "find . -type f -size +0 -exec sh -c 'echo >> \"$1\"' sh {} ';'");
        }
        mke2fs(&folder, &options, if block == 65536 { "256M" } else { "24M" });
        if random.bool() {
            shell(&folder, "e2fsck -fyD image || true; debugfs -w -R 'rmdir lost+found' image");
        }
        assert_same_tree(&source, Mount::new(&image, "cache_size=1M"), Compare::Xattrs);
    }
}

#[test]
fn deep_trees_of_extents_and_of_blocks_are_right_and_keep_their_holes() {
    let (folder, source, image) = workshop();
    let file = source.join("file");
    fs::File::create(&file).unwrap().set_len(80 << 20).unwrap();
    let places = Vec::from_iter((0..600).map(|step| step * 34 * 4096));
    places.iter().for_each(|at| patch(&file, *at, &noise(*at, 4096)));
    for kind in ["ext2", "ext4"] {
        mke2fs(&folder, &format!("-t {kind} -b 1024"), "16M");
        let mount = Mount::new(&image, "");
        let opened = fs::File::open(mount.join("file")).unwrap();
        let seek = |from| rustix::fs::seek(&opened, from).unwrap();
        for &at in &places {
            assert_eq!(seek(rustix::fs::SeekFrom::Data(at.saturating_sub(9000))), at);
            assert_eq!(seek(rustix::fs::SeekFrom::Hole(at)), at + 4096);
            assert!(read_at(mount.join("file"), at, 4096).unwrap() == noise(at, 4096));
        }
    }
}

#[test]
fn the_holes_of_a_folder_are_passed_over_at_once() {
    let (folder, source, image) = workshop();
    // Three of these fill a block.
    shell(&source, "mkdir folder; for n in {1..9}; do touch folder/$(printf %0255d $n); done");
    for kind in ["ext2", "ext4"] {
        mke2fs(&folder, &format!("-t {kind} -b 1024 -O ^dir_index"), "4M");
        debugfs(&folder, "punch folder 1 1\nsif folder size 0x3FFFFC00");
        let mount = Mount::new(&image, "");
        assert_eq!(shell(&mount, "ls folder | wc -l; test ! -e folder/absent"), "6\n");
        assert!(mount.server_peak() < 16 << 20, "{}", mount.server_peak());
    }
}

fn long_name(number: u64) -> String {
    format!("é{number:06}{}", "語n".repeat(number as usize % 12))
}

/// mke2fs takes minutes to fill such a folder. So its blocks are written as a file, with names for
/// a hundred empty files, and e2fsck makes a hashed folder of that.
fn write_hashed_folder(folder: &TempDir, count: u64, hash: &str, flags: u8) {
    let (mut blocks, mut last) = (Vec::<u8>::new(), 0);
    let dots = [(".".into(), 112), ("..".into(), 2)];
    let entries = (0..count).map(|number| (long_name(number), 12 + number % 100));
    for (name, inode) in dots.into_iter().chain(entries).chain([("n".repeat(1024), 0)]) {
        let len = (8 + name.len()).next_multiple_of(4);
        let room = blocks.len().next_multiple_of(1024) - blocks.len();
        if room < len && room > 0 {
            blocks.resize(blocks.len() + room, 0);
            let stretched = (blocks.len() - last) as u16;
            blocks[last + 4..last + 6].copy_from_slice(&stretched.to_le_bytes());
        }
        if inode != 0 {
            last = blocks.len();
            blocks.extend(pack(&[(inode, 4), (len as u64, 2), (name.len() as u64, 1), (1, 1)]));
            blocks.extend(name.bytes().chain([0; 3]).take(len - 8));
        }
    }
    fs::write(folder.path().join("blocks"), blocks).unwrap();
    shell(
        folder,
        "touch source/{100..199}; rm -f image; mke2fs -q -t ext4 -O ^metadata_csum -b 1024 -d source image 24M",
    );
    let settings = format!("ssv def_hash_version {hash}\nssv flags {flags}");
    debugfs(folder, &format!("write blocks many\nsif many mode 040755\n{settings}"));
    shell(
        folder,
        "mend() { e2fsck -fyD image > log || [ $? = 1 ]; }; mend; tune2fs -O metadata_csum image; mend",
    );
}

#[test]
fn a_look_up_among_100_000_names_reads_a_few_blocks() {
    let (folder, _, image) = workshop();
    write_hashed_folder(&folder, 100_000, "half_md4", 1);
    let mount = Mount::new(&image, "");
    assert!(mount.join("many").metadata().unwrap().len() > 3 << 20);
    let before = mount.bytes_read();
    assert_eq!(mount.join("many").join(long_name(77_701)).metadata().unwrap().nlink(), 1001);
    assert!(!mount.join("many/absent").exists());
    assert!(mount.bytes_read() - before < 30_000, "{}", mount.bytes_read() - before);
}

#[test]
fn every_hash_of_either_sign_finds_every_name() {
    let (folder, _, image) = workshop();
    for (hash, flags) in ["legacy", "half_md4", "tea"].into_iter().flat_map(|h| [(h, 1), (h, 2)]) {
        write_hashed_folder(&folder, 500, hash, flags);
        assert_contains(&debugfs(&folder, "htree many"), "Root node dump");
        let mount = Mount::new(&image, "");
        let is_found = |number| mount.join("many").join(long_name(number)).exists();
        assert!((0..500).all(is_found), "{hash} with flags {flags}");
        assert_eq!(names(mount.join("many")), Vec::from_iter((0..500).map(long_name)));
    }
}

#[test]
fn a_folder_that_folds_case_is_searched_so() {
    let (folder, _, image) = workshop();
    shell(&folder, "mkdir source/folded source/plain; touch source/{folded,plain}/Änd");
    mke2fs(&folder, "-t ext4 -O casefold", "4M");
    debugfs(&folder, "sif folded flags 0x40080000");
    let mount = Mount::new(&image, "");
    assert!(mount.join("folded/äND").exists() && !mount.join("plain/äND").exists());
}

/// The numbers of the blocks of 1 KiB that differ, and those blocks of `new`.
fn changes(old: &Path, new: &Path) -> (String, Vec<u8>) {
    let [old, new] = [old, new].map(|image| fs::read(image).unwrap());
    let changed = (0..).zip(old.chunks(1024).zip(new.chunks(1024))).filter(|(_, (a, b))| a != b);
    let (numbers, blocks): (Vec<_>, Vec<_>) =
        changed.map(|(number, (_, block))| (format!("{number}"), block)).unzip();
    (numbers.join(","), blocks.concat())
}

#[test]
fn an_unclean_journal_is_replayed_and_the_image_is_left_alone() {
    for (kind, open) in [("ext3", "jo"), ("ext4", "jo -c -v 2"), ("ext4", "jo -c -v 3")] {
        let (folder, source, image) = workshop();
        fs::write(source.join("old"), prose(1, 1024)).unwrap();
        mke2fs(&folder, &format!("-t {kind} -b 1024"), "4M");
        let block = debugfs(&folder, "bmap old 0").lines().last().unwrap().to_owned();
        // A block that begins with the journal's magic is stored in another way.
        fs::write(source.join("new"), [&[0xC0, 0x3B, 0x39, 0x98], &prose(2, 9000)[..]].concat())
            .unwrap();
        shell(
            &folder,
            "cp image later; debugfs -w -R 'write source/new new' later; seq 999 > junk",
        );
        let (numbers, blocks) = changes(&image, &image.with_file_name("later"));
        fs::write(folder.path().join("blocks"), blocks).unwrap();
        // The junk is revoked the first time, and not committed the second.
        let writes = [
            format!("-b {numbers} blocks"),
            format!("-b {block} junk"),
            format!("-r {block}"),
            format!("-c -b {block} junk"),
        ];
        debugfs(&folder, &format!("{open}\njw {}\njc", writes.join("\njw ")));

        let before = fs::read(&image).unwrap();
        assert_same_tree(&source, Mount::new(&image, ""), Compare::Contents);
        assert_eq!(info(&image)["layers"][0]["replayed_transactions"], 3, "{open}");
        assert!(fs::read(&image).unwrap() == before);
    }
}

#[test]
fn damage_fails_only_what_meets_it() {
    let (folder, source, image) = workshop();
    shell(
        &source,
        "mkdir folder; touch folder/inside; for name in sound marked secret; do seq 999 > $name; done",
    );
    mke2fs(&folder, "-t ext4 -O encrypt", "4M");
    debugfs(&folder, "sif marked generation 0x4B52414D\nsif secret flags 0x80800");
    patch(&image, position(&image, b"MARK") - 90, b"x");
    patch(&image, position(&image, b"inside"), b"x");
    let mount = Mount::new(&image, "");
    assert_eq!(fs::read(mount.join("sound")).unwrap(), fs::read(source.join("sound")).unwrap());
    assert_eio(mount.join("marked").metadata());
    assert_eio(mount.join("folder/inside").metadata());
    assert_eio(fs::read(mount.join("secret")));
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let (folder, _, image) = workshop();
    for (damage, cause) in [
        ("debugfs -w -R 'feature compression' image", "unsupported ext feature: compression"),
        ("debugfs -w -R 'feature FEATURE_I30' image", "incompatible bits 0x40000000"),
        ("printf x | dd of=image bs=1 seek=1150 conv=notrunc", "checksum"),
        ("truncate -s 3M image", "truncated: the filesystem has 4194304 bytes, the image 3145728"),
    ] {
        mke2fs(&folder, "-t ext4", "4M");
        shell(&folder, damage);
        assert_contains(&refusal(&image, ""), cause);
    }
}
