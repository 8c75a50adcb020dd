//! Images that are compressed as a whole.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use tempfile::TempDir;

use crate::support::*;

const MIB: usize = 1 << 20;

/// Each writes `plain` to its standard output, in a shape of its own.
const SHAPES: &[&str] = &[
    "xz -0 -T1 <plain",
    "xz -0 -T2 --block-size=300000 --check=sha256 <plain",
    "head -c 999 plain | xz -0; xz </dev/null; head -c 8 /dev/zero; tail -c +1000 plain | xz --x86 --lzma2=preset=0",
    "pixz -0 -t <plain",
    "gzip -1 <plain; echo a signature",
    "head -c 2000000 plain | pigz -1; gzip </dev/null; tail -c +2000001 plain | gzip -1",
    "bgzip -l1 <plain",
    "dictzip -k plain; cat plain.dz",
    "zstd -1 -c plain",
    "cat plain | zstd -1 --no-check",
    "pzstd -q -1 -p2 -c plain",
    "split -b 200000 plain piece; zstd -1 -c piece*",
    "bzip2 -1 <plain",
    "lbzip2 -1 <plain",
    "lz4 -c --content-size plain",
    "cat plain | lz4 -BD -B4 -BX",
    "lz4 -l -c plain",
];

/// A folder with `plain`, which has prose, noise and a long run of zeros.
fn with_plain(scale: usize) -> (TempDir, Vec<u8>) {
    let stretches = [prose(1, scale + 77), vec![0; scale], noise(2, scale / 4), prose(3, scale)];
    let (dir, plain) = (scratch(), stretches.concat());
    fs::write(dir.path().join("plain"), &plain).unwrap();
    (dir, plain)
}

fn read_at_random(file: &Path, plain: &[u8], seed: u64, reads: usize) {
    std::thread::scope(|scope| {
        for thread in 0..4 {
            scope.spawn(move || {
                let mut random = fastrand::Rng::with_seed(4 * seed + thread);
                for _ in 0..reads {
                    let at = random.usize(..plain.len());
                    let len = random.usize(..1 << 19).min(plain.len() - at);
                    assert!(
                        read_at(file, at as u64, len).unwrap() == plain[at..][..len],
                        "at {at}"
                    );
                }
            });
        }
    });
}

#[test]
fn random_ranges_of_every_shape_equal_the_original() {
    let (dir, plain) = with_plain(MIB);
    for (seed, shape) in (0..).zip(SHAPES) {
        shell(&dir, &format!("({shape}) >a.bin.z"));
        for options in ["", "nospill,cache_size=1M"] {
            let mount = Mount::new(dir.path().join("a.bin.z"), options);
            assert_eq!(names(&mount), ["a.bin"], "{shape}");
            read_at_random(&mount.join("a.bin"), &plain, seed, 5);
            assert!(fs::read(mount.join("a.bin")).unwrap() == plain, "{shape}");
        }
        let verdict = run(zimg().arg("verify").arg(dir.path().join("a.bin.z")));
        let has_check = !shape.contains("--no-check") && !shape.contains("lz4 -l");
        assert_eq!(verdict.contains("verified:"), has_check, "{shape}: {verdict}");
    }
}

/// `plain`, which is in `dir`, as seekable zstd. Its frames have no hash, but the table may.
fn seekable(dir: &TempDir, plain: &[u8], has_hashes: bool) -> Vec<u8> {
    shell(
        dir,
        "split -d -b 100000 plain piece
        for p in piece??; do cat $p | zstd -1 --no-check >$p.zst; zstd -c $p | tail -c 4 >$p.hash; done",
    );
    let (mut file, mut table) = (Vec::new(), Vec::new());
    for (number, piece) in plain.chunks(100_000).enumerate() {
        let read = |kind| fs::read(dir.path().join(format!("piece{number:02}.{kind}"))).unwrap();
        let frame = read("zst");
        table.extend([frame.len(), piece.len()].map(|len| (len as u32).to_le_bytes()).concat());
        table.extend(read("hash").iter().filter(|_| has_hashes));
        file.extend(frame);
    }
    let [len, count] = [table.len() + 9, plain.len().div_ceil(100_000)]
        .map(|number| (number as u32).to_le_bytes());
    let flags = [u8::from(has_hashes) << 7];
    [&file[..], b"\x5E\x2A\x4D\x18", &len, &table, &count, &flags, b"\xB1\xEA\x92\x8F"].concat()
}

