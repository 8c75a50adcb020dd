//! GameCube and Wii discs, and the containers made for them.
//!
//! Each container gives the disc as it was pressed, with its Wii partitions encrypted. [`disc`]
//! reads the files of such a disc, wherever it comes from.

pub(super) mod ciso;
mod container;
pub(super) mod disc;
mod fst;
pub(super) mod gcz;
mod nod;
mod partition;
mod scrubbed;
mod sector;
mod tree;
mod volume;
pub(super) mod wbfs;
pub(super) mod wia;

use crate::bytes::Bytes;
use crate::error::Result;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Console {
    GameCube,
    Wii,
}

impl Console {
    /// The console whose magic is in the header that `bytes` begin with.
    fn of(bytes: &Bytes) -> Result<Option<Self>> {
        if bytes.has_magic(0x18, b"\x5D\x1C\x9E\xA3")? {
            return Ok(Some(Self::Wii));
        }
        Ok(bytes.has_magic(0x1C, b"\xC2\x33\x9F\x3D")?.then_some(Self::GameCube))
    }

    /// The bytes that a stored offset stands for. The Wii counts words, to reach past 4 GiB.
    fn offset(self, stored: u32) -> u64 {
        u64::from(stored) * if self == Self::Wii { 4 } else { 1 }
    }
}

/// The text of `field` up to its first NUL: Shift-JIS if `may_be_japanese` and it is valid so, and
/// otherwise Windows-1252, in which all bytes are.
fn text(field: &[u8], may_be_japanese: bool) -> String {
    let bytes = field.split(|byte| *byte == 0).next().unwrap_or_default();
    let japanese =
        encoding_rs::SHIFT_JIS.decode_without_bom_handling_and_without_replacement(bytes);
    let western = || encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0;
    japanese.filter(|_| may_be_japanese).unwrap_or_else(western).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_shift_jis_where_it_can_be() {
        assert_eq!(text(b"\x95\x5C.txt\0rest", true), "表.txt");
        assert_eq!(text(b"caf\xE9.txt", true), "café.txt");
        assert_eq!(text(b"Pok\xE9mon", false), "Pokémon");
    }
}
