//! Android sparse files.

use super::builder::pack;
use super::*;

#[test]
fn img2simg_output_mounts_as_the_image_and_its_files() {
    let workshop = Workshop::new();
    write_plain_tree(&workshop.source);
    workshop.write("filled", b"\x01\x02\x03\x04".repeat(400_000));
    workshop.make(Mkfs::New, "");
    shell(workshop.path(), "truncate -s +1M image.erofs; img2simg image.erofs system.img");
    let sparse = workshop.path().join("system.img");
    assert!(sparse.metadata().unwrap().len() < 1 << 20);

    let mount = Mount::new(&sparse, "");
    assert_eq!(names(&mount), ["contents", "system.img"]);
    assert!(
        std::fs::read(mount.join("system.img")).unwrap() == std::fs::read(&workshop.image).unwrap()
    );
    assert_same_tree(&workshop.source, mount.join("contents"), Compare::Nanoseconds);
}

/// A file of 12-byte blocks with long headers and a chunk of each type, and the medium in it.
fn every_chunk_type() -> (Vec<u8>, Vec<u8>) {
    let medium = [noise(1, 24), b"abcd".repeat(3000), vec![0; 36]].concat();
    let crc = crc_fast::checksum(crc_fast::CrcAlgorithm::Crc32IsoHdlc, &medium);
    let chunk = |kind, blocks, body: &[u8]| {
        [&pack(&[(kind, 4), (blocks, 4), (16 + body.len() as u64, 8)]), body].concat()
    };
    let file = [
        pack(&[(0xED26_FF3A, 4), (1, 4), (32, 2), (16, 2), (12, 4), (1005, 4), (4, 12)]),
        chunk(0xCAC1, 2, &medium[..24]),
        chunk(0xCAC2, 1000, b"abcd"),
        chunk(0xCAC3, 3, &[]),
        chunk(0xCAC4, 0, &pack(&[(crc, 4)])),
    ];
    (file.concat(), medium)
}

#[test]
fn every_chunk_type_is_read_and_the_crc_is_verified() {
    let (folder, (file, medium)) = (scratch(), every_chunk_type());
    let path = folder.path().join("disk.simg");
    std::fs::write(&path, file).unwrap();
    assert_eq!(std::fs::read(Mount::new(&path, "").join("disk.img")).unwrap(), medium);
    run(zimg().arg("verify").arg(&path));
    patch(&path, position(&path, b"abcd"), b"x");
    assert_eq!(zimg().arg("verify").arg(&path).output().unwrap().status.code(), Some(2));
}

#[test]
fn the_crc_of_a_long_hole_is_verified_without_reading_it() {
    let short = [&[0; 3 << 20][..], b"abcd"].concat();
    let short_crc = crc_fast::crc32_iso_hdlc(&short);
    // The polynomial's period is 2³² - 1 bits, so a multiple of as many zeros changes nothing.
    let (block, blocks) = (1 << 30, u64::from(u32::MAX));
    let cases = [(4, 3 << 18, Some(b"abcd"), short_crc), (block, blocks, None, 0)];
    for (block, blocks, tail, crc) in cases {
        let tail = tail.map(|tail| [&pack(&[(0xCAC1, 4), (1, 4), (16, 4)]), &tail[..]].concat());
        let tails = u64::from(tail.is_some());
        for (crc, status) in [(crc, 0), (crc ^ 1, 2)] {
            let file = [
                pack(&[(0xED26_FF3A, 4), (1, 4), (28, 2), (12, 2), (block, 4)]),
                pack(&[(blocks + tails, 4), (2 + tails, 8), (0xCAC3, 4), (blocks, 4), (12, 4)]),
                tail.clone().unwrap_or_default(),
                pack(&[(0xCAC4, 8), (16, 4), (crc.into(), 4)]),
            ];
            let folder = scratch();
            std::fs::write(folder.path().join("hole"), file.concat()).unwrap();
            let verify = zimg().arg("verify").arg(folder.path().join("hole")).output().unwrap();
            assert_eq!(verify.status.code(), Some(status), "{verify:?}");
        }
    }
}

