//! `mount.zimg` under the real mount(8).

use super::Machine;
use crate::support::*;

#[test]
fn both_types_mount_and_the_image_unmounts() {
    let machine = Machine::with_zimg("plain");
    for kind in ["zimg", "fuse.zimg"] {
        let said = machine.as_root(&format!(
            "cd /srv; ln -sf image.iso link; mount -t {kind} link /mnt/image -o rw,noatime,_netdev,x-a=b,nocase
            cat /mnt/image/HELLO; mounts SOURCE,TARGET,VFS-OPTIONS
            umount /srv/image.iso; unmounted; eventually no_daemon"
        ));
        assert_eq!(said, "hello\n/srv/image.iso /mnt/image ro,nosuid,nodev,noatime\n");
    }
}

#[test]
fn fstab_mounts_once_and_remounts_in_place() {
    let machine = Machine::with_zimg("plain");
    let said = machine.as_root(
        "echo '/srv/image.iso /mnt/image zimg defaults,nofail,x-systemd.automount,uid=tester 0 0' > /etc/fstab
        mount -a; mount -a; mounts VFS-OPTIONS; stat -c %U /mnt/image/hello
        mount -o remount,noexec /mnt/image; mounts VFS-OPTIONS
        : > /etc/fstab
        mount -o remount,rw,exec /mnt/image; mounts VFS-OPTIONS; cat /mnt/image/hello
        umount /mnt/image; unmounted",
    );
    let wanted = "ro,nosuid,nodev,relatime\ntester\nro,nosuid,nodev,noexec,relatime\nro,nosuid,nodev,relatime\nhello\n";
    assert_eq!(said, wanted);
}

#[test]
fn nofail_passes_over_a_missing_image() {
    let machine = Machine::with_zimg("plain");
    machine.as_root(
        "echo '/srv/absent.iso /mnt/image zimg ro 0 0' > /etc/fstab; exits 32 mount -a
        echo '/srv/absent.iso /mnt/image zimg ro,nofail 0 0' > /etc/fstab; mount -a; unmounted",
    );
}

#[test]
fn flags_and_exit_statuses_pass_through() {
    let machine = Machine::with_zimg("plain");
    let mount = |status: u8, arguments: &str| {
        machine.as_root(&format!("exits {status} mount -t zimg {arguments}; unmounted; no_daemon"))
    };
    assert_contains(&mount(1, "/srv/image.iso /mnt/image -o bogus"), "'bogus'");
    assert_contains(&mount(32, "/etc/passwd /mnt/image"), "unrecognised format");
    assert_contains(&mount(32, "/srv/image.iso /mnt/absent"), "/mnt/absent");
    assert_contains(&mount(32, "-f /etc/passwd /mnt/image"), "unrecognised format");
    assert_eq!(mount(0, "-f /srv/image.iso /mnt/image"), "");
    let said = machine.as_root(
        "mount -snv -t zimg /srv/image.iso /mnt/image -o bogus 2>&1; cat /mnt/image/hello",
    );
    assert_eq!(said, "zimg: mounted /srv/image.iso on /mnt/image\nhello\n");
}

#[test]
fn mounts_in_another_namespace() {
    let said = Machine::with_zimg("plain").as_root(
        "unshare --mount sh -c 'touch /run/ready; exec sleep 600' >/dev/null 2>&1 &
        eventually test -e /run/ready
        mount -N $! -t zimg /srv/image.iso /mnt/image; unmounted; cat /proc/$!/root/mnt/image/hello",
    );
    assert_eq!(said, "hello\n");
}

#[test]
fn paths_may_hold_spaces_commas_and_backslashes() {
    let machine = Machine::with_zimg("plain");
    let names = r"image='/srv/a b,c\d.iso' point='/mnt/e f,g\h'";
    machine.as_root(&format!(
        r#"{names}; cp /srv/image.iso "$image"; install -d -o tester "$point"
        echo '/srv/a\040b,c\134d.iso /mnt/e\040f,g\134h zimg user 0 0' > /etc/fstab
        mount -a; mount -a; [ $(mounts TARGET | wc -l) = 1 ]; zimg umount "$point"; unmounted"#
    ));
    let script = format!(
        r#"{names}; env -i /bin/mount "$point"; cat "$point/hello"; findmnt -no SOURCE "$point"
        umount "$image"; unmounted"#
    );
    for said in [machine.as_root(&script), machine.as_user(&script)] {
        assert_eq!(said, "hello\n/srv/a b,c\\d.iso\n");
    }
}