#[test]
fn a_seekable_zstd_file_is_entered_by_its_table_whose_hashes_are_tested() {
    let (dir, plain) = with_plain(MIB / 4);
    let image = dir.path().join("a.zst");
    for has_hashes in [false, true] {
        fs::write(&image, seekable(&dir, &plain, has_hashes)).unwrap();
        assert_eq!(info(&image)["layers"][0]["index"], "zstd seek table");
        read_at_random(&Mount::new(&image, "").join("a"), &plain, 0, 5);
        assert_eq!(run(zimg().arg("verify").arg(&image)).contains("verified:"), has_hashes);
    }
    patch(&image, position(&image, &noise(2, MIB / 16)[9000..9016]), b"damage");
    assert_eio(read_at(Mount::new(&image, "").join("a"), 540_000, 1));
    assert_contains(&run_failing(zimg().arg("verify").arg(&image), 2), "checksum");
}

#[test]
fn a_damaged_size_does_not_shift_what_follows() {
    let (dir, plain) = with_plain(MIB / 4);
    let (image, sound) = (dir.path().join("a.z"), seekable(&dir, &plain, false));
    for size in [0u32, 99_999, 100_001] {
        fs::write(&image, &sound).unwrap();
        patch(&image, position(&image, &100_000u32.to_le_bytes()), &size.to_le_bytes());
        assert!(run_for_bytes(zimg().arg("cat").arg(&image).arg("a")) == plain, "{size}");
    }
    shell(&dir, "bgzip <plain >a.z");
    let first_len = read_at(&image, 16, 2).unwrap();
    let size_at = u16::from_le_bytes([first_len[0], first_len[1]]) - 3;
    patch(&image, size_at.into(), &1000u32.to_le_bytes());
    assert_eio(read_at(Mount::new(&image, "").join("a"), 300_000, 1));
}

#[test]
fn no_later_member_is_lost_in_silence() {
    let dir = scratch();
    let (image, piece) = (dir.path().join("a.z"), noise(0, 170_000));
    fs::write(dir.path().join("piece"), &piece).unwrap();
    let cat = |status| run_failing(zimg().arg("cat").arg(&image).arg("a"), status);
    for packer in ["gzip", "bzip2", "zstd", "pzstd -q", "lz4", "lz4 -BD -B4 -BX", "xz -0"] {
        shell(&dir, &format!("{packer} -c piece >one; cat one one one >a.z"));
        let whole = run_for_bytes(zimg().arg("cat").arg(&image).arg("a"));
        assert!(whole == piece.repeat(3), "{packer}");
        patch(&image, image.metadata().unwrap().len() / 3 + 1, b"?");
        assert_contains(&cat(2), "corrupt");
        for left in [1, 3, 5] {
            shell(&dir, &format!("(cat one; head -c {left} one) >a.z"));
            assert_contains(&cat(2), "truncated");
        }
    }
    shell(&dir, "(gzip <piece; echo a signature) >a.z");
    assert_contains(&cat(0), "what follows is ignored");
    shell(&dir, "bgzip <piece | head -c -28 >a.z");
    assert_contains(&cat(0), "lacks its end mark");
}

#[test]
fn the_end_of_an_unknown_medium_is_not_decoded() {
    let (dir, _) = with_plain(MIB / 2);
    shell(&dir, "xz -0 -T2 --block-size=1MiB <plain >a.xz");
    let mount = Mount::new(dir.path().join("a.xz"), "");
    assert_eq!(names(&mount), ["a"]);
    assert_eq!(mount.unmount().of("unpacked"), MIB as u64);
}

