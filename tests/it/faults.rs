//! The daemon's confinement, its end, and an image that changes under it.

use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::{Signal, kill_process};
use tempfile::TempDir;

use crate::support::*;

/// A lone zisofs file called `packed`, and what it holds.
fn packed(len: usize) -> (TempDir, PathBuf, Vec<u8>) {
    let (dir, source) = (scratch(), prose(1, len));
    fs::write(dir.path().join("source"), &source).unwrap();
    shell(&dir, "mkzftree -z 1 -F source packed");
    let image = dir.path().join("packed");
    (dir, image, source)
}

#[test]
fn every_thread_of_the_server_is_confined_unless_asked_otherwise() {
    let (_dir, image, source) = packed(4 << 20);
    let mount = Mount::new(&image, "");
    assert!(fs::read(mount.join("packed")).unwrap() == source);
    assert!(!mount.log().contains("sandbox"), "{}", mount.log());
    let server = format!("/proc/{}", mount.server().as_raw_nonzero());
    let fields = shell(
        &server,
        "cat task/*/status | grep -E '^(Cap(Prm|Eff|Bnd)|NoNewPrivs|Seccomp):' | sort -u",
    );
    let none = "\t0000000000000000\n";
    assert_eq!(
        fields,
        format!("CapBnd:{none}CapEff:{none}CapPrm:{none}NoNewPrivs:\t1\nSeccomp:\t2\n")
    );
    let held = shell(&server, "readlink fd/* | sed 's/:.*//' | grep -vx pipe | sort -u");
    assert_eq!(held, format!("/dev/fuse\n/dev/null\n{}\nsocket\n", image.display()));
    assert_eq!(Mount::new(&image, "nosandbox").server_status("NoNewPrivs"), "0");
}

#[test]
fn a_command_confines_itself_before_it_reads_the_image() {
    let dir = scratch();
    let image = fixture("hybrid/bluray.iso", &dir).display().to_string();
    for command in
        [format!("info {image}"), format!("ls {image}"), format!("cat {image} CERTIFICATE/id.bdmv")]
    {
        shell(
            &dir,
            &format!(
                "strace -f -o calls -y -e trace=seccomp,landlock_restrict_self,pread64 $ZIMG {command}"
            ),
        );
        let order = shell(
            &dir,
            r"grep -E 'bluray|seccomp|landlock' calls | sed -E 's/^[0-9]+ +//; s/\(.*//' | uniq",
        );
        assert_eq!(order, "landlock_restrict_self\nseccomp\npread64\n");
    }
}

#[test]
fn a_kernel_without_landlock_gets_the_rest_and_a_warning() {
    let script = "strace -o calls -e trace=seccomp,landlock_create_ruleset -e inject=landlock_create_ruleset:error=ENOSYS \
        $ZIMG cat a.iso hello 2>&1 | head -n 2; grep -c '^seccomp.* = 0' calls";
    let dir = scratch();
    fs::copy(sample(), dir.path().join("a.iso")).unwrap();
    let warning =
        "zimg: warning: the sandbox goes on without Landlock: this kernel does not offer it";
    assert_eq!(shell(&dir, script), format!("{warning}\n#!/bin/sh\n1\n"));
}

#[test]
fn signals_and_a_killed_server_leave_no_mount_even_in_mid_read() {
    let (_dir, image, source) = packed(8 << 20);
    for (is_server, signal, status) in [
        (false, Signal::TERM, 0),
        (false, Signal::INT, 0),
        (false, Signal::HUP, 0),
        (true, Signal::TERM, 0),
        (true, Signal::KILL, 32),
        (true, Signal::ABORT, 32),
    ] {
        let mut mount = Mount::new(&image, "cache_size=1M");
        let files = [(); 3].map(|()| File::open(mount.join("packed")).unwrap());
        // Reads go on until they fail, and are right until then.
        let read_on = |file: File| {
            let mut found = vec![0; source.len()];
            while std::os::unix::fs::FileExt::read_exact_at(&file, &mut found, 0).is_ok() {
                assert!(found == source);
                rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
            }
        };
        std::thread::scope(|scope| {
            for file in files {
                scope.spawn(|| read_on(file));
            }
            read_at(mount.join("packed"), 7 << 20, 1).unwrap();
            kill_process(if is_server { mount.server() } else { mount.supervisor() }, signal)
                .unwrap();
            assert_eq!(mount.wait_for_exit().code(), Some(status), "{}", mount.log());
        });
    }
}

#[test]
fn a_lazy_unmount_lets_open_files_finish() {
    let (_dir, image, source) = packed(2 << 20);
    let mut mount = Mount::new(&image, "");
    let (mut file, mut found) = (File::open(mount.join("packed")).unwrap(), Vec::new());
    assert_contains(&run_failing(zimg().arg("umount").arg(mount.path()), 2), "busy");
    run(Command::new("umount").arg("-l").arg(mount.path()));
    file.read_to_end(&mut found).unwrap();
    assert!(found == source);
    drop(file);
    assert!(mount.wait_for_exit().success());
}

#[test]
fn two_hundred_mounts_leave_no_process_and_hold_no_descriptor() {
    let dir = scratch();
    fs::copy(sample(), dir.path().join("a.iso")).unwrap();
    // The pipeline ends only when no daemon holds its descriptor 9, or any standard stream.
    let script = "mkdir mnt; for n in $(seq 200); do
            $ZIMG mount a.iso $PWD/mnt 9>&1 | cat; test -x mnt/hello; $ZIMG umount mnt
        done; ls mnt";
    assert_eq!(shell(&dir, script), "");
    let point = format!("{}/mn[t]", dir.path().display());
    wait_until("every daemon has left", || {
        shell("/proc", &format!("grep -ls '{point}' */cmdline || true")).is_empty()
    });
}

#[test]
fn an_image_that_is_deleted_or_replaced_keeps_its_old_bytes() {
    for change in ["rm packed", "echo other > new; mv new packed"] {
        let (dir, image, source) = packed(1 << 20);
        let mount = Mount::new(&image, "");
        shell(&dir, change);
        assert!(fs::read(mount.join("packed")).unwrap() == source);
    }
}

#[test]
fn an_image_that_is_cut_or_rewritten_gives_eio_even_from_the_cache() {
    for change in ["truncate -s 5000 packed", "printf x | dd of=packed seek=9 conv=notrunc"] {
        let (dir, image, source) = packed(1 << 20);
        shell(&dir, "touch -d yesterday packed");
        let mount = Mount::new(&image, "");
        assert!(fs::read(mount.join("packed")).unwrap() == source);
        shell(&dir, change);
        shell(&mount, "dd if=packed iflag=nocache count=0");
        assert_eio(fs::read(mount.join("packed")));
        mount.expect_log("the image has changed");
    }
}

#[test]
fn a_read_that_the_storage_failed_succeeds_once_the_storage_does() {
    struct Loop(String);
    impl Drop for Loop {
        fn drop(&mut self) {
            run(Command::new("losetup").args(["-d", &self.0]));
        }
    }
    let (dir, _, source) = packed(4 << 20);
    let device = Loop(
        shell(&dir, "truncate -s %4096 packed; cp packed whole; losetup -rf --show packed")
            .trim()
            .into(),
    );
    let mount = Mount::new(&device.0, "");
    let file = mount.join(&names(&mount)[0]);
    shell(
        &dir,
        &format!("truncate -s 64K packed; losetup -c {0}; blockdev --flushbufs {0}", device.0),
    );
    assert_eio(fs::read(&file));
    shell(&dir, &format!("cat whole > packed; losetup -c {}", device.0));
    assert!(fs::read(&file).unwrap() == source);
}
