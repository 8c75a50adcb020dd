//! Disk images, and the filesystems in them.

pub mod android_super;
mod ext;
mod fat;
mod partitions;
mod qcow2;

use std::path::PathBuf;

use tempfile::TempDir;

use crate::support::*;

/// A folder with an empty `source` in it, and the paths of that and of `image` beside it.
fn workshop() -> (TempDir, PathBuf, PathBuf) {
    let folder = scratch();
    let [source, image] = ["source", "image"].map(|name| folder.path().join(name));
    std::fs::create_dir(&source).unwrap();
    (folder, source, image)
}

#[test]
fn what_is_not_read_is_named() {
    let (folder, _, image) = workshop();
    let assert_named = |name: &str| {
        assert_contains(&refusal(&image, ""), name);
        shell(
            &folder,
            "rm -f disk; truncate -s 30M disk; echo 2048, | sfdisk -q disk
            dd if=image of=disk bs=1M seek=1 conv=notrunc,sparse status=none",
        );
        let facts = info(image.with_file_name("disk"));
        assert_contains(facts["contents"][0]["contents_unread"].as_str().unwrap(), name);
    };
    for (format, name) in [("vmdk", "VMDK"), ("vpc", "VHD"), ("vhdx", "VHDX"), ("vdi", "VDI")] {
        shell(&folder, &format!("qemu-img create -q -f {format} image 1M"));
        assert_named(name);
    }
    for (at, magic, name) in [
        (3, &b"NTFS    "[..], "NTFS"),
        (0, b"XFSB", "XFS"),
        (0x10040, b"_BHRfS_M", "Btrfs"),
        (1024, &0xF2F5_2010u32.to_le_bytes(), "F2FS"),
        (536, b"LVM2 001", "LVM"),
        (0, b"LUKS\xBA\xBE", "LUKS"),
    ] {
        shell(&folder, "rm image; truncate -s 1M image");
        patch(&image, at, magic);
        assert_named(name);
    }
    // A DMG may begin as the disk in it does.
    shell(&folder, "{ cat disk; printf koly; head -c 508 /dev/zero; } > a.dmg");
    assert_contains(&refusal(image.with_file_name("a.dmg"), ""), "DMG");
}

#[test]
fn a_floppy_in_an_aaru_file_shows_its_contents() {
    use crate::aaru::writer::{DUMPED, Settings, Writer};
    let (folder, source, image) = workshop();
    write_plain_tree(&source);
    shell(&folder, "mformat -C -f 1440 -i floppy ::; mcopy -s -i floppy source/* ::");
    let (floppy, mut writer) =
        (std::fs::read(image.with_file_name("floppy")).unwrap(), Writer::new(Settings::DISK, 2880));
    floppy.chunks(512).zip(0..).for_each(|(data, sector)| writer.sector(sector, DUMPED, data));
    std::fs::write(&image, writer.finish().bytes).unwrap();
    let mount = Mount::new(&image, "");
    assert_eq!(names(&mount), ["contents", "image.img"]);
    assert_same_tree(&source, mount.join("contents"), Compare::Contents);
}

#[test]
fn holes_stay_holes_through_every_layer() {
    let (folder, source, _) = workshop();
    shell(&source, "truncate -s 500G holey; echo end >> holey");
    shell(
        &folder,
        "truncate -s 1T raw; echo 2048,1G | sfdisk -q -X gpt raw; echo , | sfdisk -q -a raw
        mke2fs -q -t ext4 -O ^has_journal -E offset=1048576,lazy_itable_init -d source raw 1G
        qemu-img convert -O qcow2 raw packed",
    );
    for (image, top) in [("raw", "."), ("packed", "contents")] {
        let mount = Mount::new(folder.path().join(image), "");
        // To read the zeros would take far longer than this allows.
        let script = format!(
            "ulimit -t 20; rm -rf out copy; $ZIMG extract {image} out; cp -r {} copy
            for top in out/{top} copy/{top}; do
                tail -c 4 $top/1/holey; stat -c %s $top/1.img; test $(du -sm $top | cut -f 1) -lt 99
            done",
            mount.path().display()
        );
        assert_eq!(shell(&folder, &script), "end\n1073741824\n".repeat(2));
    }
}
