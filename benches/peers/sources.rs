//! The folders that images are made from, filled with this machine's own files.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::cd;
use crate::store::{made_once, recipe};

pub const LARGE_BYTES: u64 = 512 << 20;

const TREE_FILES: usize = 15_000;
const TREE_BYTES: u64 = 300_000_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// One file, of libraries and programs end to end.
    Large,
    /// The same in eight files.
    Eighths,
    /// Its second half.
    Half,
    /// That half ten times over.
    Halves,
    /// Headers, documents, libraries and Python's standard library.
    Tree,
    /// Ten copies of that.
    Trees,
    /// A `.bin` with a track of data and one of sound, and its cue sheet.
    Disc,
    /// The same with a little data and no sound.
    SmallDisc,
    /// Empty files.
    Names { folders: usize, each: usize },
}

impl Source {
    pub fn name(self) -> String {
        match self {
            Self::Large => "large",
            Self::Eighths => "eighths",
            Self::Half => "half",
            Self::Halves => "halves",
            Self::Tree => "tree",
            Self::Trees => "trees",
            Self::Disc => "disc",
            Self::SmallDisc => "small-disc",
            Self::Names { folders, each } => return format!("names-{folders}x{each}"),
        }
        .into()
    }

    /// What work is done on, within the folder.
    pub fn subject(self) -> String {
        match self {
            Self::Large | Self::Half | Self::Halves => self.name(),
            Self::Disc | Self::SmallDisc => cd::BIN.into(),
            _ => ".".into(),
        }
    }

    pub fn subject_path(self) -> PathBuf {
        self.path().join(self.subject())
    }

    pub fn path(self) -> PathBuf {
        made_once(&self.name(), |folder| {
            std::fs::create_dir(folder).unwrap();
            match self {
                Self::Large => write_large(&folder.join(self.subject())),
                Self::Eighths | Self::Half => recipe(&self.name(), &Self::Large.path(), folder),
                Self::Halves => recipe("halves", &Self::Half.path(), folder),
                Self::Tree => write_tree(folder),
                Self::Trees => recipe("trees", &Self::Tree.path(), folder),
                Self::Disc => cd::write_disc(&Self::Half.subject_path(), folder),
                Self::SmallDisc => cd::write_small_disc(&Self::Half.subject_path(), folder),
                Self::Names { folders, each } => write_names(folder, folders, each),
            }
        })
    }
}

/// The path of a file of [`Source::Names`].
pub fn numbered(folder: usize, file: usize) -> String {
    format!("d{folder}/f{file}")
}

fn write_names(root: &Path, folders: usize, each: usize) {
    for folder in 0..folders {
        std::fs::create_dir(root.join(numbered(folder, 0)).parent().unwrap()).unwrap();
        (0..each).for_each(|file| drop(File::create(root.join(numbered(folder, file))).unwrap()));
    }
}

/// The files below `roots` with their sizes, in a fixed order. Packed files are left out.
fn real_files(roots: &[&str]) -> impl Iterator<Item = (PathBuf, u64)> + use<> {
    let sysroot = std::env::var("RUST_SYSROOT").unwrap_or_default();
    let mut pending: Vec<_> = roots.iter().chain([&&*sysroot]).rev().map(PathBuf::from).collect();
    let packed = ["gz", "xz", "zst", "zip", "jar", "png", "jpg", "woff2"];
    std::iter::from_fn(move || {
        loop {
            let path = pending.pop()?;
            let Ok(status) = path.symlink_metadata() else { continue };
            if status.is_dir() {
                let mut entries: Vec<_> =
                    path.read_dir().ok()?.flatten().map(|e| e.path()).collect();
                entries.sort();
                pending.extend(entries.into_iter().rev());
            } else if status.is_file()
                && !path.extension().is_some_and(|e| packed.iter().any(|p| e == *p))
            {
                return Some((path, status.len()));
            }
        }
    })
}

fn write_large(path: &Path) {
    let (mut large, mut left) = (File::create(path).unwrap(), LARGE_BYTES);
    for (path, _) in real_files(&["/usr/bin", "/usr/lib"]) {
        left -= std::io::copy(&mut File::open(path).unwrap().take(left), &mut large).unwrap();
        if left == 0 {
            break;
        }
    }
    assert_eq!(left, 0, "this machine has too few files");
    large.flush().unwrap();

    // wfuse serves nothing but discs, so the file begins as an empty GameCube disc does.
    large.write_all_at(&[0; 0x4000], 0).unwrap();
    let words = [(0x1C, 0xC233_9F3D), (0x420, 0x2800), (0x424, 0x3000), (0x428, 12), (0x42C, 12)];
    for (at, word) in words.into_iter().chain([(0x3000, 1 << 24), (0x3008, 1)]) {
        large.write_all_at(&u32::to_be_bytes(word), at).unwrap();
    }
    large.write_all_at(b"GZZE01", 0).unwrap();
}

/// Half of the files are headers, a third documents and the rest libraries, as far as there are any.
fn write_tree(root: &Path) {
    let (mut files, mut bytes) = (0, 0);
    for (from, sixths) in [("/usr/include", 3), ("/usr/share", 5), ("/usr/lib", 6)] {
        for (path, len) in real_files(&[from]) {
            let copy = root.join(path.strip_prefix("/").unwrap());
            // A file is passed over while the total runs ahead of its share.
            let allowed =
                TREE_BYTES * (files as u64 + 500).min(TREE_FILES as u64) / TREE_FILES as u64;
            let is_plain = path.to_str().is_some_and(|path| path.is_ascii() && path.len() < 120);
            if files >= TREE_FILES * sixths / 6 {
                break;
            } else if bytes + len <= allowed && is_plain && !copy.exists() {
                std::fs::create_dir_all(copy.parent().unwrap()).unwrap();
                std::fs::write(copy, std::fs::read(path).unwrap()).unwrap();
                (files, bytes) = (files + 1, bytes + len);
            }
        }
    }
    assert_eq!(files, TREE_FILES, "this machine has too few files");
    recipe("python", root, root);
}
