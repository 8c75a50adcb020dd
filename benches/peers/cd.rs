//! Raw dumps of CDs. Their sectors have true parity, since a CHD drops that and must compute it.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crc_fast::{CrcAlgorithm, checksum};

use crate::store::recipe;

pub const BIN: &str = "disc.bin";

const SECTOR: usize = 2352;
const SHEET: &str = "FILE \"disc.bin\" BINARY\n  TRACK 01 MODE1/2352\n    INDEX 01 00:00:00\n";

pub fn write_disc(data: &Path, folder: &Path) {
    let [minute, second, frame] = time(write_data_track("track", data, folder));
    let (sound, bin) = (folder.join("sound"), folder.join(BIN));
    recipe("sound", data, &sound);
    let mut bin = File::options().append(true).open(bin).unwrap();
    std::io::copy(&mut File::open(&sound).unwrap(), &mut bin).unwrap();
    std::fs::remove_file(sound).unwrap();
    let sheet =
        format!("{SHEET}  TRACK 02 AUDIO\n    INDEX 01 {minute:02}:{second:02}:{frame:02}\n");
    std::fs::write(folder.join("disc.cue"), sheet).unwrap();
}

pub fn write_small_disc(data: &Path, folder: &Path) {
    write_data_track("small-track", data, folder);
    std::fs::write(folder.join("disc.cue"), SHEET).unwrap();
}

fn write_data_track(kind: &str, data: &Path, folder: &Path) -> usize {
    let iso = folder.join("iso");
    recipe(kind, data, &iso);
    let sectors = write_raw(&iso, &folder.join(BIN));
    std::fs::remove_file(iso).unwrap();
    sectors
}

/// Writes an ISO as sectors of mode 1 (ECMA-130, 14), and returns their number.
pub fn write_raw(iso: &Path, bin: &Path) -> usize {
    let (iso, mut bin) = (std::fs::read(iso).unwrap(), BufWriter::new(File::create(bin).unwrap()));
    for (number, data) in iso.chunks(2048).enumerate() {
        let mut sector = [0; SECTOR];
        sector[1..11].fill(0xFF);
        sector[12..15].copy_from_slice(&time(number + 150).map(|n| (n / 10 * 16 + n % 10) as u8));
        sector[15] = 1;
        sector[16..2064].copy_from_slice(data);
        let edc = checksum(CrcAlgorithm::Crc32CdRomEdc, &sector[..2064]) as u32;
        sector[2064..2068].copy_from_slice(&edc.to_le_bytes());
        add_parity(&mut sector[12..], 43, 24, |column, row| 43 * row + column);
        add_parity(&mut sector[12..], 26, 43, |diagonal, at| (44 * at + 43 * diagonal) % 1118);
        bin.write_all(&sector).unwrap();
    }
    bin.flush().unwrap();
    iso.len() / 2048
}

fn time(frames: usize) -> [usize; 3] {
    [frames / 75 / 60, frames / 75 % 60, frames % 75]
}

/// Appends two words to each of `vectors` vectors of `len` words (ECMA-130, annex A).
fn add_parity(words: &mut [u8], vectors: usize, len: usize, word: impl Fn(usize, usize) -> usize) {
    let double = |byte: u8| (byte << 1) ^ ((byte >> 7) * 0x1D);
    let mut thirds = [0; 256];
    (0..=255).for_each(|byte| thirds[usize::from(double(byte) ^ byte)] = byte);
    for (vector, plane) in (0..vectors).flat_map(|vector| [(vector, 0), (vector, 1)]) {
        let bytes = (0..len).map(|at| words[2 * word(vector, at) + plane]);
        let (sum, weighted) =
            bytes.fold((0, 0), |(sum, weighted), byte| (sum ^ byte, double(weighted ^ byte)));
        let first = thirds[usize::from(double(weighted) ^ sum)];
        words[2 * (vectors * len + vector) + plane] = first;
        words[2 * (vectors * (len + 1) + vector) + plane] = first ^ sum;
    }
}
