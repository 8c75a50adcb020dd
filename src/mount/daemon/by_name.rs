//! Unmounting and remounting a mount that the user names.

use std::path::Path;

use rustix::mount::MountFlags;

use super::kernel;
use super::mountinfo::{self, Place};
use crate::error::{Context, Result, invalid_input};
use crate::image::source::ImagePath;
use crate::options::Options;

/// Unmounts the zimg mount at `path`, or the latest of the image at `path`.
pub(crate) fn unmount(path: &Path, lazy: bool) -> Result<()> {
    let places = find(path)?;
    for (index, place) in places.iter().enumerate() {
        let unmounted = match place.is_free() {
            true => kernel::unmount(&place.point, lazy),
            // It may have gone along with an earlier one.
            false
                if index > 0 && !mountinfo::places()?.iter().any(|it| it.point == place.point) =>
            {
                Ok(())
            }
            false => Err(invalid_input!("it is busy: another mount covers it, or lies inside it")),
        };
        unmounted.context(format_args!("cannot unmount {}", place.point.display()))?;
    }
    Ok(())
}

/// Changes the generic flags of the zimg mount at `path`, and warns of every other option.
pub(crate) fn remount(path: &Path, options: &Options) -> Result<()> {
    let Some(place) = find(path)?.into_iter().find(Place::is_in_sight) else {
        return Err(invalid_input!("cannot remount {}: another mount covers it", path.display()));
    };
    let mut flags = options.flags_after_remount(&place.options);
    // Told nothing of access times, the kernel would keep what it has.
    flags.set(MountFlags::RELATIME, !flags.contains(MountFlags::NOATIME));
    rustix::mount::mount_remount(&place.point, flags, "")
        .context(format_args!("cannot remount {}", place.point.display()))?;
    for name in options.lost_on_remount(&place.options) {
        tracing::warn!("a remount cannot change '{name}', which stays as it was");
    }
    Ok(())
}

/// The place that is at `path`, or else every place of the latest mount of `path`.
fn find(path: &Path) -> Result<Vec<Place>> {
    // The root of a dead mount cannot be examined, but its parent can.
    let by_parent = || Some(path.with_file_name(".").canonicalize().ok()?.join(path.file_name()?));
    let canonical = path.canonicalize().or_else(|error| by_parent().ok_or(error));
    let mut places = mountinfo::places()?;
    let is_there = |place: &Place| canonical.as_ref().is_ok_and(|path| *path == place.point);
    if let Some(at) = places.iter().position(|place| is_there(place) && place.is_in_sight()) {
        return Ok(vec![places.swap_remove(at)]);
    }
    let inner = ImagePath::split(path).canonical();
    let serves = |place: &&Place| place.source == *canonical.as_ref().unwrap_or(&inner);
    let Some(device) = places.iter().find(serves).map(|place| place.device) else {
        canonical.context(path.display())?;
        return Err(invalid_input!("{}: not a zimg mount", path.display()));
    };
    places.retain(|place| place.device == device);
    Ok(places)
}
