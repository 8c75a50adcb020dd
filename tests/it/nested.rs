//! Paths that go on inside an image, and the confinement of whoever follows them.

use std::fs;

use tempfile::TempDir;

use crate::support::*;

/// `outer.iso` holds `live/inner.img`, an EROFS of `src`, and `gz/sample.iso.gz`.
fn live_disc() -> TempDir {
    let dir = scratch();
    fs::copy(sample(), dir.path().join("sample.iso")).unwrap();
    shell(
        &dir,
        "mkdir -p src/etc disc/{live,gz}; echo name >src/etc/hostname; ln -s /etc/hostname src/link
        mkfs.erofs --quiet -zlz4 disc/live/inner.img src; gzip <sample.iso >disc/gz/sample.iso.gz
        echo text >disc/notes; ln -s /live/inner.img disc/root; ln -s loop disc/loop
        ln -s $PWD/sample.iso disc/absolute; ln -s ../sample.iso disc/above
        xorriso -as mkisofs -quiet -R -o outer.iso disc 2>/dev/null",
    );
    dir
}

#[test]
fn a_path_goes_through_images_and_symlinks() {
    let dir = live_disc();
    for (path, options) in [("outer.iso/live/inner.img", ""), ("outer.iso", "subdir=root")] {
        let mount = Mount::new(dir.path().join(path), options);
        assert_same_tree(dir.path().join("src"), &mount, Compare::Contents);
        let source = shell("/", &format!("findmnt -no SOURCE {}", mount.path().display()));
        assert_eq!(source.trim(), dir.path().join(path).to_str().unwrap());
    }
    assert_eq!(names(Mount::new(dir.path().join("outer.iso/root/etc"), "")), ["hostname"]);
    assert_eq!(shell(&dir, "$ZIMG cat outer.iso/root link"), "name\n");
    assert_contains(
        &shell(&dir, "$ZIMG cat outer.iso/gz/sample.iso.gz/contents hello"),
        "#!/bin/sh",
    );
    shell(&dir, "$ZIMG cat outer.iso live/inner.img | cmp - disc/live/inner.img");
    let layers = info(dir.path().join("outer.iso/root"))["layers"].clone();
    assert_eq!([&layers[0]["format"], &layers[1]["format"]], ["iso9660", "erofs"]);
    let image = zimg::Image::open(dir.path().join("outer.iso/root"), &Default::default()).unwrap();
    assert_eq!(std::io::read_to_string(image.open_file("link").unwrap()).unwrap(), "name\n");
}

#[test]
fn a_path_that_leads_nowhere_says_where_and_why() {
    let dir = live_disc();
    for (path, cause) in [
        ("live/absent.img", "outer.iso: live/absent.img: no such file"),
        ("live/inner.img/usr/lib", "outer.iso: live/inner.img: usr: no such file"),
        ("notes", "notes: unrecognised format"),
        ("loop", "symlinks in one path"),
        ("absolute", "no such file"),
        ("above", "no such file"),
    ] {
        assert_contains(&refusal(dir.path().join("outer.iso").join(path), ""), cause);
    }
    shell(
        &dir,
        "mkdir d; cp sample.iso d/i; for n in {2..9}; do genisoimage -quiet -R -o $n.iso d; cp $n.iso d/i; done",
    );
    assert_contains(&shell(&dir, "$ZIMG ls 8.iso/i/i/i/i/i/i/i"), "hello");
    assert_contains(&refusal(dir.path().join("9.iso/i/i/i/i/i/i/i/i"), ""), "8 images on one path");
}

#[test]
fn no_process_reads_the_image_before_it_is_confined() {
    let dir = live_disc();
    for command in [
        "ls outer.iso/root",
        "extract outer.iso/root out",
        "mount outer.iso/root mnt; $ZIMG umount mnt",
        "ls .",
    ] {
        let script = format!(
            "mkdir -p mnt; strace -fy -o trace -e seccomp,pread64,read,clone,clone3 bash -ec '$ZIMG {command}'; cat trace"
        );
        let (mut confined, mut reads) = (Vec::new(), 0);
        for line in shell(&dir, &script).lines().filter(|line| line.contains('(')) {
            let (thread, call) = line.split_once(' ').unwrap();
            if call.contains("seccomp(") {
                confined.push(thread.to_owned());
            } else if call.contains("read") && call.contains("outer.iso>") {
                assert!(
                    !confined.is_empty() && (reads > 0 || confined.iter().any(|id| id == thread)),
                    "{line}"
                );
                reads += 1;
            }
        }
        assert!(reads > 0, "{command}");
    }
}

#[test]
fn a_name_in_an_image_reaches_only_regular_files_in_its_folder() {
    let dir = scratch();
    fs::copy(sample(), dir.path().join("secret.bin")).unwrap();
    shell(
        &dir,
        "mkdir -p game/below; cp secret.bin game/below/a.bin; ln -s ../secret.bin game/link.bin; mkfifo game/pipe.bin",
    );
    let with_file = |name: &str| {
        let sheet = format!("FILE \"{name}\" BINARY\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00\n");
        fs::write(dir.path().join("game/disc.cue"), sheet).unwrap();
        zimg().arg("ls").arg(dir.path().join("game/disc.cue")).output().unwrap().status.success()
    };
    let absolute = dir.path().join("secret.bin");
    let names =
        ["below/a.bin", "link.bin", "../secret.bin", absolute.to_str().unwrap(), "pipe.bin"];
    assert_eq!(names.map(with_file), [true, true, false, false, false]);
}

#[test]
fn once_an_image_is_open_its_server_has_no_way_to_another_file() {
    let dir = live_disc();
    let mount = Mount::new(dir.path().join("outer.iso/root"), "");
    let children = format!("cat /proc/{}/task/*/children", mount.server().as_raw_nonzero());
    assert_eq!(shell("/", &children), "");
    let files = mount.server_files();
    let on_the_host = files.iter().filter(|file| file.is_absolute() && !file.starts_with("/dev"));
    assert_eq!(Vec::from_iter(on_the_host), [&dir.path().join("outer.iso")]);
    assert_eq!(mount.server_status("Seccomp"), "2");
}
