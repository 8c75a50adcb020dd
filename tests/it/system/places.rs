//! A mount is known by what it is, not by its path.

use super::Machine;
use crate::support::*;

#[test]
fn a_mount_is_found_after_a_rename_a_move_and_a_bind() {
    let machine = Machine::with_zimg("plain");
    let renamed = "cd; mkdir -p old/mnt; start old/mnt; mv old new; kill -QUIT $supervisor; gone
        start new/mnt -o auto_unmount; mv new old; kill -KILL $supervisor; gone";
    machine.as_root(renamed);
    machine.as_user(renamed);
    machine.as_root(
        "mount --make-rprivate /; cd /mnt; mkdir a b c
        start a; mount --move a b; mount --bind b c; mount -t tmpfs other a; kill $supervisor; gone
        mountpoint -q a",
    );
}

#[test]
fn a_mount_on_it_above_it_or_inside_it_is_spared_and_awaited() {
    let machine = Machine::with_zimg("plain");
    for (place, end) in [
        ("up/mnt", "kill $supervisor"),
        ("up", "kill -KILL $server"),
        ("up/mnt/folder", "kill -KILL $supervisor"),
    ] {
        machine.as_root(&format!(
            "cd /mnt; mkdir -p up/mnt; start up/mnt -o auto_unmount
            mount -t tmpfs other {place}; exits 2 zimg umount -l /srv/image.iso
            {end}; sleep 0.3; findmnt other; umount -c {place}; gone"
        ));
    }
}

#[test]
fn a_later_mount_with_the_same_place_and_number_is_spared() {
    let machine = Machine::with_zimg("plain");
    let script = "start /mnt/image; kill -STOP $server; zimg umount /mnt/image
        zimg mount /srv/image.iso /mnt/image; kill $supervisor; wait $supervisor
        cat /mnt/image/hello; zimg umount /srv/image.iso; gone";
    assert_eq!([machine.as_root(script), machine.as_user(script)], ["hello\n"; 2]);
}

#[test]
fn without_a_folder_one_is_made_and_removed() {
    let machine = Machine::with_zimg("plain");
    let script = r#"cd "$(mktemp -d)"; mkdir old; cd old; [ "$(zimg mount /srv/image.iso)" = $PWD/image ]
        cat image/hello; exits 32 zimg mount /srv/image.iso; mv ../old ../new
        exec 3< image/hello; exits 2 zimg umount image; zimg umount -l /srv/image.iso; cat <&3; exec 3<&-; gone
        for source in /srv /srv/image.iso/folder; do zimg mount $source; zimg umount $source; gone; done
        exits 32 zimg mount /etc/passwd; rmdir ../new"#;
    for said in [machine.as_root(script), machine.as_user(script)] {
        for wanted in ["image exists already", "busy", "/new/srv\n", "/new/folder\n"] {
            assert_contains(&said, wanted);
        }
    }
}
