//! Names and titles, whose encoding a disc does not state.

/// The text of `field` up to its first NUL: Shift-JIS if `may_be_japanese` and it is valid so, and
/// otherwise Windows-1252, in which all bytes are.
pub(super) fn text(field: &[u8], may_be_japanese: bool) -> String {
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
