//! WDF.

mod writer;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use rustix::fs::SeekFrom::{Data, Hole};

use self::writer::{HEADER_LEN, Layout, Row, part, split_hard};
use crate::support::*;

/// Has wit pack `a.iso` into `a.iso.wdf`. Of a file that is no disc it complains, afterwards.
fn pack(dir: impl AsRef<Path>, flags: &str) {
    shell(dir, &format!("rm -f a.iso.wdf; wdf +pack {flags} a.iso || [ $? = 47 ]"));
}

fn holey() -> Vec<u8> {
    let zeros = |len| vec![0; len];
    [zeros(70_001), noise(1, 50_000), zeros(300), prose(2, 99), zeros(1 << 20), noise(3, 5003)]
        .concat()
}

#[test]
fn serves_what_wit_packed() {
    let dir = scratch();
    for flag in ["--wdf1", "--wdf2", "--wdf1=32K", "--wdf2=4K"] {
        std::fs::write(dir.path().join("a.iso"), holey()).unwrap();
        pack(&dir, flag);
        let mount = Mount::new(dir.path().join("a.iso.wdf"), "");
        assert_eq!(names(&mount), ["a.iso"]);
        assert!(std::fs::read(mount.join("a.iso")).unwrap() == holey(), "{flag}");
    }
}

#[test]
fn shows_the_contents_of_an_iso_9660_image() {
    let dir = scratch();
    write_plain_tree(&dir.path().join("src"));
    shell(&dir, "xorriso -outdev a.iso -map src /");
    pack(&dir, "");
    let mount = Mount::new(dir.path().join("a.iso.wdf"), "");
    assert_same_tree(dir.path().join("src"), mount.join("contents"), Compare::Modes);
}

/// The example in wit's description of the format.
#[test]
fn serves_the_animal_crossing_table() {
    const SIZE: u64 = 4_699_979_776;
    #[rustfmt::skip]
    let places = [
        (0, 0x34), (0x4_0000, 0x2C), (0x4_E000, 0x20), (0x4_FE00, 0x10AC), (0x5_8000, 0x71C),
        (0x7_0000, 0x19_0000), (0xF80_0000, 0xEAC), (0xF80_8000, 0xA4D8), (0xF82_0000, 0x7E_0000),
        (0x1_0280_0000, 0x14C0_0000), (SIZE, 0),
    ];
    let dir = scratch();
    let (image, layout) = (dir.path().join("animal.wdf"), Layout::new(1, SIZE, &places));
    let (file, filled) = (layout.write(&image).remove(0), &layout.rows[..10]);
    for (row, mark) in filled.iter().zip(1..) {
        file.write_all_at(&[mark], row.at).unwrap();
        file.write_all_at(&[!mark], row.at + row.len - 1).unwrap();
    }
    assert_eq!(file.metadata().unwrap().len(), 358_075_712);

    let mount = Mount::new(&image, "");
    let iso = File::open(mount.join("animal.iso")).unwrap();
    let stat = iso.metadata().unwrap();
    assert_eq!((stat.len(), stat.blocks()), (SIZE, 358_075_340u64.div_ceil(512)));
    let mut hole = 0;
    for (row, mark) in filled.iter().zip(1..) {
        assert_eq!(rustix::fs::seek(&iso, Data(hole)), Ok(row.position));
        // The image is a sparse file, whose own holes show within a chunk.
        hole = rustix::fs::seek(&iso, Hole(row.position + row.len - 1)).unwrap();
        assert_eq!(hole, row.position + row.len);
        assert_eq!(read_at(mount.join("animal.iso"), row.position, 2).unwrap(), [mark, 0]);
        assert_eq!(read_at(mount.join("animal.iso"), hole - 1, 2).unwrap(), [!mark, 0]);
    }
    assert_eq!(rustix::fs::seek(&iso, Data(hole)), Err(rustix::io::Errno::NXIO));
    assert_eq!(read_at(mount.join("animal.iso"), SIZE - 4, 4).unwrap(), [0; 4]);
    let layer = &info(&image)["layers"][0];
    assert_eq!([&layer["virtual_size"], &layer["stored_size"]], [SIZE, 358_075_340]);
}

