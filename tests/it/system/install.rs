//! `scripts/install`, `scripts/package`, and what they install.

use super::{Machine, SOURCE};
use crate::support::*;

#[test]
fn a_staged_install_has_every_file_and_uninstalls() {
    let dir = scratch();
    let install =
        format!("ZIMG=$ZIMG DESTDIR=\"$PWD/st age\" PREFIX=/opt/z {SOURCE}/scripts/install");
    let listing = "find 'st age' ! -type d -printf '%P %m %l\\n' | LC_ALL=C sort";
    shell(&dir, &format!("umask 077; {install}; {install}"));
    let wanted = [
        "bin/zimg 755 ",
        "lib/systemd/system/zimg@.service 644 ",
        "sbin/mount.fuse.zimg 777 ../bin/zimg",
        "sbin/mount.zimg 777 ../bin/zimg",
        "share/bash-completion/completions/zimg 644 ",
        "share/doc/zimg/examples/mnt-image.automount 644 ",
        "share/doc/zimg/examples/mnt-image.mount 644 ",
        "share/fish/vendor_completions.d/zimg.fish 644 ",
        "share/man/man1/zimg.1 644 ",
        "share/man/man8/mount.zimg.8 644 ",
        "share/systemd/user/zimg@.service 644 ",
        "share/zsh/site-functions/_zimg 644 ",
    ];
    assert_eq!(shell(&dir, listing), wanted.map(|line| format!("opt/z/{line}\n")).concat());
    let unit = shell(&dir, "cat st*/opt/z/lib/systemd/system/*");
    assert_contains(&unit, "\nExecStart=\"/opt/z/bin/zimg\" mount --foreground");
    assert_eq!(shell(&dir, &format!("{install} --uninstall; {listing}")), "");
}

#[test]
fn the_manual_pages_format_cleanly_and_cover_the_help() {
    let dir = scratch();
    let page = |name: &str| {
        assert_eq!(
            shell(&dir, &format!("$ZIMG generate {name} > page; groff -man -ww -z page 2>&1")),
            ""
        );
        shell(&dir, "groff -man -Tascii -P-cbou -rLL=500n page")
    };
    let (zimg, helper) = (page("man"), page("helper-man"));
    for wanted in [
        "zimg extract [OPTIONS] <IMAGE> <DIR> [PATH]...",
        "--force",
        "zimg verify",
        "cache_size=SIZE",
    ] {
        assert_contains(&zimg, wanted);
    }
    for wanted in ["MOUNT.ZIMG(8)", "-N", "image_offset=BYTES", "fstab(5)"] {
        assert_contains(&helper, wanted);
    }
}

#[test]
fn the_manual_lists_every_option_of_the_help() {
    let (help, manual) =
        (run(zimg().args(["mount", "--help"])), include_str!("../../../docs/commands.md"));
    let options = help.split_once("Options of -o").unwrap().1.lines().skip(1);
    let names = options.filter_map(|line| line.strip_prefix("  ")?.split([' ', '=', ',']).next());
    let names: Vec<_> = names.filter(|name| !name.is_empty()).collect();
    assert!(names.contains(&"nocase"));
    names.iter().for_each(|name| assert_contains(manual, &format!("`{name}")));
}

#[test]
fn each_shell_takes_its_completions() {
    let dir = scratch();
    let bash = r#"source <($ZIMG generate bash); COMP_WORDS=(zimg ex); COMP_CWORD=1; _zimg zimg ex zimg; echo "${COMPREPLY[@]}""#;
    assert_eq!(shell(&dir, bash), "extract\n");
    let fish = "$ZIMG generate fish > z.fish; HOME=$PWD fish -Nc 'source z.fish; complete -C \"zimg extract --fo\"'";
    assert_contains(&shell(&dir, fish), "--force");
    let zsh = "$ZIMG generate zsh > _zimg; zsh -n _zimg; zsh -fc 'fpath=($PWD $fpath); autoload compinit; compinit -u -D; echo $_comps[zimg]'";
    assert_eq!(shell(&dir, zsh), "_zimg\n");
}

#[test]
#[ignore = "slow; scripts/test runs it"]
fn the_package_installs_mounts_and_goes() {
    let machine = Machine::boot("plain");
    shell(machine.srv(), &format!("ZIMG=$ZIMG {SOURCE}/scripts/package ."));
    for family in names(fixtures()).iter().filter(|family| *family != "cd") {
        let images = names(fixtures().join(family));
        let first = images.iter().find_map(|name| name.strip_suffix(".xz")).unwrap();
        let image = fixture(&format!("{family}/{first}"), machine.srv());
        std::fs::rename(image, machine.srv().join(format!("{family}.kind"))).unwrap();
    }
    let said = machine.as_root(
        "dpkg -i /srv/zimg_*.deb >&2; dpkg --verify zimg
        for image in /srv/*.kind; do
            mount -t zimg $image /mnt/image; test -n \"$(ls /mnt/image)\"; umount /mnt/image
        done
        mount -t zimg /srv/image.iso /mnt/image; cat /mnt/image/hello; umount /mnt/image
        ls /usr/share/man/man1/zimg.1.gz /usr/lib/systemd/*/zimg@.service | wc -l
        dpkg -r zimg >&2; test ! -L /sbin/mount.zimg",
    );
    assert_eq!(said, "hello\n3\n");
}

#[test]
#[ignore = "builds zimg afresh, from the last commit; scripts/test cargo_installs runs it"]
fn cargo_installs_from_git_and_packages() {
    let machine = Machine::boot("plain");
    let cargo = |arguments: &str| {
        let target = format!("{}/fresh", env!("CARGO_TARGET_TMPDIR"));
        shell(
            machine.srv(),
            &format!("{} {arguments} --locked --target-dir {target}", env!("CARGO")),
        )
    };
    shell(machine.srv(), &format!("git clone {SOURCE} clone"));
    cargo("install --debug --git file://$PWD/clone --root installed zimg");
    cargo("package --manifest-path clone/Cargo.toml");
    let said = machine
        .as_user("/srv/installed/bin/zimg mount /srv/image.iso /mnt/image; cat /mnt/image/hello");
    assert_eq!(said, "hello\n");
}
