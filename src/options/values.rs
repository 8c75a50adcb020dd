//! The kinds of value that options take. Each parser gives `None` for a bad one.

use std::ffi::OsStr;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use encoding_rs::Encoding;

use super::kinds::Charset;
use crate::sys::accounts;

pub(super) fn one_of<T>(
    text: &OsStr,
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> Option<T> {
    choices.into_iter().find(|(name, _)| text == *name).map(|(_, choice)| choice)
}

/// Decimal, or hexadecimal after `0x`.
pub(super) fn number<T: TryFrom<u64>>(text: &OsStr) -> Option<T> {
    let text = text.to_str()?;
    let number =
        text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u64::from_str_radix(hex, 16));
    number.ok()?.try_into().ok()
}

pub(super) fn user(text: &OsStr) -> Option<u32> {
    id(text).or_else(|| accounts::user_id(text.as_encoded_bytes()))
}

pub(super) fn group(text: &OsStr) -> Option<u32> {
    id(text).or_else(|| accounts::group_id(text.as_encoded_bytes()))
}

/// All ones means "none" to the kernel.
fn id(text: &OsStr) -> Option<u32> {
    number(text).filter(|id| *id != u32::MAX)
}

/// Octal only after a leading 0, as for the Linux iso9660 driver.
pub(super) fn mode(text: &OsStr) -> Option<u16> {
    let digits = text.to_str()?;
    let is_octal = digits.starts_with('0') && !digits.starts_with("0x");
    let mode = if is_octal { u16::from_str_radix(digits, 8).ok() } else { number(text) };
    mode.filter(|mode| *mode <= 0o7777)
}

/// Always octal, as for umask(1).
pub(super) fn mask(text: &OsStr) -> Option<u16> {
    u16::from_str_radix(text.to_str()?, 8).ok().filter(|mask| *mask <= 0o7777)
}

pub(super) fn path(text: &OsStr) -> Option<PathBuf> {
    (!text.is_empty()).then(|| text.into())
}

/// Bytes, or with `K`, `M`, `G` or `T` (and perhaps `iB` or `B`), powers of 1024.
pub(super) fn size(text: &OsStr) -> Option<u64> {
    number(text).or_else(|| {
        let text = text.to_str()?.to_ascii_uppercase();
        let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
        let unit = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit);
        let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == unit)?;
        digits.parse::<u64>().ok()?.checked_mul(1 << (10 * power))
    })
}

pub(super) fn threads(text: &OsStr) -> Option<NonZero<usize>> {
    NonZero::new(number(text).filter(|count| *count <= 256)?)
}

pub(super) fn timeout(text: &OsStr) -> Option<Option<Duration>> {
    let seconds: u32 = number(text)?;
    Some((seconds > 0).then(|| Duration::from_secs(seconds.into())))
}

/// Takes Linux's names as well as the web's.
pub(super) fn charset(text: &OsStr) -> Option<Charset> {
    let name = text.to_str()?.to_ascii_lowercase();
    let label = match name.as_str() {
        "utf8" | "utf-8" => return Some(Charset::Utf8),
        "ascii" => return Some(Charset::Below(0x80)),
        "iso8859-1" | "iso-8859-1" | "latin1" | "default" => return Some(Charset::Below(0x100)),
        "cp874" => "windows-874",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        other => other,
    };
    let encoding = Encoding::for_label_no_replacement(label.as_bytes())?;
    encoding.is_ascii_compatible().then_some(Charset::Other(encoding))
}
