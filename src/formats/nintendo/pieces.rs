//! A plain disc image, which may be in parts or cut short. It states no length, so only its tables
//! can tell.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::console::Console;
use super::partition::{self, Partition};
use super::volume::Volume;
use crate::bytes::Bytes;
use crate::error::{Error, Result, corrupt};
use crate::formats::layer::Input;
use crate::formats::split::{Parts, numbered};

/// CleanRip writes `NAME.part0.iso`, `NAME.part1.iso` and so on.
const PART: &str = ".part";

pub(super) struct Joined {
    pub bytes: Bytes,
    pub loss: Option<Error>,
}

/// The image, with as many of its parts as it needs and has.
pub(super) fn join(console: Console, input: &Input) -> Result<Joined> {
    let is_named_as_part = around_first_number(input.neighbourhood.image_name()).is_some();
    let mut parts = Parts::new(input, if is_named_as_part { part_name } else { numbered::<1> });
    let mut bytes = input.bytes.clone();
    let (is_ample, is_no_disc) = (
        |len| console.disc_sizes().last().is_some_and(|largest| len >= *largest),
        |part: &Bytes| matches!(Console::of(part), Ok(None)),
    );
    while bytes.known_len().is_some_and(|len| !is_ample(len)) && seems_short(console, &bytes) {
        if !parts.extend_if(is_no_disc)? {
            // A trimmed disc may end inside a partition, once its last file is over.
            let is_lost = is_named_as_part && console == Console::Wii
                || parts.count() > 1
                || lacks_files(console, &bytes);
            let loss = is_lost.then(|| {
                corrupt!(
                    "truncated or missing part: the disc goes on past byte {}, and there is no {}",
                    bytes.len(),
                    parts.name(parts.count()).display()
                )
            });
            return Ok(Joined { bytes, loss });
        }
        bytes = parts.joined()?;
    }
    Ok(Joined { bytes, loss: None })
}

fn seems_short(console: Console, disc: &Bytes) -> bool {
    let passes_end = |partition: &Partition| {
        !partition.len().is_ok_and(|len| disc.holds(partition.start, len))
            || partition.sectors().is_ok_and(|sectors| sectors.end == disc.len())
                && partition_lacks_files(partition, disc)
    };
    match console {
        Console::GameCube => lacks_files(console, disc),
        Console::Wii => filled_partitions(disc).iter().any(passes_end),
    }
}

fn lacks_files(console: Console, disc: &Bytes) -> bool {
    match console {
        Console::GameCube => Volume::reach(console, disc.clone()).is_ok_and(|end| end > disc.len()),
        Console::Wii => {
            filled_partitions(disc).iter().any(|partition| partition_lacks_files(partition, disc))
        }
    }
}

fn filled_partitions(disc: &Bytes) -> Vec<Partition> {
    let all = partition::list(disc).unwrap_or_default();
    all.into_iter().filter(|partition| !partition.is_emptied()).collect()
}

fn partition_lacks_files(partition: &Partition, disc: &Bytes) -> bool {
    // What a wrong key or damage makes of the tables says nothing of the disc's length.
    let data = partition.open(false).ok().filter(|data| matches!(Console::of(data), Ok(Some(_))));
    let reach = data.and_then(|data| Volume::reach(Console::Wii, data).ok());
    let end = partition.end_of_data(reach.unwrap_or(1));
    !end.is_ok_and(|end| end <= disc.len())
}

/// What comes before and after the 0 in the name of a first part.
fn around_first_number(name: &OsStr) -> Option<(&[u8], &[u8])> {
    let name = name.as_bytes();
    let (stem, extension) = name.split_at(name.iter().rposition(|byte| *byte == b'.')?);
    let before = stem.strip_suffix(b"0")?;
    before.to_ascii_lowercase().ends_with(PART.as_bytes()).then_some((before, extension))
}

fn part_name(first: &OsStr, number: usize) -> OsString {
    let (before, after) = around_first_number(first).unwrap_or_default();
    OsString::from_vec([before, number.to_string().as_bytes(), after].concat())
}

/// The first part, if `name` is that of a later one.
pub(in crate::formats) fn first_part(name: &str) -> Option<String> {
    let (stem, extension) = name.rsplit_once('.')?;
    let (base, number) = stem.rsplit_once(PART)?;
    let is_later = number.parse().is_ok_and(|number: u32| number > 0);
    (is_later && extension.eq_ignore_ascii_case("iso"))
        .then(|| format!("{base}{PART}0.{extension}"))
}
