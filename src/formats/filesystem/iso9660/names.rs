//! How a record's own name is shown, by the rules of the Linux driver.

use crate::options::{Charset, Options, TreeKind};
use crate::text::utf16_be;

#[derive(Clone, Copy)]
pub(super) enum Naming {
    AsStored,
    /// In lower case, without the version.
    Mapped,
    Joliet(Charset),
}

impl Naming {
    pub fn new(kind: TreeKind, options: &Options) -> Self {
        match kind {
            TreeKind::Joliet => Self::Joliet(options.charset),
            TreeKind::Iso9660 | TreeKind::RockRidge if options.map_names => Self::Mapped,
            _ => Self::AsStored,
        }
    }

    pub fn show(self, stored: &[u8]) -> Vec<u8> {
        match self {
            Self::AsStored => stored.into(),
            Self::Mapped => {
                let name = stored.strip_suffix(b".;1").or(stored.strip_suffix(b";1"));
                let name = name.unwrap_or(stored);
                let (is_shift_jis, mut is_second_byte) = (is_shift_jis(name), false);
                let map = |byte: &u8| match byte {
                    _ if std::mem::take(&mut is_second_byte) => *byte,
                    b';' | b'/' => b'.',
                    _ => {
                        is_second_byte = is_shift_jis && is_first_of_two(*byte);
                        byte.to_ascii_lowercase()
                    }
                };
                name.iter().map(map).collect()
            }
            Self::Joliet(charset) => {
                let name = utf16_be(stored);
                let name = name.trim_end_matches('\0');
                encode(name.strip_suffix(";1").unwrap_or(name).trim_end_matches('.'), charset)
            }
        }
    }
}

fn is_first_of_two(byte: u8) -> bool {
    matches!(byte, 0x81..=0x9F | 0xE0..=0xFC)
}

/// A name in a DOS code page can be valid Shift-JIS too. But it is in upper case, and so lacks the
/// bytes that are small letters in code pages 437 and 850.
fn is_shift_jis(name: &[u8]) -> bool {
    name.iter().any(|byte| matches!(byte, 0x81..=0x8D | 0x91 | 0x93..=0x98))
        && str::from_utf8(name).is_err()
        && !encoding_rs::SHIFT_JIS.decode_without_bom_handling(name).1
}

/// A character that `charset` lacks becomes `?`.
fn encode(name: &str, charset: Charset) -> Vec<u8> {
    match charset {
        Charset::Utf8 => name.into(),
        Charset::Below(end) => name
            .chars()
            .map(|letter| if u32::from(letter) < end { letter as u8 } else { b'?' })
            .collect(),
        Charset::Other(encoding) => {
            let encode = |letter: char| match encoding.encode(letter.encode_utf8(&mut [0; 4])) {
                (bytes, _, false) => bytes.into_owned(),
                _ => vec![b'?'],
            };
            name.chars().flat_map(encode).collect()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn maps_plain_names_as_linux_does() {
        for (stored, shown) in [
            ("LAST.;1", "last"),
            ("A.TXT;1", "a.txt"),
            ("DATA.TXT;2", "data.txt.2"),
            ("A/B", "a.b"),
        ] {
            assert_eq!(Naming::Mapped.show(stored.as_bytes()), shown.as_bytes());
        }
    }

    #[test]
    fn spares_the_second_byte_of_shift_jis_and_of_nothing_else() {
        let cases: [(&[u8], &[u8]); 4] = [
            (b"\x83A\x83jA.TXT;1", b"\x83A\x83ja.txt"),
            (b"\x89\x83A\x93V", b"\x89\x83a\x93V"),
            (b"M\x9ALLER", b"m\x9Aller"),
            ("ÉTAT".as_bytes(), "État".as_bytes()),
        ];
        for (stored, shown) in cases {
            assert_eq!(Naming::Mapped.show(stored), shown);
        }
    }

    #[test]
    fn shows_joliet_names_in_the_charset_asked_for() {
        let stored: Vec<_> = "é語😀..;1".encode_utf16().flat_map(u16::to_be_bytes).collect();
        let show = |charset| Naming::Joliet(charset).show(&stored);
        assert_eq!(show(Charset::Utf8), "é語😀".as_bytes());
        assert_eq!(show(Charset::Below(256)), b"\xE9??");
        assert_eq!(show(Charset::Other(encoding_rs::SHIFT_JIS)), b"?\x8C\xEA?");
    }
}
