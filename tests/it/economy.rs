//! Speed is not bought with waste. These tests count bytes and never time anything.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Advice, fadvise};
use tempfile::TempDir;

use crate::iso::built;
use crate::support::*;

const MIB: u64 = 1 << 20;
const FILES: u64 = 2000;
const FILE_BYTES: u64 = 16 << 10;
const ALL_BYTES: u64 = FILES * (FILE_BYTES - 7);

/// More than is ever pushed ahead of a reader.
const LEAD: u64 = 9 * MIB;

fn small_file(number: u64) -> (String, Vec<u8>) {
    (format!("d{:02}/f{number:04}", number / 100), prose(number, FILE_BYTES as usize - 7))
}

fn write_small_files(root: &Path) {
    for (path, data) in (0..FILES).map(small_file) {
        fs::create_dir_all(root.join(&path).parent().unwrap()).unwrap();
        fs::write(root.join(path), data).unwrap();
    }
}

fn small_files() -> (TempDir, PathBuf) {
    let dir = built(
        write_small_files,
        "mkzftree -z 1 src packed; genisoimage -quiet -R -z -o a.iso packed",
    );
    let image = dir.path().join("a.iso");
    (dir, image)
}

/// Lists the tree, and reads the files with these numbers.
fn totals_after_reading(image: &Path, numbers: impl IntoIterator<Item = u64>) -> Totals {
    let mount = Mount::new(image, "");
    shell(&mount, "find . -printf '%s %y %l\n'");
    for (path, data) in numbers.into_iter().map(small_file) {
        assert!(fs::read(mount.join(path)).unwrap() == data);
    }
    mount.wait_until_idle();
    mount.unmount()
}

#[test]
fn only_a_reader_that_follows_the_listing_is_worked_ahead_of() {
    let (_dir, image) = small_files();
    assert_eq!(totals_after_reading(&image, []).of("decoded"), 0);
    assert_eq!(totals_after_reading(&image, [500]).of("decoded"), FILE_BYTES - 7);
    let scattered = totals_after_reading(&image, (0..100).map(|step| step * 613 % FILES));
    assert_eq!((scattered.of("pushed"), scattered.of("decoded")), (0, 100 * (FILE_BYTES - 7)));

    let stopped_early = totals_after_reading(&image, 0..10).of("pushed");
    assert!((1..MIB).contains(&stopped_early), "{stopped_early}");
    let stopped_halfway = totals_after_reading(&image, 0..FILES / 2).of("pushed");
    assert!(stopped_halfway < FILES / 2 * FILE_BYTES + LEAD, "{stopped_halfway}");
    assert_decoded_about_once(&image);
}

/// The kernel may drop what was pushed before it is read, and then asks for it.
#[track_caller]
fn assert_decoded_about_once(image: &Path) {
    let decoded = totals_after_reading(image, 0..FILES).of("decoded");
    assert!((ALL_BYTES..ALL_BYTES + LEAD).contains(&decoded), "{decoded}");
}

#[test]
#[ignore = "slow; scripts/test runs it"]
fn pushing_stays_near_a_reader_whose_pages_are_dropped() {
    let (_dir, image) = small_files();
    let mount = Mount::new(image, "");
    shell(&mount, "find . -printf '%s\n'");
    for (path, data) in (0..30).map(small_file) {
        fadvise(File::open(mount.join(&path)).unwrap(), 0, None, Advice::DontNeed).unwrap();
        assert!(fs::read(mount.join(path)).unwrap() == data);
        mount.wait_until_idle();
    }
    let pushed = mount.unmount().of("pushed");
    assert!((1..30 * FILE_BYTES + LEAD).contains(&pushed), "{pushed}");
}

#[test]
fn one_small_file_of_a_packed_image_decodes_its_block_alone() {
    let dir = built(write_small_files, "");
    let flags = ["--quiet", "-zzstd,1", "-C65536", "-Eall-fragments", "a.img", "src"];
    run(new_erofs_tool("mkfs.erofs").args(flags).current_dir(&dir));
    let image = dir.path().join("a.img");
    assert_eq!(totals_after_reading(&image, []).of("decoded"), 0);
    assert!(totals_after_reading(&image, [1234]).of("decoded") < MIB);
    assert_eq!(totals_after_reading(&image, (0..FILES).rev()).of("decoded"), ALL_BYTES);
    assert_decoded_about_once(&image);
}

