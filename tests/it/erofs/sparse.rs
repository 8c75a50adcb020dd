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
