//! Whatever ends a process leaves no dead mount, no false success and no cut file.

use super::Machine;
use crate::support::*;

#[test]
fn under_any_limit_a_mount_works_or_fails_and_leaves_nothing() {
    let machine = Machine::with_zimg("plain");
    let script = |limits: &str| {
        format!(
            "for limit in {limits}; do
                if prlimit --core=0 --$limit zimg mount /srv/image.iso /mnt/image -o threads=2 2>/dev/null
                then cat /mnt/image/hello; zimg umount /mnt/image
                else echo refused; unmounted
                fi; gone
            done | uniq"
        )
    };
    assert_eq!(machine.as_root(&script("as={3,6,9,12,400}0000000")), "refused\nhello\n");
    assert_eq!(machine.as_root(&script("nofile={4..16} nofile=64")), "refused\nhello\n");
    assert_eq!(machine.as_user(&script("nproc={2..9} nproc=999")), "refused\nhello\n");
}

#[test]
fn an_ignored_signal_stays_ignored_and_any_other_unmounts() {
    Machine::with_zimg("plain").as_root(
        "nohup zimg mount -f /srv/image.iso /mnt/image &>/dev/null & eventually test -e /mnt/image/hello
        pkill -HUP -P $! -x zimg; kill -HUP $!; sleep 0.2; cat /mnt/image/hello; kill -USR1 $!; gone",
    );
}

#[test]
fn an_aborted_connection_leaves_no_dead_mount() {
    Machine::with_zimg("plain")
        .as_root("start /mnt/image; exec 3< /mnt/image/hello; exits 32 umount -f /mnt/image; gone");
}

#[test]
fn the_watchdog_is_not_taken_for_zimg() {
    Machine::with_zimg("plain").as_root(
        "start /mnt/image -o auto_unmount; eventually pgrep -P $supervisor -f ^mount-watchdog
        kill -KILL $(pgrep -P $supervisor -f zimg) $supervisor; gone",
    );
}

#[test]
fn an_extraction_that_is_cut_short_leaves_no_file() {
    let dir = scratch();
    let said = shell(
        &dir,
        "mkdir src; seq 400000 > src/big; xorriso -outdev a.iso -map src / 2>/dev/null
        strace -fo /dev/null -e inject=pwrite64:signal=KILL:when=3 $ZIMG extract a.iso killed || echo $?
        prlimit --fsize=500000 $ZIMG extract a.iso limited 2>&1 || echo $?
        find killed limited -mindepth 1",
    );
    assert_eq!(said, "137\nzimg: big: cannot write it: File too large\n2\n");
}

#[test]
fn a_closed_output_is_a_failure() {
    let script = format!("$ZIMG cat {} hello 2>&1 >&- || echo $?", sample().display());
    assert_eq!(shell("/", &script), "zimg: cannot write the output: Bad file descriptor\n2\n");
}
