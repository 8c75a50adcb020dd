//! The workloads. Each runs in a process of its own, as the user who mounted.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::sources::{LARGE_BYTES, numbered};

/// Asks this program to do one piece of work, and to print its time in seconds.
pub const FLAG: &str = "--work";

const READ_BYTES: usize = 128 << 10;

const IMPORTS: &str = "import argparse, asyncio, decimal, doctest, email.mime.multipart, \
    http.server, logging.handlers, pydoc, unittest.mock, xmlrpc.client";

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Stream,
    Random,
    Tree,
    Walk,
    Copy,
    Search,
    Start,
    List,
    EightPlaces,
    EightFiles,
    LookUp,
    Mount,
    Extract,
}

impl Work {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stream => "stream",
            Self::Random => "random",
            Self::Tree => "tree",
            Self::Walk => "walk",
            Self::Copy => "copy",
            Self::Search => "search",
            Self::Start => "start",
            Self::List => "list",
            Self::EightPlaces => "eight places",
            Self::EightFiles => "eight files",
            Self::LookUp => "look-up",
            Self::Mount => "mount",
            Self::Extract => "extract",
        }
    }
}

/// `scratch` is an empty folder in a tmpfs.
pub fn run_here(work: &str, path: &Path, scratch: &Path) {
    let start = Instant::now();
    match work {
        "stream" => read_to_end(File::open(path).unwrap()),
        "random" => {
            let (file, mut random) = (File::open(path).unwrap(), fastrand::Rng::with_seed(1));
            let pages = file.metadata().unwrap().len() / 4096;
            for _ in 0..5000 {
                file.read_exact_at(&mut [0; 4096], random.u64(..pages) * 4096).unwrap();
            }
        }
        "tree" => drain(Command::new("tar").args(["-cf", "-", "-C"]).arg(path).arg(".")),
        "walk" => drain(Command::new("find").arg(path).args(["-printf", "%s\n"])),
        "copy" => drain(Command::new("cp").arg("-r").arg(path).arg(scratch.join("copy"))),
        "search" => drain(Command::new("rg").args(["-uuu", "-c", "EOVERFLOW"]).arg(path)),
        "start" => drain(
            Command::new("/usr/bin/python3")
                .args(["-BSsc", IMPORTS])
                .env_clear()
                .env("PYTHONHOME", path.join("usr")),
        ),
        "list" => drain(Command::new("ls").arg("-l").arg(path)),
        "eight places" => eight(|part| read_eighth(path, part * LARGE_BYTES / 8)),
        "eight files" => {
            eight(|part| read_eighth(&path.join(format!("xa{}", (b'a' + part as u8) as char)), 0));
        }
        // Every tenth name of the first folder, out of order.
        "look-up" => {
            let count = if path.join(numbered(0, 100_000)).exists() { 1_000_000 } else { 100_000 };
            for step in 0..count / 10 {
                path.join(numbered(0, step * 7919 % count)).symlink_metadata().unwrap();
            }
        }
        _ => panic!("no workload {work}"),
    }
    println!("{}", start.elapsed().as_secs_f64());
}

pub fn read_to_end(mut reader: impl Read) {
    let mut buffer = vec![0; READ_BYTES];
    while reader.read(&mut buffer).unwrap() > 0 {}
}

fn read_eighth(path: &Path, from: u64) {
    let (file, mut buffer) = (File::open(path).unwrap(), vec![0; READ_BYTES]);
    (from..from + LARGE_BYTES / 8)
        .step_by(READ_BYTES)
        .for_each(|at| file.read_exact_at(&mut buffer, at).unwrap());
}

fn eight(reader: impl Fn(u64) + Sync + Send + Copy) {
    std::thread::scope(|scope| (0..8).for_each(|part| drop(scope.spawn(move || reader(part)))));
}

fn drain(command: &mut Command) {
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    read_to_end(child.stdout.take().unwrap());
    assert!(child.wait().unwrap().success(), "{command:?} failed");
}
