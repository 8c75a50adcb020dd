//! CDs: raw sectors and cue sheets.

use std::process::Command;

use super::writer::{Codec, DUMPED, Settings, Writer, crc64, pack};
use super::*;

const SECTOR: usize = 2352;
const CD: Settings = Settings { media_type: 10, negative: 150, data_shift: 5, ..Settings::DISK };

const AUDIO: u64 = 0;
const MODE_1: u64 = 2;
const MODE_2: u64 = 3;

/// The reference encoder, with an LPC order and a block size outside FLAC's subset.
const FLAC: Codec = Codec(2, |samples| {
    let folder = scratch();
    std::fs::write(folder.path().join("raw"), samples).unwrap();
    let options = "-sc --lax -l 32 -b 20000 --force-raw-format --endian=little --sign=signed \
                   --channels=2 --bps=16 --sample-rate=44100 raw";
    run_for_bytes(Command::new("flac").current_dir(&folder).args(options.split_whitespace()))
});

/// Each track is its type, first sector, sector count, pregap and session.
fn write_tracks(writer: &mut Writer, tracks: &[[u64; 5]]) {
    let entry = |(&[kind, first, count, pregap, session], number): (&[u64; 5], u64)| {
        let (isrc, control) = if kind == AUDIO { (*b"USABC2600001", 3) } else { ([0; 12], 4) };
        let head =
            [(number, 1), (kind, 1), (first, 8), (first + count - 1, 8), (pregap, 8), (session, 1)];
        [&pack(&head)[..], &isrc, &[0, control]].concat()
    };
    let entries = Vec::from_iter(tracks.iter().zip(1..).flat_map(entry));
    writer.append(b"TRKS", 0, &[(tracks.len() as u64, 2), (crc64(&entries), 8)], &entries);
}

/// Marks the prefix and suffix of each sector with its status.
fn write_affix_tables(writer: &mut Writer, statuses: &[u8]) {
    let slots = std::iter::repeat_n(&0, CD.negative as usize).chain(statuses);
    let entries = Vec::from_iter(slots.map(|status| u64::from(*status) << 60));
    writer.flat_table(69, &entries);
    writer.flat_table(70, &entries);
}

fn music(sectors: usize) -> Vec<u8> {
    let sample = |n: usize| ((n as f64 / 17.0).sin() * 9000.0 + (n * n % 97) as f64) as i16;
    Vec::from_iter((0..sectors * SECTOR / 2).flat_map(|n| sample(n).to_le_bytes()))
}

#[test]
fn outside_programs_accept_the_cue_sheet_and_split_the_right_bytes() {
    let (folder, data, audio) = (scratch(), prose(1, 300 * 2048), music(320));
    let mut writer = Writer::new(Settings { codec: FLAC, data_shift: 7, ..CD }, 620);
    data.chunks(2048).zip(0..).for_each(|(data, sector)| writer.sector(sector, 3, data));
    audio.chunks(SECTOR).zip(300..).for_each(|(data, sector)| writer.sector(sector, DUMPED, data));
    write_affix_tables(&mut writer, &[[3; 300].as_slice(), &[0; 320]].concat());
    write_tracks(
        &mut writer,
        &[[MODE_1, 0, 300, 150, 1], [AUDIO, 300, 160, 0, 1], [AUDIO, 460, 160, 80, 1]],
    );
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "");
    assert_eq!(names(&mount), ["medium.bin", "medium.cue", "medium.iso"]);

    let listed =
        shell(&mount, "cd-info --no-device-info --no-analyze --cue-file medium.cue | tr -s ' '");
    for track in ["1: 00:02:00 000000 data", "2: 00:06:00 000300 audio", "3: 00:09:15 000540 audio"]
    {
        assert_contains(&listed, track);
    }
    shell(&folder, &format!("bchunk {0}/medium.bin {0}/medium.cue track", mount.path().display()));
    let track = |name| std::fs::read(folder.path().join(name)).unwrap();
    assert!(track("track01.iso") == data);
    assert!(track("track02.cdr") == audio[..160 * SECTOR]);
    assert!(track("track03.cdr") == audio[240 * SECTOR..]);
}

