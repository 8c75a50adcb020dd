//! Bad input gets one line that names the file and the cause.

use crate::support::*;

#[test]
fn what_is_no_image_is_named_for_what_it_is() {
    let dir = scratch();
    shell(
        &dir,
        "touch empty; seq 99999 > text; mkfifo pipe
        tar -cf tar text; bsdtar -cf zip --format zip text",
    );
    for (name, cause) in [
        ("missing", "No such file"),
        ("empty", "is empty"),
        ("text", "unrecognised format"),
        ("pipe", "must be seekable"),
        ("tar", "a tar archive"),
        ("zip", "a zip archive"),
    ] {
        let image = dir.path().join(name);
        let line = refusal(&image, "");
        assert!(line.starts_with(&format!("zimg: {}: ", image.display())), "{line}");
        assert_contains(&line, cause);
        assert_eq!(run_failing(zimg().arg("info").arg(&image), 2), line);
    }
}

#[test]
fn bad_options_and_mount_points_are_named() {
    let dir = scratch();
    let mount = |point: &str, options: &str, status| {
        run_failing(
            zimg().current_dir(&dir).arg("mount").arg(sample()).args([point, "-o", options]),
            status,
        )
    };
    assert_contains(&mount(".", "colour=red", 1), "unknown option 'colour'");
    assert_contains(&mount(".", "cache_size=lots", 1), "cache_size=lots");
    assert_contains(&mount("nowhere", "", 32), "mount point nowhere: No such file");
    assert_contains(&mount("/etc/passwd", "", 32), "mount point /etc/passwd: is not a folder");
    assert_contains(&mount(".", "offset=1G", 32), "past the end");
    assert_contains(&run_failing(zimg().args(["umount", "/proc"]), 2), "not a zimg mount");
    assert_contains(&run_failing(zimg().arg("mount"), 1), "Usage");
}

#[test]
fn a_missing_device_or_helper_comes_with_advice() {
    let dir = scratch();
    let script = format!("cp $ZIMG zimg; cp {} a.iso; mkdir -m 777 mnt", sample().display());
    shell(&dir, &script);
    let in_namespace = |script| {
        shell(
            &dir,
            &format!("unshare -m bash -c '{script} ./zimg mount a.iso mnt' 2>&1 || echo $?"),
        )
    };
    let no_device = in_namespace("mount -t tmpfs none /dev;");
    assert_contains(
        &no_device,
        "cannot open /dev/fuse: No such file or directory; run modprobe fuse",
    );
    let no_helper = in_namespace(
        "cp $(command -v setpriv) .; mount -t tmpfs none /usr/bin; ./setpriv --reuid 65534",
    );
    assert_contains(&no_helper, "install the fuse3 package");
    assert!(no_device.ends_with("\n32\n") && no_helper.ends_with("\n32\n"));
}
