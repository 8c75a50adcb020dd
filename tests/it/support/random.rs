//! Random trees, for tests that compare a mount with its source.

use std::ops::Range;
use std::path::Path;

use fastrand::Rng;

use super::{noise, prose};

/// The seeds of so many rounds. `ZIMG_TEST_ROUNDS` asks for a longer run.
pub fn seeds(usual: u64) -> Range<u64> {
    0..std::env::var("ZIMG_TEST_ROUNDS").map_or(usual, |rounds| rounds.parse().unwrap())
}

/// Stretches of prose, noise, zeros and earlier files, in lengths that favour the edges of blocks.
pub fn random_contents(random: &mut Rng, earlier: &[Vec<u8>]) -> Vec<u8> {
    let mut data = Vec::new();
    for _ in 0..random.usize(0..4) {
        let len = match random.u8(0..4) {
            0 => random.usize(1..200),
            1 => (512 << random.usize(0..7)) + random.usize(0..3) - 1,
            2 => random.usize(1..10_000),
            _ => random.usize(1..100_000),
        };
        data.extend(match random.u8(0..6) {
            0 => noise(random.u64(..), len),
            1 => vec![0; len],
            2 => random.choice(earlier).cloned().unwrap_or_default(),
            _ => prose(random.u64(..), len),
        });
    }
    data
}

/// Folders, symlinks, hard links, and files with xattrs.
pub fn write_random_tree(random: &mut Rng, root: &Path) {
    let (mut folders, mut files, mut contents) = (vec![root.to_owned()], Vec::new(), Vec::new());
    for number in 0..random.usize(1..60) {
        let len = 1 << random.usize(0..8);
        let name =
            String::from_iter((0..len).map(|_| char::from(*random.choice(b"!+-.0Aaz~ ").unwrap())));
        let path = random.choice(&folders).unwrap().join(format!("{name}{number}"));
        match random.u8(0..8) {
            0 => {
                std::fs::create_dir(&path).unwrap();
                folders.push(path);
            }
            1 => std::os::unix::fs::symlink("t".repeat(random.usize(1..4096)), path).unwrap(),
            2 if !files.is_empty() => {
                std::fs::hard_link(random.choice(&files).unwrap(), path).unwrap()
            }
            _ => {
                let data = random_contents(random, &contents);
                std::fs::write(&path, &data).unwrap();
                for key in 0..random.usize(0..3) {
                    let (name, value) =
                        (format!("user.key{key}"), noise(0, 1 << random.usize(0..8)));
                    rustix::fs::setxattr(&path, name, &value, rustix::fs::XattrFlags::empty())
                        .unwrap();
                }
                files.push(path);
                contents.push(data);
            }
        }
    }
}
