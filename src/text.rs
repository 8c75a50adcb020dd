//! Turning bytes from an image into text that is safe to show.

use std::fmt::Write;

/// `bytes` with control characters and invalid UTF-8 written as `\xNN`, so that they can neither
/// command a terminal nor forge a line of a log.
pub(crate) fn printable(bytes: impl AsRef<[u8]>) -> String {
    let mut text = String::new();
    let escape = |text: &mut String, bytes: &[u8]| {
        bytes.iter().for_each(|byte| _ = write!(text, "\\x{byte:02x}"));
    };
    for chunk in bytes.as_ref().utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() {
                escape(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(character);
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text
}

/// A fixed-width text field, without its padding of spaces or NULs.
pub(crate) fn padded(field: &[u8]) -> String {
    let text = field.split(|byte| *byte == 0).next().unwrap_or_default();
    String::from_utf8_lossy(text.trim_ascii_end()).into_owned()
}

/// Big-endian UTF-16. An unpaired surrogate becomes U+FFFD.
pub(crate) fn utf16_be(bytes: &[u8]) -> String {
    utf16(bytes.as_chunks().0.iter().map(|unit| u16::from_be_bytes(*unit)))
}

pub(crate) fn utf16(units: impl Iterator<Item = u16>) -> String {
    char::decode_utf16(units).map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

pub(crate) fn uuid(bytes: [u8; 16]) -> String {
    let hex = format!("{:032x}", u128::from_be_bytes(bytes));
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_only_what_a_terminal_would_obey() {
        assert_eq!(printable("naïve 語\\"), "naïve 語\\");
        assert_eq!(printable(b"\x1b[2J\n\x7f\xc2\x9b\x9b"), r"\x1b[2J\x0a\x7f\xc2\x9b\x9b");
    }
}
