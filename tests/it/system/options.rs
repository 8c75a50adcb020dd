//! An option takes effect, or is named as one that does not.

use super::Machine;
use crate::support::*;

#[test]
fn a_remount_keeps_what_it_does_not_name_and_warns_of_what_it_cannot_do() {
    let said = Machine::with_zimg("plain").as_root(
        "zimg mount /srv/image.iso /mnt/image -o noexec,noatime
        mount.zimg /srv/image.iso /mnt/image -o remount,ro,nosymfollow 2>&1; mounts VFS-OPTIONS
        mount -o remount,exec,suid,atime /mnt/image 2>&1; mounts VFS-OPTIONS
        mount -o remount,nosuid,symfollow,view=raw /mnt/image 2>&1; mounts VFS-OPTIONS",
    );
    assert_eq!(
        said,
        "ro,nosuid,nodev,noexec,noatime,nosymfollow\nro,nodev,relatime,nosymfollow\n\
         zimg: warning: a remount cannot change 'view', which stays as it was\nro,nosuid,nodev,relatime\n"
    );
}

#[test]
fn allow_root_admits_root_and_nobody_else_even_to_what_is_cached() {
    let machine = Machine::with_zimg("plain");
    machine.as_root("echo user_allow_other > /etc/fuse.conf");
    machine.as_user("zimg /srv/image.iso /mnt/image -o allow_root; cat /mnt/image/secret");
    let said = machine.as_root(
        "cat /mnt/image/hello; ls /mnt/image > /dev/null
        for try in 'cat /mnt/image/hello' 'stat /mnt/image/hello' 'ls /mnt/image'; do
            setpriv --reuid=4243 $try 2>&1 | grep -c 'Permission denied' || :
        done",
    );
    assert_eq!(said, "hello\n1\n1\n1\n");
}

#[test]
fn mount_fuse_starts_it_with_a_folder_or_a_connection() {
    let said = Machine::with_zimg("plain").as_root(
        "mount.fuse3 zimg#/srv/image.iso /mnt/image -o fsname=disc,uid=tester,gid=tester,loop
        mounts SOURCE,VFS-OPTIONS; stat -c %U:%G /mnt/image/hello; umount /mnt/image; gone
        exec 7<> /dev/fuse; mount -i -t fuse.zimg -o ro,fd=7,rootmode=40000,user_id=0,group_id=0 disc /mnt/image
        exits 32 zimg /srv/image.iso /dev/fd/7 -o auto_unmount; exits 32 zimg /srv/image.iso /dev/fd/0
        setpriv --reuid=tester zimg /srv/image.iso /dev/fd/7; exec 7>&-
        cat /mnt/image/hello; umount /mnt/image; gone",
    );
    assert_eq!(
        said,
        "disc ro,nosuid,nodev,relatime\ntester:tester\n\
         zimg: auto_unmount cannot unmount what the caller has mounted\n\
         zimg: mount point /dev/fd/0: is not a FUSE connection\nhello\n"
    );
}

#[test]
fn a_slip_of_the_hand_is_told_what_to_type() {
    for (words, advice) in [
        ("mout sample.iso", "'mount'"),
        ("ls sample.iso -o nocsae", "did you mean 'nocase'?); zimg mount --help"),
        ("ls sample.iso -o uid=no-such-user", "uid=no-such-user"),
        ("sample.iso", "zimg mount sample.iso"),
        ("sample.iso ls", "zimg ls sample.iso"),
        ("absent.iso mnt", "neither a command nor a file"),
    ] {
        let mut command = zimg();
        command.current_dir(sample().parent().unwrap()).args(words.split(' '));
        assert_contains(&run_failing(&mut command, 1), advice);
    }
}

#[test]
fn the_help_fits_one_screen() {
    let help = run(zimg().arg("--help"));
    assert!(help.lines().count() < 24 && help.lines().all(|line| line.len() <= 80), "{help}");
    assert_contains(&help, "Examples:");
}
