//! FAT as mtools fills it, and exFAT.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use fastrand::Rng;

use super::*;

/// Files and folders whose names FAT can hold: short ones of each case, and long ones.
fn write_random_dos_tree(random: &mut Rng, root: &Path) {
    let mut folders = vec![root.to_owned()];
    for number in 0..random.usize(1..40) {
        let letters = Vec::from_iter(random.choice(["ABC", "abc", "aB +é.語"]).unwrap().chars());
        let mut word = |most| {
            String::from_iter(
                (0..random.usize(1..=most)).map(|_| *random.choice(&letters).unwrap()),
            )
        };
        let name = format!("{number}{}.{}x", word([5, 11, 60][number % 3]), word(2));
        let name = if letters[0] == 'A' { name.to_uppercase() } else { name };
        let path = random.choice(&folders).unwrap().join(name);
        if random.u8(..6) == 0 {
            fs::create_dir(&path).unwrap();
            folders.push(path);
        } else {
            fs::write(path, random_contents(random, &[])).unwrap();
        }
    }
    let time = 315_619_200 + 2 * random.u32(..800_000_000);
    shell(root, &format!("find . -exec touch -d @{time} {{}} +"));
}

#[test]
fn any_tree_with_any_geometry_mounts_as_its_source() {
    for seed in seeds(15) {
        let (mut random, (folder, source, image)) = (Rng::with_seed(seed), workshop());
        write_random_dos_tree(&mut random, &source);
        let (bits, clusters) = [(12, 3900), (16, 30_000), (32, 70_000)][seed as usize % 3];
        let sector = 512 << random.usize(0..4);
        let in_cluster = (1 << random.usize(0..3)).max(if bits == 12 { 2048 / sector } else { 1 });
        let (kib, tables) = (clusters * sector * in_cluster / 1024, random.u8(1..=2));
        // The files that are deleted leave gaps, so that later ones lie in pieces.
        let script = format!(
            "export TZ=UTC; mkfs.fat -C -a -F {bits} -S {sector} -s {in_cluster} -f {tables} image {kib}
            mkdir gaps; seq 20000 | split -b 5000 -d - gaps/; mcopy -s -i image gaps ::
            mdel -i image '::gaps/?[02468]'; mcopy -s -m -i image source/* ::; mdeltree -i image ::gaps"
        );
        println!("seed {seed}: {script}");
        shell(&folder, &script);
        assert_same_tree(&source, Mount::new(&image, ""), Compare::Times);
        assert_eq!(info(&image)["layers"][0]["format"], format!("fat{bits}"));
    }
}

#[test]
fn names_are_whole_and_found_in_any_case() {
    let (folder, _, image) = workshop();
    let long = "語".repeat(100);
    shell(
        &folder,
        "mformat -C -f 720 -v LABEL -i image ::; echo data > file; mmd -i image ::Größe",
    );
    shell(&folder, &format!("mcopy -i image file ::Größe/{}", "x".repeat(100)));
    // mtools takes no name of over 255 bytes.
    let mut data = fs::read(&image).unwrap();
    for entry in data.chunks_mut(32).filter(|entry| entry[11] == 0x0F && entry[1] == b'x') {
        for at in [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30] {
            if entry[at] == b'x' {
                entry[at..at + 2].copy_from_slice(&('語' as u16).to_le_bytes());
            }
        }
    }
    fs::write(&image, data).unwrap();
    let mount = Mount::new(&image, "");
    assert_eq!(fs::read(mount.join("GRÖßE").join(&long)).unwrap(), b"data\n");
    assert_eq!(
        (names(&mount), names(mount.join("Größe"))),
        (vec!["Größe".into()], vec![long.clone()])
    );
    let absent = mount.join(&long).metadata().unwrap_err();
    assert_eq!(absent.raw_os_error(), Some(libc::ENAMETOOLONG));
    assert_eq!(shell(&folder, &format!("$ZIMG cat image größe/{long}")), "data\n");
    let mut extract = zimg();
    extract.args(["extract", "image", "out"]).current_dir(&folder);
    assert_contains(&run_failing(&mut extract, 2), "too long");
    assert_eq!(info(&image)["layers"][0]["label"], "LABEL");
}

#[test]
fn modes_come_from_the_masks() {
    let (folder, _, image) = workshop();
    shell(&folder, "mformat -C -f 720 -i image ::; touch f; mcopy -i image f source ::");
    for (options, wanted) in
        [("", [0o755, 0o755]), ("umask=0", [0o777, 0o777]), ("fmask=137", [0o640, 0o755])]
    {
        let mount = Mount::new(&image, options);
        let mode = |name| mount.join(name).metadata().unwrap().mode() & 0o7777;
        assert_eq!([mode("f"), mode(".")], wanted);
    }
}

#[test]
fn a_floppy_of_dos_1_needs_no_boot_sector() {
    let (folder, source, image) = workshop();
    fs::write(source.join("A.TXT"), prose(1, 30_000)).unwrap();
    for kib in [160, 180, 320, 360] {
        shell(
            &folder,
            &format!("rm -f image; mformat -C -f {kib} -i image ::; mcopy -i image source/* ::"),
        );
        patch(&image, 0, &[0; 512]);
        assert_same_tree(&source, Mount::new(&image, ""), Compare::Contents);
    }
}

#[test]
fn a_read_far_into_a_file_does_not_walk_its_chain_again() {
    let (folder, source, image) = workshop();
    shell(&source, "truncate -s 100M large; echo end >> large; seq 50 | split -l 1 - small");
    shell(&folder, "mkfs.fat -C -F 32 -s 1 image 110000; mcopy -i image source/* ::");
    // The chain has 800 KiB, which this cache cannot hold as they are stored.
    let mount = Mount::new(&image, "cache_size=1M");
    assert_eq!(read_at(mount.join("large"), 100 << 20, 4).unwrap(), b"end\n");
    // So many other files push it out of those that the server keeps open.
    shell(&mount, "cat small*");
    let before = mount.bytes_read();
    assert!(before > 800 << 10, "{before}");
    assert_eq!(read_at(mount.join("large"), 99 << 20, 4).unwrap(), [0; 4]);
    assert!(mount.bytes_read() - before < 100 << 10, "{}", mount.bytes_read() - before);
}

#[test]
fn a_broken_chain_fails_its_own_file() {
    let (folder, source, image) = workshop();
    for name in ["a", "b"] {
        fs::write(source.join(name), prose(1, 2000)).unwrap();
    }
    shell(&folder, "mkfs.fat -C -a -F 16 -s 1 image 4000; mcopy -i image source/a source/b ::");
    // A free cluster, the end, a bad cluster, one outside the volume, and a loop.
    for link in [0u16, 0xFFFF, 0xFFF7, 0x7000, 2] {
        patch(&image, 512 + 2 * 3, &link.to_le_bytes());
        let mount = Mount::new(&image, "");
        assert_eio(fs::read(mount.join("a")));
        assert_eq!(fs::read(mount.join("b")).unwrap(), prose(1, 2000));
    }
}

#[test]
fn exfat_is_as_in_its_source() {
    let (folder, source, _) = workshop();
    let image = fixture("disk/exfat.img", &folder);
    shell(&folder, &format!("sh {}/disk/source.sh source", fixtures().display()));
    assert_same_tree(&source, Mount::new(&image, ""), Compare::Times);

    let name = Vec::from_iter("text".encode_utf16().flat_map(u16::to_le_bytes));
    let set = position(&image, &name) - 2 - 64;
    // Only the first 100 bytes are said to have been written.
    patch(&image, set + 32 + 8, &100u64.to_le_bytes());
    assert_eio(Mount::new(&image, "").join("text").metadata());
    let entries = read_at(&image, set, 96).unwrap();
    let covered = entries[..2].iter().chain(&entries[4..]);
    let sum = covered.fold(0u16, |sum, byte| sum.rotate_right(1).wrapping_add((*byte).into()));
    patch(&image, set + 2, &sum.to_le_bytes());
    let mut wanted = fs::read(source.join("text")).unwrap();
    wanted[100..].fill(0);
    assert!(fs::read(Mount::new(&image, "").join("TEXT")).unwrap() == wanted);

    patch(&image, 200, b"x");
    assert_contains(&refusal(&image, ""), "checksum");
}
