//! One format must not be taken for another.

use std::fs;

use crate::support::*;

#[test]
fn a_disc_may_begin_with_the_magic_of_a_container() {
    let dir = scratch();
    let make = "mkdir source; echo data > source/file; mkfs.erofs --quiet erofs source
        for packer in gzip xz zstd bzip2 lz4; do $packer < source/file > $packer; done";
    shell(&dir, make);
    let streams = ["gzip", "xz", "zstd", "bzip2", "lz4"];
    let streams = streams.map(|name| fs::read(dir.path().join(name)).unwrap());
    let magics: [&[u8]; 6] =
        [b"QFI\xFB", b"ZISO", b"ECM\0", b"BZh9", b"\x1F\x8B\x08\0", b"\xAE\x0F\x38\xA2"];
    let whole = streams.iter().map(Vec::as_slice).chain([&b"MComprHD"[..]]);
    let all = Vec::from_iter(whole.chain(magics));

    let gamecube = fixture("nintendo/demo.tgc", &dir);
    shell(&dir, &format!("$ZIMG cat {} demo.iso > gamecube", gamecube.display()));
    let image = dir.path().join("image");
    for (sound, heads) in [
        (sample(), &all[..]),
        (dir.path().join("erofs"), &all),
        // Only its game's code is free.
        (dir.path().join("gamecube"), &magics),
    ] {
        let listing = run(zimg().arg("ls").arg(&sound));
        for head in heads {
            fs::copy(&sound, &image).unwrap();
            patch(&image, 0, head);
            assert_eq!(run(zimg().arg("ls").arg(&image)), listing, "{}", head.escape_ascii());
        }
    }
}

#[test]
fn damage_in_a_medium_as_small_as_a_cue_sheet_spares_the_other_files() {
    let dir = scratch();
    fs::write(dir.path().join("late"), noise(1, 200_000)).unwrap();
    let make = "mkfs.fat -C floppy 360; echo data > early; mcopy -i floppy early late ::
        split -b 64K --filter=gzip floppy > floppy.gz; truncate -s 150000 floppy.gz";
    shell(&dir, make);
    let mount = Mount::new(dir.path().join("floppy.gz"), "");
    assert_eq!(fs::read(mount.join("contents/early")).unwrap(), b"data\n");
    assert_eio(fs::read(mount.join("contents/late")));
}
