//! `zimg mount` and `mount.zimg`.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::arguments::{Helper, ImageArguments, Mount};
use super::outcome::{Failure, Outcome};
use crate::error::{Context, Error, Result, invalid_input};
use crate::formats::neighbourhood::stem;
use crate::image::Image;
use crate::image::source::ImagePath;
use crate::mount::daemon::{self, Point, Target};
use crate::options::Options;

#[derive(Clone, Copy)]
enum Manner {
    Detached,
    Foreground,
    /// Everything but the mount itself.
    Fake,
}

pub(super) fn run(arguments: &Mount) -> Outcome {
    let mut options = arguments.image.parse_options(false)?;
    if arguments.is_implied {
        // mount.fuse adds them unasked.
        options.drop_privileges();
    }
    let manner = if arguments.foreground { Manner::Foreground } else { Manner::Detached };
    outcome(mount(&arguments.image, arguments.dir.as_deref(), options, manner))
}

pub(super) fn run_as_helper(arguments: &Helper) -> Outcome {
    let mut options = arguments.image.parse_options(arguments.sloppy)?;
    match typed_to_mount() {
        Some(typed) if options.remount => options.complete_remount(&typed),
        Some(typed) => {
            let is_lost = |word: &&String| {
                matches!(&word[..], "suid" | "dev") && !options.given.contains(word)
            };
            for name in typed.iter().filter(is_lost) {
                tracing::warn!(
                    "mount(8) does not pass '{name}' on; remount with it, or use zimg mount"
                );
            }
        }
        None => {}
    }
    let manner = if arguments.fake { Manner::Fake } else { Manner::Detached };
    let entered = arguments.namespace.as_deref().map_or(Ok(()), enter_namespace);
    // mount(8) does this for the kernel's filesystems, and leaves it to a helper.
    let is_absent =
        || ImagePath::split(&arguments.image.image).host.try_exists().is_ok_and(|exists| !exists);
    if options.no_fail && !options.remount && entered.is_ok() && is_absent() {
        tracing::warn!("{} does not exist, and is not mounted", arguments.image.image.display());
        return Ok(());
    }
    outcome(entered.and_then(|()| mount(&arguments.image, Some(&arguments.dir), options, manner)))
}

/// If mount(8) is the caller, the options on its command line. It hands on only some of them.
fn typed_to_mount() -> Option<Vec<String>> {
    let line = std::fs::read(format!("/proc/{}/cmdline", std::os::unix::process::parent_id()));
    let line = String::from_utf8_lossy(&line.ok()?).into_owned();
    let words: Vec<_> = line.split('\0').collect();
    let lists = words.windows(2).filter_map(|pair| match *pair {
        [flag, list] if flag == "--options" || flag.starts_with('-') && flag.ends_with('o') => {
            Some(list)
        }
        [_, word] => word.strip_prefix("--options=").or(word.strip_prefix("-o")),
        _ => None,
    });
    let is_mount = Path::new(words[0]).file_name()? == "mount";
    is_mount.then(|| lists.flat_map(|list| list.split(',')).map(String::from).collect())
}

fn outcome(mounted: Result<bool, Error>) -> Outcome {
    match mounted {
        Ok(true) => Ok(()),
        failed => Err(Failure::Mount(failed.err())),
    }
}

/// `false` if the daemon has failed, and has said why itself.
fn mount(
    image: &ImageArguments,
    dir: Option<&Path>,
    mut options: Options,
    how: Manner,
) -> Result<bool> {
    if options.remount {
        if !matches!(how, Manner::Fake) {
            daemon::remount(dir.unwrap_or(&image.image), &options)?;
        }
        return Ok(true);
    }
    settle_access(&mut options)?;
    // Found first, since opening the image closes /dev/fd/N. A fault of the image is told first.
    let target = match dir {
        Some(dir) => Target::named(dir),
        None => new_point(&image.image).map(Target::Folder),
    };
    if let Ok(Target::Connection(..)) = target {
        refuse_unmounting(&options)?;
    }
    match how {
        Manner::Fake => {
            target?;
            Image::parse(&image.open_confined(&options)?)?;
        }
        Manner::Foreground => {
            daemon::run_in_foreground(image.open_source(&options)?, target?, &options)?
        }
        Manner::Detached => {
            return daemon::run_detached(image.open_source(&options)?, target?, &options);
        }
    }
    Ok(true)
}

fn settle_access(options: &mut Options) -> Result<()> {
    if options.allow_other && options.allow_root {
        return Err(invalid_input!("allow_other and allow_root exclude each other"));
    }
    if rustix::process::geteuid().is_root() {
        options.allow_other = !options.allow_root;
    } else {
        for name in options.drop_privileges() {
            tracing::warn!("only root can mount with '{name}'");
        }
    }
    Ok(())
}

fn refuse_unmounting(options: &Options) -> Result<()> {
    let asked =
        [("auto_unmount", options.auto_unmount), ("idle_timeout", options.idle_timeout.is_some())];
    match asked.iter().find(|(_, is_given)| *is_given) {
        Some((name, _)) => Err(invalid_input!("{name} cannot unmount what the caller has mounted")),
        None => Ok(()),
    }
}

/// A folder in the current one, named after the image.
fn new_point(image: &Path) -> Result<Point> {
    let canonical = ImagePath::split(image).canonical();
    let name = image.file_name().or(canonical.file_name()).unwrap_or(OsStr::new("image"));
    Point::new_folder(if image.is_dir() { name } else { stem(name) })
}

fn enter_namespace(name: &Path) -> Result<()> {
    let process = name.to_str().and_then(|name| name.parse::<u32>().ok());
    let path = process
        .map_or_else(|| name.into(), |id| Path::new(&format!("/proc/{id}/ns/mnt")).to_owned());
    File::open(&path)
        .and_then(|file| {
            Ok(move_into_link_name_space(file.as_fd(), Some(LinkNameSpaceType::Mount))?)
        })
        .context(format_args!("cannot enter the mount namespace {}", path.display()))
}
