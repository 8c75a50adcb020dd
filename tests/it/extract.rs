//! `zimg extract`.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::support::*;

const AS_NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";

/// Makes `a.img`, an EROFS image of `src`.
fn pack(dir: &Path, flags: &[&str]) {
    run(new_erofs_tool("mkfs.erofs").args(flags).args(["a.img", "src"]).current_dir(dir));
}

fn plain_image(dir: &Path) {
    write_plain_tree(&dir.join("src"));
    pack(dir, &["-zlz4"]);
}

/// What `zimg extract` with `arguments` complains of, as it exits with 2.
#[track_caller]
fn complaints(dir: impl AsRef<Path>, arguments: &str) -> String {
    run_failing(zimg().arg("extract").args(arguments.split(' ')).current_dir(dir), 2)
}

#[test]
fn root_gets_everything_back() {
    let dir = scratch();
    write_unix_tree(&dir.path().join("src"));
    shell(
        &dir,
        "cd src; setfattr -n user.a -v one docs/t1.txt docs; setfattr -h -n trusted.b -v two relative fifo
        setfacl -m u:99:r docs/t2047.txt; setfacl -d -m u:99:rx docs; ln relative docs/same-link
        setfattr -n security.capability -v 0sAQAAAgAgAAAAAAAAAAAAAAAAAAA= docs/t2048.txt
        chown -h 7:8 relative char; chmod 0 docs/deep/er; chmod 6755 fifo; chmod 0750 .; touch -d @1.000000002 hard",
    );
    pack(dir.path(), &["-zlzma", "-Eall-fragments"]);
    for threads in [1, 5] {
        let said =
            shell(&dir, &format!("$ZIMG extract -o threads={threads} a.img new/{threads} 2>&1"));
        assert_eq!(said, "");
        let out = dir.path().join(format!("new/{threads}"));
        assert_same_tree(dir.path().join("src"), &out, Compare::Nanoseconds);
        assert_eq!(out.metadata().unwrap().mode() & 0o777, 0o750);
    }
}

#[test]
fn a_user_gets_what_a_user_can_keep() {
    let dir = scratch();
    write_unix_tree(&dir.path().join("src"));
    shell(&dir, "chmod 555 src src/docs; setfattr -n user.a -v one src/hard; chmod 444 src/hard");
    pack(dir.path(), &[]);
    shell(&dir, "install $ZIMG zimg; install -d -o 65534 home");
    for flags in ["", "--force"] {
        let said = shell(&dir, &format!("{AS_NOBODY} ./zimg extract {flags} a.img home/out 2>&1"));
        assert_contains(&said, "warning: devices");
    }
    shell(&dir, "rm src/char src/block");
    assert_same_tree(dir.path().join("src"), dir.path().join("home/out"), Compare::Times);
    let stat = shell(
        &dir,
        "cd home/out; stat -c '%a %u' script docs hard; getfattr --only-values -n user.a hard",
    );
    assert_eq!(stat, "755 65534\n555 65534\n444 65534\none");
}

#[test]
fn zeros_become_holes_wherever_they_lie() {
    let dir = scratch();
    std::fs::create_dir(dir.path().join("src")).unwrap();
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut stretch = |_| {
            let len = random.usize(..70) * 4096 + random.usize(..2) * random.usize(..4096);
            if random.bool() { vec![0; len] } else { prose(seed, len / 16) }
        };
        let data: Vec<u8> = (0..6).flat_map(&mut stretch).collect();
        std::fs::write(dir.path().join(format!("src/{seed}")), data).unwrap();
    }
    shell(&dir, "echo start > src/long; truncate -s 9M src/long; echo end >> src/long");
    for flags in ["-zlz4", "--chunksize=4096"] {
        pack(dir.path(), &[flags]);
        shell(&dir, "rm -rf out; $ZIMG extract a.img out");
        assert_same_tree(dir.path().join("src"), dir.path().join("out"), Compare::Times);
        assert!(dir.path().join("out/long").metadata().unwrap().blocks() <= 32);
    }
}