#[test]
fn block_devices_and_offsets() {
    let said = Machine::with_zimg("plain").as_root(
        r#"(head -c 4096 /dev/zero; cat /srv/image.iso) > /srv/disk
        for option in image_offset offset; do
            mount -t zimg /srv/disk /mnt/image -o ro,$option=4096; cat /mnt/image/hello
            mounts SOURCE | tr -d 0-9; umount /mnt/image
        done"#,
    );
    assert_eq!(said, "hello\n/srv/disk\nhello\n/dev/loop\n");
}

#[test]
fn a_mount_by_root_holds_others_to_the_modes() {
    let machine = Machine::with_zimg("plain");
    machine.as_root("mount -t zimg /srv/image.iso /mnt/image");
    let said = machine.as_user("cd /mnt/image; cat hello; exits 1 cat secret; cd /; exits 2 zimg umount /mnt/image >/dev/null");
    assert_eq!(said, "hello\ncat: secret: Permission denied\n");
}

#[test]
fn a_user_mounts_from_fstab_and_reads_every_file() {
    let machine = Machine::with_zimg("plain");
    machine.as_root("echo '/srv/image.iso /mnt/image zimg ro,user,noauto 0 0' > /etc/fstab; mount -a; unmounted");
    for unmount in ["umount", "fusermount3 -u", "zimg umount"] {
        let said =
            machine.as_user("mount /mnt/image; cat /mnt/image/secret; mounts SOURCE,VFS-OPTIONS");
        assert_eq!(said, "secret\n/srv/image.iso ro,nosuid,nodev,noexec,relatime\n");
        assert_contains(&machine.as_root("exits 2 ls /mnt/image"), "Permission denied");
        machine.as_user(&format!("{unmount} /mnt/image; unmounted; eventually no_daemon"));
    }
}

#[test]
fn a_user_needs_leave_for_allow_other_and_never_gets_suid() {
    let machine = Machine::with_zimg("plain");
    let mount = "zimg mount /srv/image.iso /mnt/image -o allow_other,suid,dev";
    assert_contains(&machine.as_user(&format!("exits 32 {mount}; unmounted")), "user_allow_other");
    machine.as_root("echo user_allow_other > /etc/fuse.conf");
    let said = machine.as_user(&format!("{mount}; mounts OPTIONS; exits 1 cat /mnt/image/secret"));
    assert_contains(&said, "ro,nosuid,nodev");
    assert_contains(&said, "default_permissions,allow_other");
    assert_eq!(machine.as_root("cat /mnt/image/hello"), "hello\n");
}

#[test]
fn a_killed_daemon_leaves_no_dead_mount() {
    let machine = Machine::with_zimg("plain");
    let script = "start /mnt/image; kill -KILL $server; gone
        start /mnt/image -o auto_unmount; kill -KILL $supervisor; gone
        start /mnt/image; exec 3< /mnt/image/hello; kill -TERM $supervisor; gone; exec 3<&-
        start /mnt/image; kill -KILL $supervisor $server; eventually no_daemon
        exits 32 zimg mount /srv/image.iso /mnt/image; zimg umount /mnt/image; unmounted";
    for said in [machine.as_root(script), machine.as_user(script)] {
        assert_contains(&said, "holds a dead mount");
    }
}

#[test]
fn idle_timeout_waits_for_open_files() {
    let machine = Machine::with_zimg("plain");
    let script = "mount.zimg /srv/image.iso /mnt/image -o idle_timeout=1
        cat /mnt/image/hello; exec 3< /mnt/image/hello; sleep 2; mounts TARGET
        exec 3<&-; eventually unmounted; eventually no_daemon";
    for said in [machine.as_root(script), machine.as_user(script)] {
        assert_eq!(said, "hello\n/mnt/image\n");
    }
}
