//! The units, under a real systemd.

use super::Machine;
use crate::support::*;

fn boot() -> Machine {
    let machine = Machine::with_zimg("systemd");
    machine.as_root(
        "eventually systemctl -q is-system-running 2>/dev/null
        cp /usr/local/share/doc/zimg/examples/* /etc/systemd/system; systemctl daemon-reload",
    );
    machine
}

#[test]
fn systemd_finds_no_fault_in_the_units() {
    let machine = Machine::with_zimg("plain");
    let system = "cd /usr/local; systemd-analyze verify lib/systemd/system/zimg@.service share/doc/zimg/examples/* 2>&1";
    assert_eq!(machine.as_root(system), "");
    let user = "systemd-analyze --user verify /usr/local/lib/systemd/user/zimg@.service 2>&1";
    assert_eq!(machine.as_user(user), "");
}

/// Starts and stops `zimg@a` in each way that it can end.
fn service_script(systemctl: &str, settings: &str, dir: &str) -> String {
    format!(
        r#"ctl() {{ {systemctl} -q "$@"; }}
        is() {{ [ "$(ctl show -P ActiveState zimg@a)" = "$1" ]; }}
        mkdir -p {settings}; printf 'IMAGE=/srv/image.iso\nDIR={dir}\nOPTIONS=nocase,threads=1\n' > {settings}/a.conf
        cd; ctl enable --now zimg@a; cat '{dir}/HELLO'
        exec 3< '{dir}/hello'; ctl stop zimg@a; unmounted; no_daemon; is inactive; exec 3<&-
        sed -i /OPTIONS/d {settings}/a.conf
        ctl start zimg@a; zimg umount '{dir}'; eventually is inactive
        ctl start zimg@a; kill -KILL $(pgrep -P $(ctl show -P MainPID zimg@a)); eventually is failed; unmounted
        echo IMAGE=/etc/passwd >> {settings}/a.conf; exits 1 ctl start zimg@a >/dev/null; is failed"#
    )
}

#[test]
fn the_system_service_starts_and_stops() {
    assert_eq!(
        boot().as_root(&service_script("systemctl", "/etc/zimg", "/mnt/new one")),
        "hello\n"
    );
}

#[test]
fn the_user_service_starts_and_stops() {
    let machine = boot();
    machine.as_root("systemctl start tester");
    assert_eq!(
        machine.as_user(&service_script("systemctl --user", "~/.config/zimg", "new one")),
        "hello\n"
    );
}

#[test]
fn mount_units_start_reload_and_stop() {
    let machine = boot();
    let cycle = "systemctl start mnt-image.mount; systemctl reload mnt-image.mount; mounts TARGET; cat /mnt/image/hello
        systemctl stop mnt-image.mount; unmounted; eventually no_daemon";
    assert_eq!(machine.as_root(cycle), "/mnt/image\nhello\n");
    machine.as_root(
        "rm /etc/systemd/system/mnt-image.*
        echo '/srv/image.iso /mnt/image zimg ro,nofail,x-systemd.automount,x-systemd.idle-timeout=300 0 0' > /etc/fstab
        systemctl daemon-reload; grep -q TimeoutIdleSec=5min /run/systemd/generator/mnt-image.automount",
    );
    assert_eq!(machine.as_root(cycle), "/mnt/image\nhello\n");
}

#[test]
fn a_detached_daemon_logs_the_cause_of_an_error_to_the_journal() {
    let machine = boot();
    shell(
        machine.srv(),
        "mkdir src; seq 99999 > src/long; xorriso -outdev cut.iso -map src /; truncate -s 200K cut.iso",
    );
    let said = machine.as_root(
        "mount -t zimg /srv/cut.iso /mnt/image; exits 1 cp /mnt/image/long /dev/null
        logged() { journalctl -t zimg -o cat | grep 'is needed'; }; eventually logged",
    );
    assert_contains(&said, "Input/output error\n/mnt/image: ");
}