#[test]
fn streams_are_decoded_ahead_within_the_memory_bound_and_random_reads_are_not() {
    let (dir, source) = (scratch(), prose(1, 64 << 20));
    fs::write(dir.path().join("source"), &source).unwrap();
    shell(&dir, "mkzftree -z 1 -F source packed");

    // The kernel's own read-ahead is enough for two threads, but not for eight.
    // A read that overtakes a worker repeats its block, so with workers only their part is steady.
    for (threads, counter) in [(2, "decoded"), (8, "decoded_ahead")] {
        let mount =
            Mount::new(dir.path().join("packed"), &format!("cache_size=8M,threads={threads}"));
        assert!(mount.server_memory() < 8 * MIB, "{}", mount.server_memory());
        assert!(read_at(mount.join("packed"), 0, 50 << 20).unwrap() == source[..50 << 20]);
        mount.wait_until_idle();
        assert!(mount.server_memory() < (8 + 32) * MIB, "{}", mount.server_memory());
        let total = mount.unmount().of(counter);
        assert!((1..(50 + 12) * MIB).contains(&total), "{counter}: {total}");
    }

    let mount = Mount::new(dir.path().join("packed"), "");
    for step in 1..200 {
        let at = step * 7919 % 16_000 * 4096;
        assert!(read_at(mount.join("packed"), at as u64, 4096).unwrap() == source[at..][..4096]);
    }
    let totals = mount.unmount();
    assert_eq!((totals.of("decoded_ahead"), totals.of("pushed")), (0, 0));
    // What the kernel fetches around a read may reach into a second block.
    assert!(totals.of("decoded") <= 200 * 2 * (32 << 10), "{}", totals.of("decoded"));
}

#[test]
fn a_reader_in_short_reads_is_pushed_to_no_further_than_it_has_come() {
    let dir = built(
        |root| fs::write(root.join("file"), prose(1, 64 << 20)).unwrap(),
        "genisoimage -quiet -R -o a.iso src",
    );
    let source = fs::read(dir.path().join("src/file")).unwrap();
    let pushed_after = |wanted: u64| {
        let mount = Mount::new(dir.path().join("a.iso"), "");
        let (file, mut piece) = (File::open(mount.join("file")).unwrap(), vec![0; 128 << 10]);
        // Root's read-ahead would make the reads long.
        fadvise(&file, 0, None, Advice::Random).unwrap();
        for at in (0..wanted).step_by(piece.len()) {
            file.read_exact_at(&mut piece, at).unwrap();
            assert!(piece == source[at as usize..][..piece.len()]);
        }
        drop(file);
        mount.wait_until_idle();
        mount.unmount().of("pushed")
    };
    assert_eq!(pushed_after(MIB), 0);
    assert!((1..8 * MIB).contains(&pushed_after(4 * MIB)));
    assert!((1..64 * MIB).contains(&pushed_after(40 * MIB)));
}

#[test]
fn files_are_pushed_in_the_orders_of_cp_and_rg_too() {
    let dir = built(write_small_files, "");
    // A hashed folder is listed in another order than that of its files' numbers.
    shell(
        &dir,
        "PATH=$PATH:/usr/sbin; mkfs.ext4 -q -b 1024 -d src a.img 60M; e2fsck -fyD a.img || [ $? = 1 ]",
    );
    for reader in ["ls -iU d03 | sort -n | awk '{ print $2 }'", "ls -U d03 | tac"] {
        let mount = Mount::new(dir.path().join("a.img"), "");
        let names = shell(&mount, reader);
        for name in names.lines().take(4) {
            fs::read(mount.join("d03").join(name)).unwrap();
        }
        mount.wait_until_idle();
        let pushed = mount.unmount().of("pushed");
        assert!((1..MIB).contains(&pushed), "{reader}: {pushed}");
    }
}