#[test]
fn holes_are_skipped_by_copies_and_are_not_cached() {
    let dir = scratch();
    let layout = Layout::new(2, 1 << 40, &[(1 << 39, 4096)]);
    layout.write(&dir.path().join("a.wdf"))[0].write_all_at(&[7; 4096], HEADER_LEN).unwrap();
    let mount = Mount::new(dir.path().join("a.wdf"), "");
    let iso = mount.join("a.iso").display().to_string();
    shell(
        &dir,
        &format!("timeout 60 cp --sparse=auto {iso} copy; timeout 60 tar -Scf a.tar {iso}"),
    );
    assert_eq!(read_at(dir.path().join("copy"), (1 << 39) - 1, 2).unwrap(), [0, 7]);
    for copy in ["copy", "a.tar"] {
        assert!(dir.path().join(copy).metadata().unwrap().blocks() < 100);
    }
    shell(&dir, &format!("cmp -n 100M {iso} /dev/zero"));
    assert!(mount.server_memory() < 16 << 20);
}

/// A layout in any version, with chunks that are empty, touch, and lie in any file in any order.
fn random_layout(random: &mut fastrand::Rng) -> (Layout, Vec<u8>) {
    let (version, mut medium, mut places) = (random.u32(1..=3), Vec::new(), Vec::new());
    for _ in 0..random.choice([0, 1, 10, 1024, 2500]).unwrap() {
        let [gap, len] = [(); 2].map(|()| random.usize(..3) * random.usize(..100));
        medium.resize(medium.len() + gap, 0);
        places.push((medium.len() as u64, len as u64));
        medium.extend(noise(random.u64(..), len));
    }
    medium.resize(medium.len() + random.usize(1..100), 0);
    let mut layout = Layout::new(version, medium.len() as u64, &places);
    let files = if version == 1 { random.choice([1, 2, 12]).unwrap() } else { 1 };
    if version == 1 {
        (layout.word_20, layout.table_file) = (files, random.u32(..files));
    }
    let (mut ends, mut rows) = (vec![HEADER_LEN; files as usize], Vec::from_iter(&mut layout.rows));
    random.shuffle(&mut rows);
    for row in rows {
        row.file = random.u32(..files);
        row.at = ends[row.file as usize];
        ends[row.file as usize] += row.len;
    }
    (layout, medium)
}

#[test]
fn any_read_of_any_layout_and_split_equals_the_medium() {
    for seed in 0..60 {
        let (dir, mut random) = (scratch(), fastrand::Rng::with_seed(seed));
        let (image, (layout, medium)) = (dir.path().join("a.wdf"), random_layout(&mut random));
        layout.write_with(&image, &medium);
        if !part(&image, 1).exists() {
            let len = image.metadata().unwrap().len() as usize;
            let mut cuts: Vec<_> = (0..random.usize(..13)).map(|_| random.usize(8..len)).collect();
            cuts.sort_unstable();
            split_hard(&image, &cuts);
            std::fs::write(part(&image, cuts.len() + 1), "a stray file").unwrap();
        }
        let opened = zimg::Image::open(&image, &"cache_size=64K".parse().unwrap()).unwrap();
        let mut file = opened.open_file("a.iso").unwrap();
        for start in (0..20).map(|_| random.usize(..medium.len())).chain([0]) {
            let mut rest = Vec::new();
            file.seek(SeekFrom::Start(start as u64)).unwrap();
            file.read_to_end(&mut rest).unwrap();
            assert!(rest == medium[start..], "seed {seed}, from {start}");
        }
    }
}

#[test]
fn joins_parts_with_padded_numbers() {
    let dir = scratch();
    fixture("wdf/v1.wdf", &dir);
    let source = std::fs::read(fixture("nintendo/gamecube.iso", &dir)).unwrap();
    shell(&dir, "split -b 2500 -d -a 3 v1.wdf cut.wdf. && mv cut.wdf.000 cut.wdf");
    let mount = Mount::new(dir.path().join("cut.wdf"), "view=raw");
    assert!(std::fs::read(mount.join("cut.iso")).unwrap() == source);
}

