//! A CD as a whole disc: its sheets, sessions, tracks and raw sectors.

mod flaws;
mod sessions;
mod shapes;

use std::fs;
use std::path::Path;

use crate::iso::built;
use crate::support::*;

pub const SECTOR: usize = 2352;

pub fn time(sectors: usize) -> String {
    format!("{:02}:{:02}:{:02}", sectors / 4500, sectors / 75 % 60, sectors % 75)
}

fn edc(bytes: &[u8]) -> [u8; 4] {
    (crc_fast::checksum(crc_fast::CrcAlgorithm::Crc32CdRomEdc, bytes) as u32).to_le_bytes()
}

/// `data` as sectors from number `first` on, of mode 1 or of mode 2 form 1. They have no parity.
pub fn raw(data: &[u8], first: usize, mode: u8) -> Vec<u8> {
    let sector = |(data, number): (&[u8], usize)| {
        let address = time(number + 150);
        let address = address.split(':').map(|digits| u8::from_str_radix(digits, 16).unwrap());
        let mut sector = [&[0][..], &[0xFF; 10], &[0], &Vec::from_iter(address), &[mode]].concat();
        sector.extend(if mode == 2 { &[0, 0, 8, 0, 0, 0, 8, 0][..] } else { &[] });
        sector.extend(data);
        sector.extend(edc(&sector[if mode == 2 { 16 } else { 0 }..]));
        sector.resize(SECTOR, 0);
        sector
    };
    data.chunks(2048).zip(first..).flat_map(sector).collect()
}

/// An ISO for sector `start`, whose one file `name` holds that name.
pub fn volume(name: &str, start: usize) -> Vec<u8> {
    let session = if start > 0 { format!("-C 0,{start}") } else { String::new() };
    let script =
        format!("printf {name} > src/{name}; genisoimage -quiet -no-pad {session} -o a.iso src");
    fs::read(built(|_| {}, &script).path().join("a.iso")).unwrap()
}

#[track_caller]
pub fn assert_volume(mount: impl AsRef<Path>, name: &str) {
    assert_eq!(names(&mount), [name]);
    assert_eq!(fs::read_to_string(mount.as_ref().join(name)).unwrap(), name);
}

pub fn write_files(folder: impl AsRef<Path>, files: &[(&str, &[u8])]) {
    files.iter().for_each(|(name, data)| fs::write(folder.as_ref().join(name), data).unwrap());
}

#[test]
fn sox_reads_the_tracks_and_writes_what_a_sheet_may_name() {
    let (dir, sound) = (scratch(), noise(1, 5 * SECTOR));
    let sheet = "FILE a.raw BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00
        FILE b.wav WAVE\nTRACK 02 AUDIO\nINDEX 01 00:00:00
        FILE big.raw MOTOROLA\nTRACK 03 AUDIO\nINDEX 01 00:00:00
        FILE c.flac WAVE\nTRACK 04 AUDIO\nINDEX 01 00:00:00";
    write_files(&dir, &[("a.raw", &sound), ("a.cue", sheet.as_bytes())]);
    shell(
        &dir,
        "sox -r 44100 -c 2 -b 16 -e signed -L a.raw b.wav; sox b.wav -B big.raw; sox b.wav c.flac",
    );
    let mount = Mount::new(dir.path().join("a.cue"), "view=tracks");
    for track in ["01.wav", "02.wav", "03.wav"] {
        let facts = shell(&mount, &format!("for f in r c b s; do sox --i -$f {track}; done 2>&1"));
        assert_eq!(facts, "44100\n2\n16\n2940\n");
        let mut sox = std::process::Command::new("sox");
        assert!(run_for_bytes(sox.arg(mount.join(track)).args(["-t", "raw", "-L", "-"])) == sound);
    }
    assert_eio(fs::read(mount.join("04.wav")));
    mount.expect_log("c.flac: it is no WAV file");
}

#[test]
fn verify_tests_the_edc_and_names_the_files_that_bad_sectors_lie_in() {
    let script =
        "echo FIRST > src/good; echo SECOND > src/bad; genisoimage -quiet -no-pad -o a.iso src";
    let dir = built(|_| {}, script);
    let (iso, image) = (fs::read(dir.path().join("a.iso")).unwrap(), dir.path().join("a.bin"));
    for mode in [1, 2] {
        fs::write(&image, raw(&iso, 0, mode)).unwrap();
        let said = run(zimg().arg("verify").arg(&image));
        assert_contains(&said, &format!("ok: CD sector EDC, of {} sectors", iso.len() / 2048));
        assert_contains(&said, "verified:");

        let at = position(&image, b"SECOND");
        patch(&image, at, b"s");
        let said = run_failing(zimg().arg("verify").arg(&image), 2);
        assert_contains(&said, &format!("sector {} is damaged", at / SECTOR as u64));
        assert!(said.contains("zimg: bad: ") && !said.contains("good"), "{said}");
    }
}

#[test]
fn a_file_whose_record_says_form_2_is_riff_cdxa() {
    let script = "head -c 4096 /dev/zero | tr '\\0' V > src/movie; genisoimage -quiet -XA -no-pad -o a.iso src";
    let dir = built(|_| {}, script);
    let (iso, image) = (dir.path().join("a.iso"), dir.path().join("a.bin"));
    let field = (position(&iso, b"MOVIE.;1") + 8).next_multiple_of(2);
    patch(&iso, field + 4, &[0x15]);
    let first = position(&iso, b"VVVV") as usize / 2048;
    let mut disc = raw(&fs::read(&iso).unwrap(), 0, 2);
    for sector in disc.chunks_mut(SECTOR).skip(first).take(2) {
        sector[16..24].copy_from_slice(&[1, 1, 0x62, 0, 1, 1, 0x62, 0]);
        sector[24..].copy_from_slice(&noise(1, SECTOR - 24));
    }
    fs::write(&image, &disc).unwrap();

    let (xa, sectors) = (read_at(&iso, field, 14).unwrap(), &disc[first * SECTOR..][..2 * SECTOR]);
    let parts: [&[u8]; 4] =
        [b"RIFF\x84\x12\0\0CDXAfmt \x10\0\0\0", &xa, b"\0\0data\x60\x12\0\0", sectors];
    assert!(fs::read(Mount::new(&image, "").join("movie")).unwrap() == parts.concat());
    assert_eq!(fs::read(Mount::new(&iso, "").join("movie")).unwrap(), [b'V'; 4096]);
}
