//! Where an image lies while it is read.

use std::fs::File;
use std::path::{Path, PathBuf};

use rustix::fs::{Advice, fadvise};

use crate::namespace::Point;
use crate::process::Account;

#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    /// In the page cache.
    Warm,
    /// Dropped from the page cache.
    Cold,
    /// Behind a server that adds 2 ms to each request.
    Slow,
}

impl Storage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Warm => "warm",
            Self::Cold => "cold",
            Self::Slow => "slow",
        }
    }

    /// The path to read `image` by, and the mount that holds that path.
    pub fn provide(self, image: &Path) -> (PathBuf, Option<Point>) {
        match self {
            Self::Cold => fadvise(File::open(image).unwrap(), 0, None, Advice::DontNeed).unwrap(),
            Self::Warm | Self::Slow => warm(image),
        }
        if self != Self::Slow {
            return (image.into(), None);
        }
        let mut point = Point::new("slow", Account::Root);
        let path = point.path.join(image.file_name().unwrap());
        let mut nbdkit = Account::Root.command("nbdkit");
        nbdkit.args(["-r", "-U", "-", "--filter=delay", "file"]).arg(image).arg("rdelay=2ms");
        nbdkit.args(["--run", r#"nbdfuse -r -o allow_other "$SERVED" --unix "$unixsocket""#]);
        point.serve(nbdkit.env("SERVED", &path));
        (path, Some(point))
    }
}

fn warm(path: &Path) {
    if path.is_dir() {
        path.read_dir().unwrap().for_each(|entry| warm(&entry.unwrap().path()));
    } else {
        crate::work::read_to_end(File::open(path).unwrap());
    }
}
