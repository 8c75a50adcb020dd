//! A folder of images.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};

use tempfile::TempDir;

use crate::support::*;

/// A folder with `a.iso`, and `games` to be filled by `script`. There, `pack NAME` makes a container.
fn games(script: &str) -> TempDir {
    let dir = scratch();
    fs::copy(sample(), dir.path().join("a.iso")).unwrap();
    shell(&dir, &format!("mkdir games; cd games; pack() {{ xz -0 <../a.iso >$1; }}; {script}"));
    dir
}

fn paths(mount: &Mount) -> String {
    shell(mount, "find . -mindepth 1 -printf '%P\n' | sort | paste -sd ' '").trim().into()
}

#[test]
fn containers_are_replaced_and_all_else_shows_as_it_is() {
    let dir = games("mkdir wii; pack one.iso.xz; pack taken.xz; echo real >taken; pack two.a; pack two.b
        pack cut.xz; truncate -s -9 cut.xz; gzip <../a.iso >slow.gz; cp ../a.iso plain.iso; ln -s /etc link
        touch -d 2001-02-03 one.iso.xz; chown 12:34 one.iso.xz");
    fixture("nintendo/gamecube.iso", &dir);
    shell(
        &dir,
        "wit copy -q --raw --wdf gamecube.iso x.wdf; head -c 3000 x.wdf >games/wii/x.wdf; tail -c +3001 x.wdf >games/wii/x.wdf.1",
    );
    let mount = Mount::new(dir.path().join("games"), "");
    assert_eq!(
        paths(&mount),
        "cut.xz link one.iso plain.iso slow.gz taken taken.xz two two.b wii wii/x.iso"
    );
    mount.expect_log("cut.xz is shown as it is: truncated");
    let mnt = mount.path().display();
    shell(&dir, &format!("for name in one.iso two plain.iso; do cmp a.iso {mnt}/$name; done; cmp games/cut.xz {mnt}/cut.xz
        wit copy -q --raw --iso x.wdf x.iso; cmp -n 100000 x.iso {mnt}/wii/x.iso"));
    let [given, real] = [mount.join("one.iso"), dir.path().join("games/one.iso.xz")]
        .map(|path| path.metadata().unwrap());
    assert_eq!((given.uid(), given.gid(), given.mtime()), (12, 34, real.mtime()));
    let numbers = |mount: &Mount| shell(mount, "find . -printf '%i\n' | sort -u");
    assert_eq!(numbers(&mount).lines().count(), 12);
    assert_eq!(numbers(&mount), numbers(&Mount::new(dir.path().join("games"), "")));

    shell(
        &dir,
        "$ZIMG cat games two | cmp - a.iso; $ZIMG extract games out; cmp out/one.iso a.iso",
    );
    assert_contains(&run_failing(zimg().arg("verify").arg(dir.path().join("games")), 2), "cut.xz");
    assert_contains(&refusal(dir.path().join("games"), "offset=1"), "offset=");
}

#[test]
fn with_view_contents_each_image_is_a_folder() {
    let dir = games("mkdir ../src; echo text >notes");
    write_unix_tree(&dir.path().join("src"));
    shell(&dir, "mksquashfs src games/a.sqfs -quiet -no-progress; gzip <games/a.sqfs >games/b.gz");
    let mount = Mount::new(dir.path().join("games"), "view=contents");
    assert_eq!(names(&mount), ["a.sqfs", "b.gz", "notes"]);
    for name in ["a.sqfs", "b.gz"] {
        assert_same_tree(dir.path().join("src"), mount.join(name), Compare::Contents);
    }
}

#[test]
fn changes_show_and_a_reader_never_gets_a_mix() {
    let dir = games(
        "pack old.xz; head -c 9M /dev/urandom | tee plain | xz -0 -T2 --block-size=1MiB >long.xz",
    );
    let mount = Mount::new(dir.path().join("games"), "nocase");
    assert!(!mount.join("NEW").exists());
    let readers = ["long", "plain"].map(|name| fs::File::open(mount.join(name)).unwrap());
    readers.iter().for_each(|file| file.read_exact_at(&mut [0], 0).unwrap());
    shell(&dir, "cd games; cat old.xz >long.xz; mv old.xz new.xz; echo more >>plain");
    readers.iter().for_each(|file| assert_eio(file.read_exact_at(&mut [0], 8 << 20)));
    wait_until("the changes show", || mount.join("NEW").exists() && !mount.join("old").exists());
    assert_eq!(names(&mount), ["long", "new", "plain"]);
    let iso = fs::read(sample()).unwrap();
    wait_until("the new image is served", || {
        fs::read(mount.join("long")).is_ok_and(|data| data == iso)
    });
}

#[test]
fn listing_decodes_nothing_and_idle_images_are_closed() {
    let dir = games("pack 0.xz; tee {1..300}.xz <0.xz >/dev/null");
    let listed = Mount::new(dir.path().join("games"), "");
    assert_eq!(shell(&listed, "ls -l | wc -l"), "302\n");
    assert_eq!(listed.unmount().of("unpacked"), 0);

    let mount = Mount::new(dir.path().join("games"), "");
    let open = || mount.server_files().iter().filter(|file| file.starts_with(&dir)).count();
    assert_eq!(
        shell(&mount, "md5sum * | cut -c-32 | uniq"),
        shell(&dir, "md5sum a.iso | cut -c-32")
    );
    assert!((1..70).contains(&open()), "{}", open());
    wait_until("all are closed", || open() == 0);
}

#[test]
fn a_wdf_in_parts_is_listed_without_its_long_table() {
    let dir = games("");
    let mut plain = fs::read(fixture("nintendo/gamecube.iso", &dir)).unwrap();
    plain.extend([&b"data"[..], &[0; 508]].concat().repeat(6400));
    fs::write(dir.path().join("plain.iso"), &plain).unwrap();
    shell(
        &dir,
        "wit copy -q --raw --wdf2 plain.iso games/b.wdf; cd games
        head -c 9000 b.wdf >a.wdf; tail -c +9001 b.wdf >a.wdf.1",
    );
    let bad = dir.path().join("games/b.wdf");
    patch(&bad, bad.metadata().unwrap().len() - 24, &[0; 8]);
    let mount = Mount::new(dir.path().join("games"), "");
    assert_eq!(paths(&mount), "a.iso b.iso");
    assert!(fs::read(mount.join("a.iso")).unwrap() == plain);
    assert_eio(fs::read(mount.join("b.iso")));
}

#[test]
fn the_mount_point_may_lie_in_the_folder_and_no_symlink_leads_out() {
    let dir = games(
        "mkdir mnt sub ../outside; echo in >sub/file; echo secret >../outside/file; touch -r sub/file ../outside/file",
    );
    let script = r#"$ZIMG mount games games/mnt; trap '$ZIMG umount games/mnt' EXIT
        (cd games/mnt; find . | sort | paste -sd ' '
        cd sub; mv "$DIR/games/sub" "$DIR/moved"; ln -s ../outside "$DIR/games/sub"; cat file 2>/dev/null || echo refused)"#;
    assert_eq!(shell(&dir, &format!("DIR=$PWD; {script}")), ". ./mnt ./sub ./sub/file\nrefused\n");
}

#[test]
fn nobody_reads_what_they_could_not_read_in_the_folder() {
    let dir = games("mkdir private; for name in open secret denied granted private/hidden; do pack $name.xz; done
        chmod 600 secret.xz granted.xz; chmod 700 private; setfacl -m u:nobody:- denied.xz; setfacl -m u:nobody:r granted.xz
        cp ../a.iso base; cp base private/base; cp base public; chmod 600 base
        for base in base private/base public; do qemu-img create -q -f qcow2 -F raw -b $base on-${base/\\//-}.qcow2; done
        chown nobody on-*");
    for (options, probe) in [("", "cat"), ("view=contents", "ls")] {
        let mount = Mount::new(dir.path().join("games"), options);
        let script = format!("for name in open* secret* denied* granted* private/hidden* on-*; do
            {probe} $name >/dev/null; ! setpriv --reuid nobody --regid nogroup --clear-groups {probe} $name &>/dev/null || echo ${{name%.*}}
        done");
        assert_eq!(shell(&mount, &script), "open\ngranted\non-public\n", "{options}");
    }
}

#[test]
fn no_symlink_gives_an_image_a_file_from_a_private_folder() {
    let dir = games("mkdir -p private/sub; cp ../a.iso private/sub/base; chmod 700 private
        ln -s private/sub/base file; ln -s private/sub folder
        for base in file folder/base; do qemu-img create -q -f qcow2 -F raw -b $base on-${base%/*}.qcow2; done");
    let mount = Mount::new(dir.path().join("games"), "");
    assert_eq!(names(&mount), ["file", "folder", "on-file.qcow2", "on-folder.qcow2", "private"]);
}

#[test]
fn after_a_pause_all_who_ask_at_once_see_what_is_new() {
    let dir = games("pack 0.xz");
    let mount = Mount::new(dir.path().join("games"), "");
    assert_eq!(names(&mount), ["0"]);
    shell(&dir, "cd games; tee {1..300}.xz <0.xz >/dev/null; sleep 1.1");
    std::thread::scope(|scope| {
        for path in ["1", "2", "3", "4"].map(|name| mount.join(name)) {
            scope.spawn(move || path.metadata().unwrap());
        }
    });
}

#[test]
fn samba_serves_a_folder_mount() {
    let dir = games("mkdir ps2; pack ps2/Quest.iso.xz");
    let mount = Mount::new(dir.path().join("games"), "");
    let home = dir.path().display();
    let places = [
        "lock directory",
        "state directory",
        "cache directory",
        "private dir",
        "pid directory",
        "ncalrpc dir",
    ];
    let places = places.map(|place| format!("{place} = {home}/samba\n")).concat();
    let settings = format!(
        "[global]\n{places}interfaces = 127.0.0.1\nbind interfaces only = yes\nmap to guest = bad user\n\
        log file = {home}/log\n[games]\npath = {}\nguest ok = yes\n",
        mount.path().display()
    );
    fs::write(dir.path().join("smb.conf"), settings).unwrap();
    // In namespaces of its own, so that the port is free and no process is left.
    let script = "ip link set lo up; mkdir samba; smbd --foreground -s smb.conf &
        for try in {1..300}; do smbclient -s smb.conf -N //127.0.0.1/games -c 'get ps2/Quest.iso got' && break; sleep 0.1; done";
    fs::write(dir.path().join("script"), script).unwrap();
    shell(
        &dir,
        "PATH=$PATH:/usr/sbin unshare --net --pid --kill-child bash -eu script; cmp got a.iso",
    );
}

#[test]
fn cat_fails_with_a_stream_that_was_closed_before_its_check() {
    let dir = games(
        "head -c 300M /dev/zero | cat ../a.iso - | zstd -1 >bad.zst; tee {1..40}.iso <../a.iso >/dev/null",
    );
    let bad = dir.path().join("games/bad.zst");
    patch(&bad, bad.metadata().unwrap().len() - 4, b"sum?");
    let script = "! $ZIMG cat -o view=contents games {bad.zst,{1..40}.iso}/hello 2>&1 >/dev/null";
    assert_contains(&shell(&dir, script), "checksum");
}