#[test]
fn paths_bring_their_folders_and_nothing_else() {
    let dir = scratch();
    write_unix_tree(&dir.path().join("src"));
    shell(&dir, "ln -s docs src/link");
    pack(dir.path(), &[]);
    shell(&dir, "$ZIMG extract a.img out /docs/deep docs/deep/er ./docs/t1.txt link");
    assert_eq!(names(dir.path().join("out")), ["docs", "link"]);
    assert_eq!(names(dir.path().join("out/docs")), ["deep", "t1.txt"]);
    assert_same_tree(
        dir.path().join("src/docs/deep"),
        dir.path().join("out/docs/deep"),
        Compare::Modes,
    );

    let said = complaints(&dir, "a.img other absent link/t1.txt script");
    assert_contains(&said, "absent: no such file");
    assert_contains(&said, "link is a symlink");
    assert!(dir.path().join("other/script").exists());
    assert_contains(&complaints(&dir, "a.img other ../script"), "..");
}

#[test]
fn only_force_overwrites() {
    let dir = scratch();
    plain_image(dir.path());
    shell(
        &dir,
        "mkdir -p out/docs; echo mine > out/docs/t1.txt; echo kept > out/docs/other; chmod 700 out/docs",
    );
    assert_eq!(
        complaints(&dir, "a.img out"),
        "zimg: docs/t1.txt: already exists; --force replaces it\n"
    );
    assert_eq!(
        shell(&dir, "cat out/docs/t1.txt; stat -c %a out/docs; ls out/many | wc -l"),
        "mine\n700\n150\n"
    );
    assert_eq!(
        shell(
            &dir,
            "$ZIMG extract --force a.img out; cat out/docs/other; rm out/docs/other; touch -r src/docs out/docs"
        ),
        "kept\n"
    );
    assert_same_tree(dir.path().join("src"), dir.path().join("out"), Compare::Links);
}

#[test]
fn links_in_the_destination_lead_nowhere() {
    let dir = scratch();
    plain_image(dir.path());
    shell(&dir, "mkdir outside; echo secret > outside/file; cp outside/file outside/twin");
    let outside = || snapshot(&dir.path().join("outside"), Compare::Modes);
    let before = outside();
    // The sandbox is a second line of defence, which must not hide a fault of the first.
    for options in ["nosandbox", "ro"] {
        shell(
            &dir,
            "rm -rf out; mkdir -p out/many; ln -s ../outside out/docs; ln -s ../outside/file out/holes.bin
            ln -s ../../outside/new out/many/f1.txt; ln outside/twin out/many/f2.txt",
        );
        assert_contains(
            &complaints(&dir, &format!("-o {options} a.img out")),
            "docs: already exists",
        );
        shell(&dir, &format!("$ZIMG extract --force -o {options} a.img out"));
        assert_same_tree(dir.path().join("src"), dir.path().join("out"), Compare::Links);
        assert_eq!(outside(), before);
    }
}

#[test]
fn hostile_names_in_the_image_lead_nowhere() {
    let dir = scratch();
    shell(
        &dir,
        "mkdir -p outside src/twinB src/twinC; ln -s ../outside src/twinA; ln -s ../outside src/twinD
        touch src/twinB/b src/twinC/c src/up-up-evil src/sound",
    );
    pack(dir.path(), &[]);
    shell(&dir, "xorriso -outdev a.iso -map src /");
    for image in ["a.img", "a.iso"] {
        let path = dir.path().join(image);
        if image == "a.img" {
            // Drops the superblock's checksum.
            patch(&path, 1032, &[2]);
        }
        for (old, new) in [("twinB", "twinA"), ("twinC", "twinD"), ("up-up-evil", "../up-evil")] {
            patch(&path, position(&path, old.as_bytes()), new.as_bytes());
        }
        for flags in ["", "--force"] {
            shell(
                &dir,
                &format!(
                    "rm -rf out; $ZIMG extract -o nosandbox {flags} {image} out || [ $? = 2 ]"
                ),
            );
            assert!(dir.path().join("out/sound").exists());
            assert_eq!(names(&dir), ["a.img", "a.iso", "out", "outside", "src"]);
            assert_eq!(names(dir.path().join("outside")), [""; 0]);
        }
    }
}