#[test]
fn readers_seldom_find_a_shared_lock_taken() {
    let (dir, source) = (scratch(), prose(1, 16 << 20));
    fs::write(dir.path().join("source"), &source).unwrap();
    shell(&dir, "mkzftree -z 1 -F source packed");
    let mount = Mount::new(dir.path().join("packed"), "cache_size=4M,threads=8");
    let read_at_random = |seed| {
        let (file, mut page) = (File::open(mount.join("packed")).unwrap(), [0; 4096]);
        let mut random = fastrand::Rng::with_seed(seed);
        fadvise(&file, 0, None, Advice::Random).unwrap();
        for at in std::iter::repeat_with(|| random.usize(..4096) * 4096).take(1000) {
            file.read_exact_at(&mut page, at as u64).unwrap();
            assert!(page == source[at..][..4096]);
        }
    };
    std::thread::scope(|scope| {
        (0..8).for_each(|seed| drop(scope.spawn(move || read_at_random(seed))))
    });
    let totals = mount.unmount();
    // Each read takes about ten such locks.
    let (reads, waits) = (totals.of("reads"), totals.of("lock_waits"));
    assert!(reads > 3000 && waits < reads / 2, "{waits} waits in {reads} reads");
}

/// Reads on until something fails, which is an error unless the daemon is being ended.
fn read_in_every_way(mount: &Path, seed: u64, rounds: usize) -> std::io::Result<()> {
    let mut random = fastrand::Rng::with_seed(seed);
    for _ in 0..rounds {
        let first = random.u64(..FILES - 40);
        let folder = mount.join(small_file(first).0).with_file_name(".");
        // Dropping the cached listing makes its files ready to be pushed again.
        fadvise(File::open(&folder)?, 0, None, Advice::DontNeed)?;
        fs::read_dir(folder)?.try_for_each(|entry| entry.map(drop))?;
        for (path, data) in (first..first + random.u64(1..40)).map(small_file) {
            let (file, from) = (File::open(mount.join(&path))?, random.usize(..3) / 2 * 5000);
            let mut found = vec![0; data.len() - from];
            file.read_exact_at(&mut found, from as u64)?;
            assert!(found == data[from..], "{path}");
            if random.bool() {
                fadvise(&file, 0, None, Advice::DontNeed)?;
            }
        }
    }
    Ok(())
}

#[test]
#[ignore = "slow; scripts/test runs it"]
fn many_readers_get_the_right_bytes_and_no_ending_leaves_them_stuck() {
    use rustix::process::{Signal, kill_process};
    let (dir, _) = small_files();
    // A program runs through mmap.
    shell(
        &dir,
        "cp /bin/bash src/bash; mkzftree -F src/bash packed/bash; genisoimage -quiet -R -z -o a.iso packed",
    );
    for (seed, options) in
        (0..).zip(["cache_size=1M,threads=1", "cache_size=1M", "threads=8", ""].repeat(2))
    {
        let mut mount = Mount::new(dir.path().join("a.iso"), options);
        let point = mount.path().to_owned();
        std::thread::scope(|scope| {
            for reader in 0..8 {
                let point = &point;
                scope.spawn(move || read_in_every_way(point, seed * 8 + reader, 10).unwrap());
            }
            let mapped = "for n in 1 2 3; do dd if=bash iflag=nocache count=0 status=none; ./bash -c 'echo ok'; done";
            assert_eq!(shell(&point, mapped), "ok\nok\nok\n");
        });
        std::thread::scope(|scope| {
            for reader in 0..4 {
                let point = &point;
                scope.spawn(move || {
                    read_in_every_way(point, 100 + seed * 4 + reader, usize::MAX).unwrap_err()
                });
            }
            read_in_every_way(&point, seed, 3).unwrap();
            match seed % 3 {
                0 => drop(shell("/", &format!("umount -l {}", point.display()))),
                1 => kill_process(mount.supervisor(), Signal::TERM).unwrap(),
                _ => kill_process(mount.server(), Signal::KILL).unwrap(),
            }
            assert_eq!(mount.wait_for_exit().success(), seed % 3 < 2, "{}", mount.log());
        });
    }
}
