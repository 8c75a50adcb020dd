//! The three ways to call the program: with a command, as `zimg IMAGE DIR`, and as mount(8)'s helper.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::error::ErrorKind;
use clap::{Error, Parser, Subcommand};

use super::advice::quoted;
use super::arguments::{Command, Helper, Zimg};
use crate::image::source::ImagePath;

/// Returns whether `-v` was given, and what to do.
pub(super) fn parse(mut words: Vec<OsString>) -> Result<(bool, Command), Error> {
    let name = words.first().and_then(|name| Path::new(name).file_stem()).unwrap_or_default();
    if name == "mount" || name.as_encoded_bytes().starts_with(b"mount.") {
        return Helper::try_parse_from(words)
            .map(|helper| (helper.verbose, Command::Helper(helper)));
    }
    let is_implied = implies_mount(&operands(&words))?;
    if is_implied {
        words.insert(1, "mount".into());
    }
    let Zimg { verbose, mut command } = Zimg::try_parse_from(words)?;
    if let Command::Mount(mount) = &mut command {
        mount.is_implied = is_implied;
    }
    Ok((verbose, command))
}

/// The words that are neither an option nor the value of one.
fn operands(words: &[OsString]) -> Vec<&OsStr> {
    let is_option = |word: &OsStr| word.as_encoded_bytes().starts_with(b"-");
    let takes_value = |word: &OsStr| {
        let letters = word.to_str().and_then(|word| word.strip_prefix('-'));
        letters.is_some_and(|letters| letters.trim_start_matches(['f', 'v']) == "o")
    };
    let pairs = words.windows(2).filter(|pair| !takes_value(&pair[0]) && !is_option(&pair[1]));
    pairs.map(|pair| pair[1].as_os_str()).collect()
}

fn is_command(word: &OsStr) -> bool {
    word.to_str().is_some_and(|word| word == "help" || Command::has_subcommand(word))
}

fn implies_mount(operands: &[&OsStr]) -> Result<bool, Error> {
    let Some((first, rest)) = operands.split_first().filter(|(first, _)| !is_command(first)) else {
        return Ok(false);
    };
    let image = quoted(first);
    let advice = match rest {
        _ if !ImagePath::split(first.as_ref()).host.exists() => {
            if !image.contains(['/', '.']) {
                // The parser suggests the nearest command.
                return Ok(false);
            }
            format!("{image} is neither a command nor a file that exists; see zimg --help\n")
        }
        [] => format!(
            "say what to do with {image}:\n  zimg info {image}\n  zimg ls {image}\n  zimg mount {image}\n"
        ),
        [second, ..] if is_command(second) && !Path::new(second).is_dir() => {
            format!("the command comes first: zimg {} {image}\n", second.display())
        }
        _ => return Ok(true),
    };
    Err(Error::raw(ErrorKind::InvalidSubcommand, advice))
}