#[test]
fn with_a_spill_file_nothing_is_decoded_twice() {
    let (dir, plain) = with_plain(6 * MIB);
    fs::create_dir(dir.path().join("spill")).unwrap();
    for shape in ["xz -0 -T2 --block-size=3MiB <plain", "gzip -1 <plain"] {
        shell(&dir, &format!("{shape} >a.z"));
        let spill = dir.path().join("spill");
        let mount =
            Mount::new(dir.path().join("a.z"), &format!("cache_size=1M,spill={}", spill.display()));
        for seed in 0..3 {
            read_at_random(&mount.join("a"), &plain, seed, 10);
            assert!(fs::read(mount.join("a")).unwrap() == plain);
            shell(&mount, "dd if=a iflag=nocache count=0 status=none");
        }
        let files = format!(
            "find /proc/{}/fd -lname '{}/*'",
            mount.server().as_raw_nonzero(),
            spill.display()
        );
        let held = fs::metadata(shell("/", &files).trim()).unwrap();
        assert_eq!((held.mode() & 0o777, held.nlink(), names(&spill).len()), (0o600, 0, 0));
        assert_eq!(mount.unmount().of("unpacked"), plain.len() as u64, "{shape}");
    }
}

#[test]
fn a_spill_folder_that_is_full_missing_or_read_only_costs_one_warning() {
    let (dir, _) = with_plain(2 * MIB);
    let script = r#"gzip -1 <plain >a.gz; mkdir full frozen mnt
        mount -t tmpfs -o size=1M tmpfs full; mount -t tmpfs -o ro tmpfs frozen
        for folder in full frozen missing; do
            $ZIMG mount --foreground -o spill=$folder,cache_size=1M a.gz mnt 2>log &
            until mountpoint -q mnt; do sleep 0.02; done
            cmp plain mnt/a; echo $(grep -c 'cannot spill' log) $(($(stat -f -c '%a * 10 >= %b' full)))
            umount mnt; wait
        done"#;
    fs::write(dir.path().join("script"), script).unwrap();
    assert_eq!(shell(&dir, "unshare -m bash -eu script"), "1 1\n".repeat(3));
}

#[test]
#[ignore = "slow; scripts/test runs it"]
fn memory_does_not_follow_the_size_of_a_block() {
    let dir = scratch();
    fs::write(dir.path().join("piece"), noise(0, 50_000).repeat(20)).unwrap();
    shell(&dir, "for n in {1..300}; do cat piece; done | xz -0 -T1 >a.xz");
    for options in ["cache_size=8M", "cache_size=8M,nospill"] {
        let mount = Mount::new(dir.path().join("a.xz"), options);
        assert!(read_at(mount.join("a"), 250_000_000, 50_000).unwrap() == noise(0, 50_000));
        assert!(mount.server_peak() < (8 + 32) << 20, "{options}: {}", mount.server_peak());
    }
}

#[test]
fn a_mount_reads_only_the_index_and_a_listing_waits_for_no_pass() {
    let dir = scratch();
    fs::write(dir.path().join("noise"), noise(0, MIB)).unwrap();
    fs::copy(sample(), dir.path().join("a.iso")).unwrap();
    shell(&dir, "cat a.iso noise | xz -0 -T2 --block-size=65536 >a.iso.xz");
    assert_eq!(Mount::new(dir.path().join("a.iso.xz"), "").unmount().of("unpacked"), 0);

    // This pass would take days.
    shell(
        &dir,
        "head -c 45000000 /dev/zero | bzip2 >more
        for n in {1..18}; do cat more more >twice; mv twice more; done
        bzip2 <a.iso | cat - more >b.iso.bz2",
    );
    let image = dir.path().join("b.iso.bz2");
    assert_eq!(run(zimg().arg("ls").arg(&image)), "b.iso\ncontents\n");
    shell(&dir, "cmp -n $(stat -c %s a.iso) a.iso <($ZIMG cat b.iso.bz2 b.iso 2>/dev/null)");
    let mount = Mount::new(&image, "");
    assert_eq!(names(&mount), ["b.iso", "contents"]);
    assert!(fs::read(mount.join("contents/hello")).unwrap().starts_with(b"#!/bin/sh"));
}

#[test]
fn a_bad_block_fails_only_the_reads_that_need_it() {
    let (dir, plain) = with_plain(MIB);
    shell(&dir, "xz -0 -T2 --block-size=1MiB <plain >a.xz");
    let image = dir.path().join("a.xz");
    patch(&image, 2000, b"damage");
    let mount = Mount::new(&image, "");
    assert_eio(read_at(mount.join("a"), 0, 1));
    assert!(read_at(mount.join("a"), 2 << 20, MIB).unwrap() == plain[2 * MIB..][..MIB]);
    assert_contains(&run_failing(zimg().arg("verify").arg(&image), 2), "xz data from byte 12");
}

