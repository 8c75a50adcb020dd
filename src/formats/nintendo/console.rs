//! The two consoles, whose discs differ little above the partitions.

use crate::bytes::Bytes;
use crate::error::Result;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Console {
    GameCube,
    Wii,
}

impl Console {
    /// The console whose magic is in the header that `bytes` begin with.
    pub fn of(bytes: &Bytes) -> Result<Option<Self>> {
        for console in [Self::Wii, Self::GameCube] {
            let (at, magic) = console.magic();
            if bytes.has_magic(at as u64, magic)? {
                return Ok(Some(console));
            }
        }
        Ok(None)
    }

    pub fn is_named_in(self, header: &[u8]) -> bool {
        let (at, magic) = self.magic();
        header.get(at..).is_some_and(|rest| rest.starts_with(magic))
    }

    fn magic(self) -> (usize, &'static [u8]) {
        match self {
            Self::GameCube => (0x1C, b"\xC2\x33\x9F\x3D"),
            Self::Wii => (0x18, b"\x5D\x1C\x9E\xA3"),
        }
    }

    /// The sizes in which its discs are pressed, ascending.
    pub fn disc_sizes(self) -> &'static [u64] {
        match self {
            Self::GameCube => &[1_459_978_240],
            Self::Wii => &[4_699_979_776, 8_511_160_320],
        }
    }

    /// The bytes that a stored offset stands for. The Wii counts words, to reach past 4 GiB.
    pub fn offset(self, stored: u32) -> u64 {
        u64::from(stored) * if self == Self::Wii { 4 } else { 1 }
    }
}
