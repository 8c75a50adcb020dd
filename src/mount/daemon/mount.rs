//! A mount that this process has made. It is known by its device number, for as long as that is
//! its own: the path can be renamed, moved, covered or reused at any time.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::kernel::{self, Controls};
use super::mountinfo::{self, Device, Place};
use super::point::{MadeFolder, Point};
use crate::error::{Context, Result};
use crate::options::Options;

/// The kernel's default of 128 KiB keeps too few reads in flight to occupy the cores. Much more
/// would be waste, since it also fetches this much around a fault in a mapped file.
const READ_AHEAD_KIB: u32 = 2048;

/// How often a covered mount is looked at. No event tells of everything that can uncover it.
pub(super) const RETRY: Duration = Duration::from_millis(200);

pub(super) struct Mount {
    pub device: Device,
    first_point: PathBuf,
    hold: Hold,
    made_folder: Option<MadeFolder>,
}

/// What tells whether the mount still exists, without keeping it busy.
enum Hold {
    Controls(Controls),
    /// While this is open, readers wait even for a server that has died.
    Connection(OwnedFd),
    /// The connection has been closed, and this is what it said last.
    Released {
        exists: bool,
    },
}

impl Mount {
    /// Mounts, and returns the descriptor on which the kernel now waits for a server.
    pub fn new(source: &Path, point: &Point, options: &Options) -> Result<(Self, OwnedFd)> {
        let (made_folder, point) = (point.make()?, &point.path);
        let subject = format!("cannot mount on {}", point.display());
        let connection = kernel::mount(source, point, options).context(&subject)?;
        let identify = || -> Result<_> {
            let device =
                kernel::device_of(&connection).map_or_else(|| mountinfo::device_at(point), Ok)?;
            let hold = match Controls::open(device) {
                Ok(controls) => Hold::Controls(controls),
                Err(_) => Hold::Connection(connection.try_clone()?),
            };
            Ok((device, hold))
        };
        let identified = identify().inspect_err(|_| _ = kernel::unmount(point, true));
        let (device, hold) = identified.context(&subject)?;
        Ok((Self { device, first_point: point.clone(), hold, made_folder }, connection))
    }

    pub fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let mut held = match &self.hold {
            Hold::Controls(controls) => controls.descriptors().into(),
            Hold::Connection(connection) => vec![connection.as_fd()],
            Hold::Released { .. } => Vec::new(),
        };
        held.extend(self.made_folder.as_ref().map(AsFd::as_fd));
        held
    }

    /// Only root may, and only once the server has answered the kernel's greeting.
    pub fn widen_read_ahead(&self) {
        let (major, minor) = self.device;
        let setting = format!("/sys/class/bdi/{major}:{minor}/read_ahead_kb");
        if let Err(error) = std::fs::write(setting, READ_AHEAD_KIB.to_string()) {
            tracing::debug!("the kernel's read-ahead stays as it is: {error}");
        }
    }

    pub fn can_abort(&self) -> bool {
        matches!(self.hold, Hold::Controls(_))
    }

    /// Fails every pending request, for a server that has gone or must go.
    pub fn abort(&mut self) {
        match &self.hold {
            Hold::Controls(controls) => controls.abort(),
            _ => self.hold = Hold::Released { exists: self.exists() },
        }
    }

    fn exists(&self) -> bool {
        match &self.hold {
            Hold::Controls(controls) => controls.mount_exists(),
            // With no event asked for, only the end of the connection is one.
            Hold::Connection(connection) => {
                let mut ended = [PollFd::new(connection, PollFlags::empty())];
                poll(&mut ended, Some(&Timespec::default())) != Ok(1)
            }
            Hold::Released { exists } => *exists,
        }
    }

    /// Where it shows now, bind mounts included.
    fn places(&self) -> Vec<Place> {
        let first =
            Place { device: self.device, point: self.first_point.clone(), ..Place::default() };
        let mut places = mountinfo::places()
            .unwrap_or_else(|_| Some(first).into_iter().filter(Place::is_in_sight).collect());
        // Asked after the table was read: if it exists now, the number was its own then.
        let exists = self.exists();
        places.retain(|place| exists && place.device == self.device);
        if let Hold::Released { .. } = self.hold {
            // This one is dead, so one that answers has got its number since.
            places
                .retain(|place| !place.is_in_sight() || rustix::fs::statfs(&place.point).is_err());
        }
        places
    }

    /// Unmounts it wherever that touches no other mount, and returns whether it shows nowhere.
    fn unmount(&self, lazy: bool) -> Result<bool> {
        loop {
            let places = self.places();
            let Some(place) = places.iter().find(|place| place.is_free()) else {
                return Ok(places.is_empty());
            };
            let unmounted = kernel::unmount(&place.point, lazy);
            // Otherwise it was moved or unmounted in the meantime.
            if unmounted.is_err() && place.is_in_sight() {
                unmounted.context(format_args!("cannot unmount {}", place.point.display()))?;
            } else if unmounted.is_ok() && places.len() == 1 {
                return Ok(true);
            }
        }
    }

    pub fn unmount_if_unused(&self) {
        if self.unmount(false).unwrap_or(false) {
            tracing::info!("unmounted, since idle_timeout has run out");
        }
    }

    /// Takes the mount out of the tree, to end when its last open file is closed. Returns `false`
    /// if another mount is in the way.
    pub fn try_detach(&self) -> bool {
        self.unmount(true).inspect_err(|error| tracing::error!("{error}")).unwrap_or(true)
    }

    /// Leaves no dead mount, however long another is in the way.
    pub fn remove(mut self) {
        self.abort();
        if !self.try_detach() {
            warn_of_wait();
            while !self.try_detach() {
                std::thread::sleep(RETRY);
            }
        }
    }
}

pub(super) fn warn_of_wait() {
    tracing::warn!("another mount covers this one or lies inside it; waiting until that has gone");
}