#[test]
fn a_file_that_does_not_add_up_is_refused() {
    let faults = [
        (4, 2, "version"),
        (12, 13, "blocks cannot"),
        (16, 0, "add up"),
        (20, 5, "truncated"),
        (32, 0xC9, "chunk type"),
        (36, 3, "does not fit"),
    ];
    for (at, byte, cause) in faults {
        let (folder, (mut file, _)) = (scratch(), every_chunk_type());
        file[at] = byte;
        std::fs::write(folder.path().join("bad"), file).unwrap();
        let complaint = refusal(folder.path().join("bad"), "");
        assert_contains(&complaint, "sparse");
        assert_contains(&complaint, cause);
    }
}

#[test]
fn pieces_lie_over_one_another_and_none_may_be_missing() {
    let (folder, medium) = (scratch(), noise(1, 56 << 12));
    let piece = |number: u32| folder.path().join(format!("a.img_sparsechunk.{number}"));
    std::fs::write(folder.path().join("raw"), &medium).unwrap();
    shell(&folder, "img2simg raw whole; simg2simg whole a.img_sparsechunk 70000");
    assert!(piece(3).exists() && !piece(4).exists());
    let raw = "a.img_sparsechunk.img";
    assert!(std::fs::read(Mount::new(piece(0), "").join(raw)).unwrap() == medium);
    run(zimg().arg("verify").arg(piece(0)));

    // Of each piece's blocks, one that no other has.
    let assert_loses = |named: u32, lost: u32, cause: &str| {
        let mount = Mount::new(piece(named), "");
        mount.expect_log(cause);
        for (block, number) in [0, 25, 42, 55].into_iter().zip(0..) {
            let read = read_at(mount.join(raw), block << 12, 4096);
            match number == lost {
                true => assert_eio(read),
                false => assert!(read.unwrap() == medium[(block as usize) << 12..][..4096]),
            }
        }
        assert_contains(&run_failing(zimg().arg("verify").arg(piece(named)), 2), cause);
    };
    assert_loses(1, 0, "name the first, a.img_sparsechunk.0");
    shell(&folder, "mv a.img_sparsechunk.1 aside");
    assert_loses(0, 1, "there is no a.img_sparsechunk.1");
    shell(&folder, "head -c 8192 raw > other; img2simg other a.img_sparsechunk.1");
    assert_loses(0, 1, "wrong piece");
    shell(&folder, "mv aside a.img_sparsechunk.1; rm a.img_sparsechunk.3");
    assert_loses(0, 3, "there is no a.img_sparsechunk.3");
}

/// Writes a piece of blocks of four bytes: so many skipped, the `data`, and so many skipped again.
fn write_piece(folder: &Path, number: u32, before: u64, data: &[u8], after: u64, empty: usize) {
    let (stored, skip) = (data.len() as u64, |blocks| pack(&[(0xCAC3, 4), (blocks, 4), (12, 4)]));
    let file = [
        pack(&[(0xED26_FF3A, 4), (1, 4), (28, 2), (12, 2), (4, 4)]),
        pack(&[(before + stored / 4 + after, 4), (3 + empty as u64, 8)]),
        skip(0).repeat(empty),
        skip(before),
        [&pack(&[(0xCAC1, 4), (stored / 4, 4), (12 + stored, 4)]), data].concat(),
        skip(after),
    ];
    std::fs::write(folder.join(format!("a_sparsechunk{number}")), file.concat()).unwrap();
}

#[test]
fn what_a_short_last_piece_skips_is_zeros() {
    let folder = scratch();
    write_piece(folder.path(), 1, 0, &[1; 400], 10, 0);
    write_piece(folder.path(), 2, 100, &[2; 4], 9, 0);
    let mount = Mount::new(folder.path().join("a_sparsechunk1"), "");
    let medium = std::fs::read(mount.join("a_sparsechunk1.img")).unwrap();
    assert_eq!(medium, [&[1; 400][..], &[2; 4], &[0; 36]].concat());
}

#[test]
fn pieces_may_not_multiply_the_limit_on_chunks() {
    let folder = scratch();
    for number in 0..3 {
        write_piece(folder.path(), number, number.into(), &[1; 4], 3 - u64::from(number), 700_000);
    }
    let complaint = refusal(folder.path().join("a_sparsechunk0"), "");
    assert_contains(&complaint, "chunks in all pieces");
}