#[test]
fn refuses_a_bad_header_or_table() {
    let dir = scratch();
    let image = dir.path().join("a.wdf");
    let refused = |change: fn(&mut Layout), patches: &[(u64, &[u8])]| {
        let mut layout = Layout::new(2, 1000, &[(0, 10), (100, 10)]);
        change(&mut layout);
        layout.write(&image);
        patches.iter().for_each(|(at, bytes)| patch(&image, *at, bytes));
        refusal(&image, "")
    };
    const TABLE: u64 = HEADER_LEN + 20;
    for (wanted, complaint) in [
        ("unsupported version", refused(|layout| layout.version = 0, &[])),
        ("unsupported version", refused(|layout| (layout.version, layout.word_20) = (3, 3), &[])),
        ("corrupt header", refused(|layout| layout.size = u64::MAX, &[])),
        ("corrupt chunk table", refused(|layout| layout.rows.swap(0, 1), &[])),
        ("corrupt chunk table", refused(|layout| layout.rows[1].position = 9, &[])),
        ("corrupt chunk table", refused(|layout| layout.rows[1].position = u64::MAX, &[])),
        ("corrupt chunk table", refused(|_| {}, &[(TABLE, b"X")])),
        ("corrupt chunk table", refused(|_| {}, &[(48, &[0xFF; 8])])),
        ("corrupt chunk table", refused(|_| {}, &[(TABLE + 16, &[0xFF; 8])])),
        ("truncated or missing part", refused(|_| {}, &[(44, &[0xFF; 4])])),
        ("there is no a.wdf.1", refused(|_| {}, &[(TABLE + 16, &[0x7F])])),
    ] {
        assert_contains(&complaint, wanted);
    }
}

fn write_set(image: &Path, last_file: u32) {
    let row = |file, position| Row { file, position, at: HEADER_LEN, len: 10 };
    let mut layout = Layout { version: 1, word_20: 3, size: 99, rows: Vec::new(), table_file: 1 };
    layout.rows = vec![row(0, 0), row(1, 10), row(last_file, 20)];
    layout.write(image).iter().for_each(|file| file.write_all_at(&[1; 10], HEADER_LEN).unwrap());
}

#[test]
fn names_the_part_that_is_missing_or_wrong() {
    let dir = scratch();
    let image = dir.path().join("a.wdf");
    for (script, wanted) in [
        ("rm a.wdf.2", "missing part: there is no a.wdf.2"),
        ("cp a.wdf.1 a.wdf.2", "wrong part: a.wdf.2"),
        ("printf X | dd of=a.wdf.1 bs=1 seek=12 conv=notrunc", "wrong part: a.wdf.1"),
        ("seq 100 > a.wdf.1", "wrong part a.wdf.1"),
        ("truncate -s -1 a.wdf.2", "truncated part"),
        ("truncate -s -1 a.wdf.1", "truncated part"),
    ] {
        write_set(&image, 2);
        shell(&dir, script);
        assert_contains(&refusal(&image, ""), wanted);
    }
    write_set(&image, 3);
    assert_contains(&refusal(&image, ""), "corrupt chunk table");
    assert_contains(&refusal(part(&image, 1), ""), "name the first, a.wdf");

    let image = fixture("wdf/v1.wdf", &dir);
    split_hard(&image, &[1000, 2000, 3000]);
    assert_contains(&refusal(part(&image, 1), ""), "name the first, v1.wdf");
    std::fs::remove_file(part(&image, 2)).unwrap();
    assert_contains(&refusal(&image, ""), "there is no v1.wdf.2");
}

#[test]
fn a_damaged_disc_keeps_its_raw_file() {
    let dir = scratch();
    let disc = fixture("nintendo/gamecube.iso", &dir);
    patch(&disc, 0x424, &[0x7F; 4]);
    let damaged = std::fs::read(&disc).unwrap();
    let (image, len) = (dir.path().join("gamecube.wdf"), damaged.len() as u64);
    Layout::new(2, len, &[(0, len)]).write_with(&image, &damaged);
    let mount = Mount::new(&image, "");
    mount.expect_log("there is no contents/ folder: bad file table");
    assert_eq!(names(&mount), ["gamecube.iso"]);
    assert!(std::fs::read(mount.join("gamecube.iso")).unwrap() == damaged);
}