#[test]
fn a_cut_stream_is_never_a_shorter_file() {
    let (dir, _) = with_plain(MIB / 2);
    for shape in SHAPES.iter().filter(|shape| !shape.contains("lz4 -l")) {
        shell(&dir, &format!("({shape}) >a.z; truncate -s -101 a.z"));
        let image = dir.path().join("a.z");
        assert_contains(&run_failing(zimg().arg("cat").arg(&image).arg("a"), 2), "truncated");
        run_failing(zimg().arg("verify").arg(&image), 2);
    }
}

#[test]
fn bytes_that_came_before_a_failed_check_are_taken_back() {
    let dir = scratch();
    fs::copy(sample(), dir.path().join("a.iso")).unwrap();
    shell(&dir, "head -c 300M /dev/zero | cat a.iso - | zstd -1 >a.zst");
    let image = dir.path().join("a.zst");
    patch(&image, image.metadata().unwrap().len() - 4, b"sum?");
    assert_contains(
        &run_failing(zimg().arg("cat").arg(&image).arg("contents/hello"), 2),
        "checksum",
    );
    let mut extract = zimg();
    extract.arg("extract").arg(&image).arg(dir.path().join("out")).arg("contents/hello");
    assert_contains(&run_failing(&mut extract, 2), "checksum");
    assert_eq!(shell(&dir, "ls -A out"), "");

    let mount = Mount::new(&image, "");
    let _perhaps_served = fs::read(mount.join("contents/hello"));
    assert_eio(fs::metadata(mount.join("a")));
    wait_until("the file is refused", || fs::read(mount.join("contents/hello")).is_err());
}

#[test]
fn an_image_in_a_stream_is_not_passed_before_the_streams_check() {
    let dir = scratch();
    fs::copy(sample(), dir.path().join("inner.iso")).unwrap();
    shell(
        &dir,
        "genisoimage -quiet -R inner.iso | cat - <(head -c 300M /dev/zero) | zstd -1 >a.zst",
    );
    let (image, inner) = (dir.path().join("a.zst"), dir.path().join("a.zst/contents/inner.iso"));
    run(zimg().arg("verify").arg(&inner));
    patch(&image, image.metadata().unwrap().len() - 4, b"sum?");
    assert_contains(&run_failing(zimg().arg("verify").arg(&inner), 2), "checksum");
    assert_contains(&run_failing(zimg().arg("cat").arg(&inner).arg("hello"), 2), "checksum");
}

#[test]
fn what_cannot_be_decoded_is_refused_by_cause() {
    let (dir, _) = with_plain(1000);
    for (shape, cause) in [
        ("cat plain | zstd --long=31", "bytes in the window of a compressed stream"),
        ("xz --lzma2=dict=1536MiB,mf=hc3 <plain", "bytes in the window of a compressed stream"),
        ("xz <plain | head -c -4", "truncated"),
        (
            r"(zstd <plain; printf '\1\0\100\0\0\261\352\222\217')",
            "frames or members in a compressed",
        ),
    ] {
        shell(&dir, &format!("{shape} >a.z"));
        assert_contains(&refusal(dir.path().join("a.z"), ""), cause);
    }
}

#[test]
fn a_stream_in_a_stream_ends_at_the_limit() {
    let dir = scratch();
    fs::copy(sample(), dir.path().join("a")).unwrap();
    shell(&dir, "for n in {1..12}; do gzip -1 <a >b; mv b a; [ $n != 3 ] || cp a three.gz; done");
    assert_contains(&shell(&dir, "$ZIMG cat three.gz contents/hello"), "#!/bin/sh");
    assert_contains(&shell(&dir, "$ZIMG ls a 2>&1"), "containers inside one another");
}

#[test]
fn an_archive_is_named_and_advice_is_given() {
    let (dir, _) = with_plain(1000);
    shell(
        &dir,
        "tar -cf a.tar plain; gzip -k a.tar; $ZIMG cat a.tar.gz a.tar 2>/dev/null | cmp - a.tar",
    );
    assert_contains(&shell(&dir, "$ZIMG ls a.tar.gz 2>&1"), "this is a tar archive");
    assert_contains(&shell(&dir, "$ZIMG info a.tar.gz"), "recompress it with bgzip");
}
