//! qcow2, as QEMU writes it.

use std::fs;

use fastrand::Rng;

use super::*;

/// The options of one image of a chain.
fn random_options(random: &mut Rng) -> (String, u64) {
    let bits = random.u32(9..=21);
    let features = match random.u8(..4) {
        0 => "compat=0.10",
        1 => "compression_type=zstd",
        2 if bits >= 14 => "extended_l2=on",
        _ => "lazy_refcounts=on",
    };
    (format!("cluster_size={},{features}", 1 << bits), 1 << bits)
}

#[test]
fn any_chain_of_images_gives_what_qemu_img_converts_it_to() {
    for seed in seeds(16) {
        let (mut random, (folder, ..)) = (Rng::with_seed(seed), workshop());
        let mut data = Vec::from_iter((0..30).flat_map(|_| random_contents(&mut random, &[])));
        data.resize(data.len().next_multiple_of(512) + 512, 0);
        fs::write(folder.path().join("0"), data).unwrap();
        let (options, _) = random_options(&mut random);
        let mut script = format!("qemu-img convert -c -O qcow2 -o {options} 0 1\n");
        let (mut top, mut format) = (1, "qcow2");
        for level in 2..random.usize(2..5) {
            if level == 2 && random.bool() {
                (top, format) = (0, "raw");
            }
            let ((options, cluster), size) =
                (random_options(&mut random), random.u64(4100..9000) * 512);
            script += &format!(
                "qemu-img create -q -f qcow2 -o {options} -b {top} -F {format} {level} {size}\n"
            );
            let mut writes = format!("-c 'write -c -P 7 0 {cluster}'");
            for _ in 0..20 {
                let (at, len) =
                    (random.u64(..size - 200_000), random.u64(1..200_000) >> random.u8(..8));
                let how = if random.bool() { "-z".into() } else { format!("-P {}", random.u8(..)) };
                writes += &format!(" -c 'write {how} {at} {}'", len + 1);
            }
            let snapshot = if random.bool() { "qemu-img snapshot -c old" } else { ":" };
            script += &format!("qemu-io -t unsafe {writes} {level}; {snapshot} {level}\n");
            script += &format!("qemu-io -t unsafe -c 'write -P 9 70000 3000' {level}\n");
            (top, format) = (level, "qcow2");
        }
        println!("seed {seed}: {script}");
        shell(&folder, &format!("{script} qemu-img convert {top} raw"));
        let raw = fs::read(folder.path().join("raw")).unwrap();
        let mount = Mount::new(folder.path().join(top.to_string()), "cache_size=1M");
        let disk = mount.join(format!("{top}.img"));
        for at in (0..20).map(|_| random.usize(..raw.len() - 500)) {
            assert!(read_at(&disk, at as u64, 500).unwrap() == raw[at..][..500]);
        }
        assert!(fs::read(&disk).unwrap() == raw);
        shell(&folder, &format!("cp --sparse=always {} copy; cmp raw copy", disk.display()));
    }
}

#[test]
fn a_backing_name_reaches_only_the_folder_of_its_image() {
    let (folder, source, _) = workshop();
    let base = folder.path().join("base");
    fs::write(&base, noise(1, 4096)).unwrap();
    let image = source.join("top");
    let back_with = |name: &str| {
        shell(&source, &format!("qemu-img create -q -u -f qcow2 -b {name} -F raw top 4096"));
    };
    for name in ["../base", base.to_str().unwrap(), "below/../../base"] {
        back_with(name);
        assert_contains(&refusal(&image, ""), "outside the image's folder");
    }
    let mount = Mount::new(&image, &format!("parent={}", base.display()));
    assert_eq!(fs::read(mount.join("top.img")).unwrap(), noise(1, 4096));

    back_with("below/base");
    assert_contains(&refusal(&image, ""), "backing file below/base: it is not beside the image");
    // It is said to be raw, and so is served as it is.
    shell(&source, "mkdir below; qemu-img create -q -f qcow2 below/base 1M");
    let disk = fs::read(Mount::new(&image, "").join("top.img")).unwrap();
    assert!(disk.starts_with(b"QFI\xFB"));
    shell(&folder, "mksquashfs source pack -quiet -no-progress");
    assert_eq!(
        fs::read(Mount::new(folder.path().join("pack/top"), "").join("top.img")).unwrap(),
        disk
    );
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let (folder, _, image) = workshop();
    for (options, cause) in [
        ("-f qcow", "unsupported version 1"),
        ("-f qcow2 -o data_file=data", "external data file"),
        (
            "-f qcow2 --object secret,id=key,data=x -o encrypt.format=aes,encrypt.key-secret=key",
            "encrypted",
        ),
        ("-f qcow2 -u -b other -F vmdk", "unsupported format vmdk"),
    ] {
        shell(&folder, &format!("touch other; qemu-img create -q {options} image 1M"));
        assert_contains(&refusal(&image, ""), cause);
    }
    for (at, byte, cause) in [(78, 1, "incompatible bits"), (23, 40, "2^40"), (43, 1, "truncated")]
    {
        shell(&folder, "qemu-img create -q -f qcow2 image 1M");
        patch(&image, at, &[byte]);
        assert_contains(&refusal(&image, ""), cause);
    }
}

#[test]
fn what_is_cut_off_or_damaged_is_never_zeros() {
    let (folder, _, image) = workshop();
    let data = prose(1, 1 << 20);
    fs::write(folder.path().join("raw"), &data).unwrap();
    for flags in ["", "-c"] {
        shell(
            &folder,
            &format!("qemu-img convert {flags} -O qcow2 raw image; truncate -s -70000 image"),
        );
        let mount = Mount::new(&image, "");
        assert!(read_at(mount.join("image.img"), 0, 9000).unwrap() == data[..9000]);
        assert_eio(read_at(mount.join("image.img"), (1 << 20) - 1, 1));
    }
}
