//! Opening the folders of an extraction.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags};

use crate::cli::inventory::{Index, Inventory, ROOT};
use crate::error::{Context, Result};

/// Keeps just the last folder open, since a tree can be deeper than a process has descriptors.
pub(super) struct Folders<'a> {
    root: BorrowedFd<'a>,
    inventory: &'a Inventory,
    last: Option<(Index, OwnedFd)>,
}

impl<'a> Folders<'a> {
    pub fn new(root: BorrowedFd<'a>, inventory: &'a Inventory) -> Self {
        Self { root, inventory, last: None }
    }

    pub fn open(&mut self, folder: Index) -> Result<BorrowedFd<'_>> {
        let last = self.last.as_ref().map_or(ROOT, |(index, _)| *index);
        let steps: Vec<_> = self.inventory.lineage(folder).take_while(|at| *at != last).collect();
        let start = steps.last().map_or(folder, |first| self.inventory.items[*first].parent);
        if start == ROOT {
            self.last = None;
        }
        for step in steps.into_iter().rev() {
            let opened = open_child(self.current(), &self.inventory.items[step].name);
            self.last = Some((step, opened.context("cannot enter its folder")?));
        }
        Ok(self.current())
    }

    fn current(&self) -> BorrowedFd<'_> {
        self.last.as_ref().map_or(self.root, |(_, folder)| folder.as_fd())
    }
}

/// Fails for anything but a real folder.
pub(super) fn open_child(parent: BorrowedFd, name: &[u8]) -> rustix::io::Result<OwnedFd> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    rustix::fs::openat(parent, name, flags, Mode::empty())
}
