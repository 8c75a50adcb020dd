//! What the kernel's other users need of a mount: access(2), NFS and overlayfs.

use super::Machine;
use crate::support::*;

#[test]
fn only_programs_and_folders_pass_for_executable() {
    let said = Machine::with_zimg("plain").as_user(
        "zimg mount /src/docs/sample.iso /mnt/image; cd /mnt/image
        for name in . hello README.txt; do test -r $name; test -x $name && echo $name; done; true",
    );
    assert_eq!(said, ".\nhello\n");
}

#[test]
fn file_handles_outlive_the_mount() {
    let said = Machine::with_zimg("plain").as_root(
        "cc -o /run/handle /src/tests/it/system/handle.c; cd /mnt; zimg mount /srv/image.iso image
        /run/handle image/hello > file; /run/handle image/folder/inner > folder
        zimg umount image; zimg mount /srv/image.iso image
        /run/handle image cat < file; /run/handle image readlink /proc/self/fd/0 < folder
        zimg umount image; zimg mount /srv image; /run/handle image/image.iso > file
        zimg umount image; zimg mount /srv image; ls -l image > /dev/null; exits 1 /run/handle image cat < file",
    );
    assert_eq!(said, "hello\n/mnt/image/folder/inner\nhandle: image: Stale file handle\n");
}

/// The recipe of docs/system.md, on a file with attributes that a user namespace cannot read.
#[test]
fn a_user_lays_overlayfs_over_a_mount_and_changes_a_file() {
    let machine = Machine::with_zimg("plain");
    machine.as_root(
        "mkdir -p /run/tree/etc; cd /run/tree/etc; echo old > motd; chown 7:7 motd; setfacl -m u:8:r motd
        setfattr -n trusted.a -v 1 motd; mkfs.erofs --quiet /srv/system.img /run/tree",
    );
    let said = machine.as_user(
        "cd /run/tester; unshare --user --map-root-user --mount bash -ec '
            mkdir lower upper work merged
            zimg mount /srv/system.img lower -o uid=0,gid=0
            mount -t overlay overlay -o lowerdir=lower,upperdir=upper,workdir=work,userxattr merged
            echo new >> merged/etc/motd
            cat merged/etc/motd lower/etc/motd; getfattr -dm - lower/etc/motd 2>&1 | cut -d= -f1
            umount merged; zimg umount lower'
        cat upper/etc/motd; gone",
    );
    assert_eq!(
        said,
        "old\nnew\nold\n# file: lower/etc/motd\nsystem.posix_acl_access\n\nold\nnew\n"
    );
}

#[test]
fn with_the_first_landlock_hard_links_that_become_copies_are_told() {
    let dir = scratch();
    let said = shell(
        &dir,
        "mkdir -p src/a src/b; echo text > src/a/file; ln src/a/file src/b; mksquashfs src a.img >/dev/null
        strace -fo /dev/null -e inject=landlock_create_ruleset:retval=1:when=1 \
            $ZIMG extract a.img . --force 2>&1; cat b/file",
    );
    assert_contains(&said, "hard links that this user, filesystem or kernel cannot keep");
    assert!(said.ends_with("\ntext\n"), "{said}");
}