#[test]
fn a_damaged_file_is_named_and_left_out() {
    let dir = scratch();
    write_plain_tree(&dir.path().join("src"));
    let data = [noise(9, 40_000), prose(9, 900_000)].concat();
    std::fs::write(dir.path().join("src/victim"), [&data[40_000..], &data].concat()).unwrap();
    shell(
        &dir,
        "ln src/victim src/victim2; xorriso -outdev a.iso -hardlinks on -map src / -set_filter_r --zisofs / --",
    );
    let image = dir.path().join("a.iso");
    patch(&image, position(&image, &data[25_000..][..16]), b"damage");
    let said = complaints(&dir, "a.iso out");
    assert_contains(&said, "zimg: victim: zlib block");
    assert_contains(&said, "zimg: victim2: zlib block");
    shell(&dir, "rm src/victim src/victim2");
    assert_same_tree(dir.path().join("src"), dir.path().join("out"), Compare::Modes);

    shell(&dir, "echo old > out/victim");
    complaints(&dir, "--force a.iso out");
    assert_eq!(
        shell(&dir, "cat out/victim; ls -A out"),
        "old\ndocs\nempty\nholes.bin\nmany\nvictim\n"
    );
}

#[test]
fn a_refused_image_leaves_no_folder() {
    let dir = scratch();
    std::fs::write(dir.path().join("junk"), noise(1, 100_000)).unwrap();
    assert_contains(&complaints(&dir, "junk out"), "junk: unrecognised format");
    assert_eq!(names(&dir), ["junk"]);
}

#[test]
fn a_tree_may_be_deeper_than_paths_and_descriptors_reach() {
    let dir = scratch();
    let name = "n".repeat(30);
    shell(
        &dir,
        &format!(
            "mkdir src; cd src; for _ in {{1..200}}; do mkdir {name}; cd {name}; done; echo deep > file"
        ),
    );
    shell(&dir, "tar -cf a.tar -C src .");
    run(new_erofs_tool("mkfs.erofs").args(["--tar=f", "a.img", "a.tar"]).current_dir(&dir));
    let found = shell(
        &dir,
        r"ulimit -n 32; $ZIMG extract a.img out; find out -name file -printf '%d %s\n'",
    );
    assert_eq!(found, "201 5\n");
}

#[test]
fn shared_blocks_are_decoded_about_once() {
    const FILES: u64 = 1500;
    const LEN: u64 = 16_000;
    let dir = scratch();
    for number in 0..FILES {
        let folder = dir.path().join(format!("src/{}/{}", number % 7, number % 31));
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(folder.join(number.to_string()), prose(number, LEN as usize)).unwrap();
    }
    // Copies share the blocks of the first, though they lie far off in the tree.
    shell(&dir, "cp -r src/0 src/3/copy; cp -r src/1 src/copy");
    pack(dir.path(), &["-zzstd,1", "-C65536", "-Eall-fragments"]);
    let log = shell(&dir, "ZIMG_LOG=debug $ZIMG extract -o cache_size=4M,threads=3 a.img out 2>&1");
    let decoded: u64 = log.trim().rsplit_once("decoded=").unwrap().1.parse().unwrap();
    assert!((FILES * LEN..FILES * LEN * 11 / 10).contains(&decoded), "{decoded}");
    assert_same_tree(dir.path().join("src"), dir.path().join("out"), Compare::Contents);
}

#[test]
fn a_progress_bar_shows_only_on_a_terminal() {
    let dir = scratch();
    plain_image(dir.path());
    for command in ["$ZIMG extract --force a.img out", "$ZIMG verify a.img"] {
        let terminal = format!(
            "TERM=xterm script -qec 'stty cols 100 rows 9; {command}' /dev/null </dev/null"
        );
        let shown = shell(&dir, &terminal);
        assert_contains(&shown, "B/s, ");
        assert_contains(&shown, " left");
        assert_eq!(shell(&dir, &format!("TERM=xterm {command} 2>&1 >/dev/null")), "");
    }
}
