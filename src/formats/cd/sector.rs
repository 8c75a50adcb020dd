//! The raw CD sector of ECMA-130: its address, error detection code and parity.

use std::ops::Range;

use crc_fast::CrcAlgorithm;

use crate::formats::audit::checksum_holds;

pub(crate) const LEN: usize = 2352;
/// Of mode 1, and of mode 2 form 1.
pub(crate) const USER_DATA: usize = 2048;
pub(crate) const FORM_2_DATA: usize = 2324;
/// All that follows the prefix.
pub(crate) const MODE_2_BODY: usize = LEN - PREFIX.end;

/// The sync pattern, the address and the mode.
pub(crate) const PREFIX: Range<usize> = 0..16;
pub(crate) const SYNC: &[u8; 12] = b"\0\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\0";
pub(crate) const ADDRESS: Range<usize> = 12..16;
pub(crate) const MODE_AT: usize = 15;
/// Two copies of four bytes, in mode 2.
pub(crate) const SUBHEADER: Range<usize> = 16..24;
const P_PARITY: Range<usize> = 2076..2248;

/// Sector 0 is two seconds into the disc.
const FIRST_FRAME: u64 = 150;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Mode1,
    Form1,
    Form2,
}

impl Kind {
    /// What a whole sector says it is. `None` for sound, and for a sector that holds no data.
    pub fn of(sector: &[u8]) -> Option<Self> {
        match sector[MODE_AT] & 3 {
            _ if !sector.starts_with(SYNC) => None,
            1 => Some(Self::Mode1),
            2 => Some(Self::of_mode_2(&sector[SUBHEADER])),
            _ => None,
        }
    }

    /// The form that either copy in a subheader states.
    pub fn of_mode_2(subheader: &[u8]) -> Self {
        if (subheader[2] | subheader[6]) & 0x20 != 0 { Self::Form2 } else { Self::Form1 }
    }

    /// Where the user data starts.
    pub fn data_start(self) -> usize {
        if self == Self::Mode1 { PREFIX.end } else { SUBHEADER.end }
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
pub(crate) fn time(frames: u64) -> [u64; 3] {
    [frames / 75 / 60, frames / 75 % 60, frames % 75]
}

pub(crate) fn frames([minutes, seconds, frames]: [u64; 3]) -> u64 {
    (minutes * 60 + seconds) * 75 + frames
}

/// The number that a sector with this prefix claims.
pub(crate) fn number(prefix: &[u8; PREFIX.end]) -> Option<u64> {
    let [sync @ .., minute, second, frame, _] = *prefix;
    let time = [minute, second, frame].map(|digits| u64::from(digits / 16 * 10 + digits % 16));
    frames(time).checked_sub(FIRST_FRAME).filter(|_| sync == *SYNC)
}

pub(crate) fn write_prefix(sector: &mut [u8], number: u64, mode: u8) {
    // GD-ROMs pass 99 minutes, and let the tens run on into the hexadecimal digits.
    let [minute, second, frame] = time(number + FIRST_FRAME).map(|n| (n / 10 * 16 + n % 10) as u8);
    sector[..SYNC.len()].copy_from_slice(SYNC);
    sector[ADDRESS].copy_from_slice(&[minute, second, frame, mode]);
}

fn edc(sector: &[u8], kind: Kind) -> [u8; 4] {
    let covered = if kind == Kind::Mode1 { 0 } else { SUBHEADER.start }..kind.suffix_start();
    (crc_fast::checksum(CrcAlgorithm::Crc32CdRomEdc, &sector[covered]) as u32).to_le_bytes()
}

/// Whether the error detection code of a whole sector holds, if it has one.
pub(crate) fn edc_holds(sector: &[u8]) -> Option<bool> {
    let kind = Kind::of(sector)?;
    let stated = &sector[kind.suffix_start()..][..4];
    // Form 2 may go without, and mode 2 need have no form at all.
    let (first_copy, second_copy) = sector[SUBHEADER].split_at(4);
    let has_none = kind == Kind::Form2 && stated == [0; 4];
    let holds = checksum_holds(stated, &edc(sector, kind));
    let is_formless =
        kind != Kind::Mode1 && first_copy.iter().zip(second_copy).all(|(one, other)| one != other);
    (holds || !has_none && !is_formless).then_some(holds)
}

/// Fills in all that follows the user data.
pub(crate) fn write_suffix(sector: &mut [u8], kind: Kind) {
    let (edc, start) = (edc(sector, kind), kind.suffix_start());
    sector[start..].fill(0);
    sector[start..][..4].copy_from_slice(&edc);
    if kind != Kind::Form2 {
        write_parity(sector, kind == Kind::Mode1);
    }
}

/// The parity of mode 2 leaves the address out, so that the sector can be moved.
pub(crate) fn write_parity(sector: &mut [u8], covers_address: bool) {
    if covers_address {
        return write_p_and_q(sector);
    }
    let mut address = [0; 4];
    sector[ADDRESS].swap_with_slice(&mut address);
    write_p_and_q(sector);
    sector[ADDRESS].swap_with_slice(&mut address);
}

/// The bytes from the address on are a matrix, 86 wide. P guards its columns, and Q the diagonals
/// of 16-bit words through it and P.
fn write_p_and_q(sector: &mut [u8]) {
    const WIDTH: usize = 86;
    const Q_VECTORS: usize = 26;
    let (rows, _) = sector[ADDRESS.start..P_PARITY.start].as_chunks::<WIDTH>();
    let p = parity(rows.iter().copied());
    sector[P_PARITY].copy_from_slice(p.as_flattened());

    let (rows, _) = sector[ADDRESS.start..P_PARITY.end].as_chunks::<WIDTH>();
    let q = parity((0..WIDTH / 2).map(|step| {
        // A column of words, twice over, so that it can be taken from any row on.
        let mut column = [[0; 2]; 2 * Q_VECTORS];
        for (row, bytes) in rows.iter().enumerate().take(Q_VECTORS) {
            column[row] = [bytes[2 * step], bytes[2 * step + 1]];
        }
        column.copy_within(..Q_VECTORS, Q_VECTORS);
        let mut diagonal = [0; 2 * Q_VECTORS];
        diagonal.copy_from_slice(column[step % Q_VECTORS..][..Q_VECTORS].as_flattened());
        diagonal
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
