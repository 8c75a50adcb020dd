//! The raw CD sector of ECMA-130: its address, error detection code and parity.

use std::ops::Range;

use crc_fast::CrcAlgorithm;

pub(super) const LEN: usize = 2352;
/// Of mode 1, and of mode 2 form 1.
pub(in super::super) const USER_DATA: usize = 2048;
pub(super) const FORM_2_DATA: usize = 2324;
/// All that follows the prefix.
pub(super) const MODE_2_BODY: usize = LEN - PREFIX.end;

/// The sync pattern, the address and the mode.
pub(super) const PREFIX: Range<usize> = 0..16;
const ADDRESS: Range<usize> = 12..16;
pub(super) const MODE_AT: usize = 15;
/// Two copies of four bytes, in mode 2.
pub(super) const SUBHEADER: Range<usize> = 16..24;
const P_PARITY: Range<usize> = 2076..2248;

/// Sector 0 is two seconds into the disc.
const FIRST_FRAME: u64 = 150;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Mode1,
    Form1,
    Form2,
}

impl Kind {
    /// The form that either copy of a mode 2 sector's subheader states.
    pub fn of_mode_2(sector: &[u8]) -> Self {
        let submode = sector[SUBHEADER.start + 2] | sector[SUBHEADER.start + 6];
        if submode & 0x20 != 0 { Self::Form2 } else { Self::Form1 }
    }

    /// Where the user data ends.
    pub fn suffix_start(self) -> usize {
        match self {
            Self::Mode1 => PREFIX.end + USER_DATA,
            Self::Form1 => SUBHEADER.end + USER_DATA,
            Self::Form2 => SUBHEADER.end + FORM_2_DATA,
        }
    }
}

/// Minutes, seconds and frames.
pub(super) fn time(frames: u64) -> [u64; 3] {
    [frames / 75 / 60, frames / 75 % 60, frames % 75]
}

pub(super) fn write_prefix(sector: &mut [u8], number: u64, mode: u8) {
    // GD-ROMs pass 99 minutes, and let the tens run on into the hexadecimal digits.
    let [minute, second, frame] = time(number + FIRST_FRAME).map(|n| (n / 10 * 16 + n % 10) as u8);
    sector[..ADDRESS.start].fill(0);
    sector[1..ADDRESS.start - 1].fill(0xFF);
    sector[ADDRESS].copy_from_slice(&[minute, second, frame, mode]);
}

/// Fills in all that follows the user data.
pub(super) fn write_suffix(sector: &mut [u8], kind: Kind) {
    let covered = if kind == Kind::Mode1 { 0 } else { SUBHEADER.start }..kind.suffix_start();
    let edc = crc_fast::checksum(CrcAlgorithm::Crc32CdRomEdc, &sector[covered.clone()]) as u32;
    sector[covered.end..].fill(0);
    sector[covered.end..][..4].copy_from_slice(&edc.to_le_bytes());
    match kind {
        Kind::Mode1 => write_parity(sector),
        Kind::Form1 => {
            // The parity leaves the address out, so that the sector can be moved.
            let mut address = [0; 4];
            sector[ADDRESS].swap_with_slice(&mut address);
            write_parity(sector);
            sector[ADDRESS].swap_with_slice(&mut address);
        }
        Kind::Form2 => {}
    }
}

/// The bytes from the address on are a matrix, 86 wide. P guards its columns, and Q the diagonals
/// of 16-bit words through it and P.
fn write_parity(sector: &mut [u8]) {
    const WIDTH: usize = 86;
    let (rows, _) = sector[ADDRESS.start..P_PARITY.start].as_chunks::<WIDTH>();
    let p = parity(rows.iter().copied());
    sector[P_PARITY].copy_from_slice(p.as_flattened());

    let (rows, _) = sector[ADDRESS.start..P_PARITY.end].as_chunks::<WIDTH>();
    let q =
        parity::<52>((0..WIDTH / 2).map(|step| {
            std::array::from_fn(|lane| rows[(lane / 2 + step) % 26][2 * step + lane % 2])
        }));
    sector[P_PARITY.end..].copy_from_slice(q.as_flattened());
}

/// The two Reed-Solomon parity bytes of `N` vectors at once. Each step has a byte of every vector.
fn parity<const N: usize>(steps: impl Iterator<Item = [u8; N]>) -> [[u8; N]; 2] {
    let (mut sum, mut weighted) = ([0; N], [0; N]);
    for step in steps {
        for lane in 0..N {
            sum[lane] ^= step[lane];
            weighted[lane] = double(weighted[lane] ^ step[lane]);
        }
    }
    let first: [u8; N] =
        std::array::from_fn(|lane| THIRD[usize::from(double(weighted[lane]) ^ sum[lane])]);
    [first, std::array::from_fn(|lane| first[lane] ^ sum[lane])]
}

/// Times 2, in GF(2⁸) modulo x⁸ + x⁴ + x³ + x² + 1.
const fn double(value: u8) -> u8 {
    value << 1 ^ ((value >> 7) * 0x1D)
}

/// Each value divided by 3, in that field.
const THIRD: [u8; 256] = {
    let (mut third, mut value) = ([0; 256], u8::MAX);
    while value > 0 {
        third[(double(value) ^ value) as usize] = value;
        value -= 1;
    }
    third
};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_first_sector_has_the_known_codes() {
        let mut sector = [0; LEN];
        write_prefix(&mut sector, 0, 1);
        write_suffix(&mut sector, Kind::Mode1);
        assert_eq!(sector[10..16], [0xFF, 0, 0, 2, 0, 1]);
        assert_eq!(sector[2064..2068], [0xC5, 0x13, 0x68, 0x2B]);
        assert_eq!(sector[2076..2080], [0x00, 0xF7, 0x00, 0xF5]);
    }
}