#[test]
fn the_cue_sheet_has_sessions_flags_and_exact_index_points() {
    let (folder, audio) = (scratch(), music(1));
    let mut writer = Writer::new(CD, 5000);
    writer.sector(4999, DUMPED, &audio);
    write_tracks(&mut writer, &[[AUDIO, 0, 200, 150, 1], [AUDIO, 200, 4800, 75, 2]]);
    let points = [(1, 0, -150), (1, 1, 32), (2, 2, 4600)];
    let points = points.map(|(track, index, sector): (_, _, i32)| {
        pack(&[(track, 2), (index, 2), (sector as u64, 4)])
    });
    writer.append(b"CDIX", 0, &[(3, 2), (24, 8), (crc64(&points.concat()), 8)], &points.concat());
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "");
    assert_eq!(names(&mount), ["medium.bin", "medium.cue"]);
    assert_eq!(read_at(mount.join("medium.bin"), 4999 * SECTOR as u64, SECTOR).unwrap(), audio);
    let expected = r#"FILE "medium.bin" BINARY
  REM SESSION 01
  TRACK 01 AUDIO
    FLAGS PRE DCP
    ISRC USABC2600001
    INDEX 00 00:00:00
    INDEX 01 00:00:32
  REM SESSION 02
  TRACK 02 AUDIO
    FLAGS PRE DCP
    ISRC USABC2600001
    INDEX 00 00:02:50
    INDEX 01 00:03:50
    INDEX 02 01:01:25
"#;
    assert_eq!(std::fs::read_to_string(mount.join("medium.cue")).unwrap(), expected);
}

/// Bytes that end with their error detection code leave no remainder.
fn has_edc(bytes: &[u8]) -> bool {
    let shift = |crc: u32, _| crc >> 1 ^ ((crc & 1) * 0xD801_8001);
    bytes.iter().fold(0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), shift)) == 0
}

/// The parity checks of ECMA-130's annex A, on the words from the sector's address on.
fn has_parity(words: &[u8]) -> bool {
    let is_codeword = |indexes: Vec<usize>| {
        [0, 1].iter().all(|half| {
            let bytes = || indexes.iter().map(|word| words[2 * word + half]);
            let weigh = |sum: u8, byte| sum << 1 ^ ((sum >> 7) * 0x1D) ^ byte;
            bytes().fold(0, |sum, byte| sum ^ byte) == 0 && bytes().fold(0, weigh) == 0
        })
    };
    let column = |n: usize| (0..26).map(|m| 43 * m + n).collect();
    let diagonal =
        |n: usize| (0..43).map(|m| (44 * m + 43 * n) % 1118).chain([1118 + n, 1144 + n]).collect();
    (0..43).map(column).chain((0..26).map(diagonal)).all(is_codeword)
}

#[test]
fn rebuilt_sectors_pass_the_checks_of_a_drive() {
    // Mode 1, and then mode 2 in both forms. The last sector of each track lies outside it.
    let statuses = [3, 3, 3, 3, 4, 5, 4, 5, 4];
    let stored =
        |number: usize| noise(number as u64, if statuses[number] == 5 { 2324 } else { 2048 });
    let subheader = |status| [1, 0, if status == 5 { 0x20 } else { 0x08 }, 0].repeat(2);
    let (folder, mut writer) = (scratch(), Writer::new(CD, 9));
    (0..9).for_each(|number| writer.sector(number as i64, statuses[number], &stored(number)));
    write_affix_tables(&mut writer, &statuses);
    writer.block(
        78,
        0,
        Codec::LZMA,
        &[vec![0; 8 * 150], statuses.map(subheader).concat()].concat(),
    );
    write_tracks(&mut writer, &[[MODE_1, 0, 3, 150, 1], [MODE_2, 4, 4, 0, 2]]);
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "");

    let bin = std::fs::read(mount.join("medium.bin")).unwrap();
    assert_eq!(bin.len(), 9 * SECTOR);
    for (number, (sector, status)) in bin.chunks(SECTOR).zip(statuses).enumerate() {
        let (mode, subheader) = if status == 3 { (1, vec![]) } else { (2, subheader(status)) };
        let start =
            [vec![0], vec![0xFF; 10], vec![0, 0, 2, number as u8, mode], subheader, stored(number)];
        assert!(sector.starts_with(&start.concat()), "sector {number}");
        let is_sound = match status {
            3 => {
                has_edc(&sector[..2068])
                    && sector[2068..2076] == [0; 8]
                    && has_parity(&sector[12..])
            }
            4 => has_edc(&sector[16..2076]) && has_parity(&[&[0; 4], &sector[16..]].concat()),
            _ => has_edc(&sector[16..]),
        };
        assert!(is_sound, "sector {number}");
    }
}

