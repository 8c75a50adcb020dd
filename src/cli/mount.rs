//! `zimg mount` and `mount.zimg`.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;

use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::arguments::{Helper, ImageArguments, Mount};
use super::{Failure, Outcome};
use crate::error::{Context, Error, Result};
use crate::image::Image;
use crate::image::source::ImagePath;
use crate::mount::daemon;
use crate::options::Options;

#[derive(Clone, Copy)]
enum Manner {
    Detached,
    Foreground,
    /// Everything but the mount itself.
    Fake,
}

pub(super) fn run(arguments: &Mount) -> Outcome {
    let options = arguments.image.parse_options(false)?;
    let manner = if arguments.foreground { Manner::Foreground } else { Manner::Detached };
    outcome(mount(&arguments.image, &arguments.dir, options, manner))
}

pub(super) fn run_as_helper(arguments: &Helper) -> Outcome {
    let options = arguments.image.parse_options(arguments.sloppy)?;
    let manner = if arguments.fake { Manner::Fake } else { Manner::Detached };
    let entered = arguments.namespace.as_deref().map_or(Ok(()), enter_namespace);
    // mount(8) does this for the kernel's filesystems, and leaves it to a helper.
    let is_absent =
        || ImagePath::split(&arguments.image.image).host.try_exists().is_ok_and(|exists| !exists);
    if options.no_fail && !options.remount && entered.is_ok() && is_absent() {
        tracing::warn!("{} does not exist, and is not mounted", arguments.image.image.display());
        return Ok(());
    }
    outcome(entered.and_then(|()| mount(&arguments.image, &arguments.dir, options, manner)))
}

fn outcome(mounted: Result<bool, Error>) -> Outcome {
    match mounted {
        Ok(true) => Ok(()),
        failed => Err(Failure::Mount(failed.err())),
    }
}

/// `false` if the daemon has failed, and has said why itself.
fn mount(image: &ImageArguments, dir: &Path, mut options: Options, how: Manner) -> Result<bool> {
    options.allow_other |= rustix::process::geteuid().is_root();
    match how {
        Manner::Fake if options.remount => {}
        _ if options.remount => daemon::remount(dir, &options)?,
        Manner::Fake => {
            daemon::mount_point(dir)?;
            Image::parse(&image.open_confined(&options)?)?;
        }
        Manner::Foreground => {
            let files = image.open_source(&options)?;
            daemon::run_in_foreground(files, &daemon::mount_point(dir)?, &options)?;
        }
        Manner::Detached => {
            let files = image.open_source(&options)?;
            return daemon::run_detached(files, &daemon::mount_point(dir)?, &options);
        }
    }
    Ok(true)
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
