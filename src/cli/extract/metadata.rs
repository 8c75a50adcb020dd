//! Giving an extracted node its owner, extended attributes, mode and times.

use std::collections::BTreeMap;
use std::os::fd::BorrowedFd;

use parking_lot::Mutex;
use rustix::fs::{self, AtFlags, Gid, Mode, Timespec, Timestamps, Uid, XattrFlags};
use rustix::io::Errno;

use crate::error::{Context, Result};
use crate::sys::mode::set_without_following;
use crate::tree::{Attributes, FileKind, NodeId, Timestamp, Tree, Xattr};

#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Open(BorrowedFd<'a>),
    /// A symlink or a special file, which cannot be opened. Only one thread may restore these.
    Named(BorrowedFd<'a>, &'a [u8]),
}

pub(super) struct Restorer {
    user: Uid,
    group: Gid,
    /// What this user or this filesystem could not keep, and how often.
    omissions: Mutex<BTreeMap<&'static str, u64>>,
}

impl Restorer {
    pub fn new() -> Self {
        let (user, group) = (rustix::process::geteuid(), rustix::process::getegid());
        Self { user, group, omissions: Mutex::default() }
    }

    /// The order matters: a change of owner clears capabilities and set-ID bits, and a mode can
    /// forbid setting attributes.
    pub fn restore(&self, tree: &dyn Tree, node: NodeId, target: Target) -> Result<()> {
        let attributes = tree.attributes(node)?;
        let has_owner =
            self.user.is_root() && self.attempt("owners", set_owner(target, &attributes))?;
        let xattrs = tree.xattrs(node)?;
        for xattr in &xattrs {
            self.attempt("extended attributes", set_xattr(target, xattr))?;
        }
        let times = Timestamps {
            last_access: timespec(attributes.accessed),
            last_modification: timespec(attributes.modified),
        };
        let mode = self.mode(&attributes, has_owner);
        let timed = match target {
            Target::Open(file) => {
                self.attempt("modes", fs::fchmod(file, mode))?;
                fs::futimens(file, &times)
            }
            Target::Named(folder, name) => {
                // It was made with its mode, of which a change of owner has cleared these bits.
                let is_set_id = mode.intersects(Mode::SUID | Mode::SGID);
                if is_set_id && attributes.kind != FileKind::Symlink {
                    self.attempt("modes", set_without_following(folder, name, mode))?;
                }
                fs::utimensat(folder, name, &times, AtFlags::SYMLINK_NOFOLLOW)
            }
        };
        self.attempt("times", timed).map(drop)
    }

    /// A program must not run as whoever extracted it, where the image meant someone else.
    fn mode(&self, attributes: &Attributes, has_owner: bool) -> Mode {
        let mut mode = Mode::from_raw_mode(attributes.permissions.into());
        if !has_owner && attributes.kind == FileKind::File {
            if attributes.uid != self.user.as_raw() {
                mode -= Mode::SUID;
            }
            if attributes.gid != self.group.as_raw() {
                mode -= Mode::SGID;
            }
        }
        mode
    }

    /// Whether `what` was kept. It is no fault if the user or the filesystem cannot keep it.
    fn attempt(&self, what: &'static str, outcome: rustix::io::Result<()>) -> Result<bool> {
        use Errno as E;
        match outcome {
            // ENOSPC is how ext4 refuses a large attribute.
            Err(
                E::PERM
                | E::ACCESS
                | E::NOSYS
                | E::NOTSUP
                | E::INVAL
                | E::RANGE
                | E::TOOBIG
                | E::NOSPC,
            ) => {
                self.omit(what);
                Ok(false)
            }
            outcome => outcome.map(|()| true).context(format_args!("cannot set its {what}")),
        }
    }

    pub fn omit(&self, what: &'static str) {
        *self.omissions.lock().entry(what).or_default() += 1;
    }

    pub fn warn_of_omissions(&self) {
        for (what, count) in self.omissions.lock().iter() {
            tracing::warn!(
                "{what} that this user, filesystem or kernel cannot keep were left out: {count}"
            );
        }
    }
}

fn set_owner(target: Target, attributes: &Attributes) -> rustix::io::Result<()> {
    // To the kernel, this number means "as it is".
    if attributes.uid == u32::MAX || attributes.gid == u32::MAX {
        return Err(Errno::INVAL);
    }
    let (user, group) = (Some(Uid::from_raw(attributes.uid)), Some(Gid::from_raw(attributes.gid)));
    match target {
        Target::Open(file) => fs::fchown(file, user, group),
        Target::Named(folder, name) => {
            fs::chownat(folder, name, user, group, AtFlags::SYMLINK_NOFOLLOW)
        }
    }
}

fn set_xattr(target: Target, Xattr { name, value }: &Xattr) -> rustix::io::Result<()> {
    match target {
        Target::Open(file) => fs::fsetxattr(file, &name[..], value, XattrFlags::empty()),
        // Before Linux 6.13, no call takes a folder and a name.
        Target::Named(folder, node) => rustix::process::fchdir(folder)
            .and_then(|()| fs::lsetxattr(node, &name[..], value, XattrFlags::empty())),
    }
}

fn timespec(time: Timestamp) -> Timespec {
    Timespec { tv_sec: time.seconds, tv_nsec: time.nanos as _ }
}