#[test]
fn a_missing_record_fails_the_raw_sector_and_not_its_user_data() {
    let (folder, data, mut writer) = (scratch(), prose(1, 2048), Writer::new(CD, 1));
    writer.sector(0, 2, &data);
    write_affix_tables(&mut writer, &[2]);
    write_tracks(&mut writer, &[[MODE_1, 0, 1, 150, 1]]);
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "");
    assert_eio(std::fs::read(mount.join("medium.bin")));
    assert_eq!(std::fs::read(mount.join("medium.iso")).unwrap(), data);
}

#[test]
fn sectors_that_are_stored_raw_give_their_user_data() {
    let (folder, mut raw) = (scratch(), noise(1, 2 * SECTOR));
    (raw[15], raw[SECTOR + 15]) = (1, 2);
    let mount = Mount::new(save(&folder, &writer::write(&raw, SECTOR, CD).bytes), "");
    let user_data = [&raw[16..][..2048], &raw[SECTOR + 24..][..2048]].concat();
    assert_eq!(std::fs::read(mount.join("medium.iso")).unwrap(), user_data);
}

#[test]
fn a_small_cache_does_not_decode_the_tables_again_for_each_sector() {
    const COUNT: usize = 330_000;
    let (folder, data) = (scratch(), prose(1, 2048 * 2048));
    let mut writer =
        Writer::new(Settings { codec: Codec::ZSTD, data_shift: 12, ..CD }, COUNT as u64);
    data.chunks(2048).zip(0..).for_each(|(data, sector)| writer.sector(sector, 4, data));
    write_affix_tables(&mut writer, &vec![4; COUNT]);
    writer.block(78, 0, Codec::ZSTD, &vec![0; 8 * (150 + COUNT)]);
    write_tracks(&mut writer, &[[MODE_2, 0, COUNT as u64, 150, 1]]);
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "cache_size=1M");
    let raw = read_at(mount.join("medium.bin"), 0, 100 * SECTOR).unwrap();
    assert_eq!(raw[99 * SECTOR + 24..][..2048], data[99 * 2048..][..2048]);
    let decoded = mount.unmount().of("decoded");
    assert!(decoded < 100 << 20, "{decoded}");
}

#[test]
fn a_short_sector_of_a_data_track_is_not_filled_up_with_zeros() {
    let (folder, mut writer) = (scratch(), Writer::new(CD, 1));
    writer.sector(0, DUMPED, &[1; 1024]);
    write_tracks(&mut writer, &[[MODE_1, 0, 1, 0, 1]]);
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "");
    assert_eio(read_at(mount.join("medium.iso"), 1024, 1024));
}

#[test]
fn a_stream_of_raw_sectors_has_the_blocks_beneath_decoded_ahead() {
    const COUNT: usize = 12_000;
    let (folder, data) = (scratch(), prose(1, COUNT * 2048));
    let mut writer =
        Writer::new(Settings { codec: Codec::ZSTD, data_shift: 11, ..CD }, COUNT as u64);
    data.chunks(2048).zip(0..).for_each(|(data, sector)| writer.sector(sector, 3, data));
    write_affix_tables(&mut writer, &vec![3; COUNT]);
    write_tracks(&mut writer, &[[MODE_1, 0, COUNT as u64, 150, 1]]);
    let mount = Mount::new(save(&folder, &writer.finish().bytes), "threads=2");
    let raw = read_at(mount.join("medium.bin"), 0, 1000 * SECTOR).unwrap();
    assert_eq!(raw[999 * SECTOR + 16..][..2048], data[999 * 2048..][..2048]);
    mount.wait_until_idle();
    assert!(mount.unmount().of("decoded_ahead") >= 2048 << 11);
}
