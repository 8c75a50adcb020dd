//! EROFS, and the Android sparse files that it comes in.

mod builder;
mod crafted;
mod damage;
mod devices;
mod differential;
mod features;
mod fixtures;
mod sparse;

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mkfs {
    /// The system's, which is 1.5 on Debian 12.
    Old,
    /// erofs-utils 1.8.
    New,
}

/// A source tree, and the image that is made of it.
struct Workshop {
    folder: TempDir,
    source: PathBuf,
    image: PathBuf,
}

impl Workshop {
    fn new() -> Self {
        let folder = scratch();
        let (source, image) = (folder.path().join("source"), folder.path().join("image.erofs"));
        std::fs::create_dir(&source).unwrap();
        Self { folder, source, image }
    }

    fn path(&self) -> &Path {
        self.folder.path()
    }

    fn write(&self, name: &str, data: impl AsRef<[u8]>) {
        std::fs::write(self.source.join(name), data).unwrap();
    }

    #[track_caller]
    fn make(&self, mkfs: Mkfs, options: &str) {
        let mut command = match mkfs {
            Mkfs::Old => Command::new("mkfs.erofs"),
            Mkfs::New => new_erofs_tool("mkfs.erofs"),
        };
        command.current_dir(self.path()).arg("--quiet").args(options.split_whitespace());
        run(command.arg(&self.image).arg(&self.source));
    }

    /// What dump.erofs says, with single spaces.
    fn dump(&self, options: &str) -> String {
        let mut command = new_erofs_tool("dump.erofs");
        let said = run(command.current_dir(self.path()).args(options.split(' ')).arg(&self.image));
        Vec::from_iter(said.split_whitespace()).join(" ")
    }

    #[track_caller]
    fn assert_mount_matches(&self, options: &str) {
        assert_same_tree(&self.source, Mount::new(&self.image, options), Compare::Nanoseconds);
    }
}
