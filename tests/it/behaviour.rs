//! A mount behaves as one of the kernel's own does.

use std::fs;

use crate::iso::built;
use crate::support::*;

const COMPRESS: &str = "xorriso -outdev a.iso -hardlinks on -map src / -set_filter_r --zisofs / --";

#[test]
fn ordinary_tools_copy_search_and_run_from_a_mount() {
    let dir = built(write_unix_tree, &format!("cp /bin/echo src/program; {COMPRESS}"));
    let mount = Mount::new(dir.path().join("a.iso"), "");
    let point = mount.path().display();
    let copy = format!(
        "cp -a {point} cp; rsync -aH {point}/ rsync; mkdir tar; tar -SC {point} -c . | tar -C tar -x"
    );
    shell(&dir, &copy);
    for copy in ["cp", "rsync", "tar"] {
        assert_same_tree(dir.path().join("src"), dir.path().join(copy), Compare::Links);
    }
    assert_eq!(
        shell(&mount, "./script; ./program mapped; grep -rlx 'echo ran' ."),
        "ran\nmapped\n./script\n"
    );
    assert_eq!(
        shell(
            &mount,
            "cd docs/deep; stat -c %i .. | cmp - <(ls -ai | awk '$2 == \"..\" { print $1 }')"
        ),
        ""
    );
}

#[test]
fn every_write_is_refused_as_read_only() {
    let dir = built(write_plain_tree, COMPRESS);
    let mount = Mount::new(dir.path().join("a.iso"), "rw");
    let file = mount.join("holes.bin");
    for outcome in [
        fs::write(&file, "x"),
        fs::write(mount.join("new"), "x"),
        fs::create_dir(mount.join("new")),
        fs::remove_file(&file),
        fs::rename(&file, mount.join("new")),
        fs::set_permissions(&file, file.metadata().unwrap().permissions()),
    ] {
        assert_eq!(outcome.unwrap_err().kind(), std::io::ErrorKind::ReadOnlyFilesystem);
    }
}

#[test]
fn the_mount_table_and_statfs_describe_the_image() {
    let dir = built(write_plain_tree, &format!("{COMPRESS}; ln -s a.iso link"));
    let mount = Mount::new(dir.path().join("link"), "");
    let line = shell(&mount, "findmnt -no SOURCE,FSTYPE,OPTIONS --raw \"$PWD\"");
    assert!(
        line.starts_with(&format!("{}/a.iso fuse.zimg ro,nosuid,nodev,", dir.path().display())),
        "{line}"
    );
    assert_contains(&line, "default_permissions,allow_other");
    let status = rustix::fs::statvfs(mount.path()).unwrap();
    assert_eq!(
        status.f_blocks * status.f_frsize,
        dir.path().join("a.iso").metadata().unwrap().len()
    );
    assert_eq!((status.f_bavail, status.f_namemax), (0, 255));
}

#[test]
fn names_are_bytes_and_a_large_folder_lists_whole() {
    let script = r"touch src/$'\xff\xfe\n' src/file{1..5000}; genisoimage -quiet -input-charset iso8859-1 -R -o a.iso src";
    crate::iso::assert_image_equals_source(&built(|_| {}, script), "cache_size=1K", Compare::Modes);
}

#[test]
fn other_users_are_held_to_modes_and_acls() {
    let script = "echo 1 > src/open; echo 2 > src/granted; echo 3 > src/closed; chmod 600 src/{granted,closed}
        setfacl -m u:65534:r src/granted; xorriso -outdev a.iso -acl on -map src /";
    let mount = Mount::new(built(|_| {}, script).path().join("a.iso"), "");
    let read = shell(
        &mount,
        "setpriv --reuid 65534 --regid 65534 --clear-groups cat open granted closed 2>&1 || true",
    );
    assert_eq!(read, "1\n2\ncat: closed: Permission denied\n");
}

#[test]
fn nocase_finds_what_nothing_matches_exactly() {
    let script = "mkdir src/Sub; echo 1 > src/Sub/Été; echo 2 > src/a; echo 3 > src/A; xorriso -outdev a.iso -map src /";
    let dir = built(|_| {}, script);
    let mount = Mount::new(dir.path().join("a.iso"), "nocase");
    assert_eq!(
        shell(&mount, "cat SUB/éTÉ sub/Été Sub/Été a A; ls -R"),
        "1\n1\n1\n2\n3\n.:\nA\nSub\na\n\n./Sub:\nÉté\n"
    );
    assert!(!Mount::new(dir.path().join("a.iso"), "").join("SUB").exists());
}
