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

/// In place of a workload's name: print a checksum of what is at the path.
pub const CHECKSUM: &str = "checksum";

const READ_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Stream,
    Random,
    Tree,
    Walk,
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
            Self::EightPlaces => "eight places",
            Self::EightFiles => "eight files",
            Self::LookUp => "look-up",
            Self::Mount => "mount",
            Self::Extract => "extract",
        }
    }
}

pub fn run_here(work: &str, path: &Path) {
    let start = Instant::now();
    match work {
        CHECKSUM => return println!("{}", checksum(path)),
        "stream" => stream(path, 0, LARGE_BYTES),
        "random" => {
            let (file, mut random) = (File::open(path).unwrap(), fastrand::Rng::with_seed(1));
            for _ in 0..5000 {
                file.read_exact_at(&mut [0; 4096], random.u64(..LARGE_BYTES / 4096) * 4096)
                    .unwrap();
            }
        }
        "tree" => drain(Command::new("tar").args(["-cf", "-", "-C"]).arg(path).arg(".")),
        "walk" => drain(Command::new("find").arg(path).args(["-printf", "%s\n"])),
        "eight places" => eight(|part| stream(path, part * LARGE_BYTES / 8, LARGE_BYTES / 8)),
        "eight files" => {
            let name = |part| format!("xa{}", char::from(b'a' + part as u8));
            eight(|part| stream(&path.join(name(part)), 0, LARGE_BYTES / 8));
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

fn stream(path: &Path, from: u64, len: u64) {
    let (file, mut buffer) = (File::open(path).unwrap(), vec![0; READ_BYTES]);
    (from..from + len)
        .step_by(READ_BYTES)
        .for_each(|at| file.read_exact_at(&mut buffer, at).unwrap());
}

fn eight(reader: impl Fn(u64) + Sync + Send + Copy) {
    std::thread::scope(|scope| (0..8).for_each(|part| drop(scope.spawn(move || reader(part)))));
}

fn drain(command: &mut Command) {
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let (mut pipe, mut buffer) = (child.stdout.take().unwrap(), vec![0; READ_BYTES]);
    while pipe.read(&mut buffer).unwrap() > 0 {}
    assert!(child.wait().unwrap().success(), "{command:?} failed");
}

/// Of the bytes of a file, or of the names and bytes below a folder.
fn checksum(path: &Path) -> u64 {
    let mut digest = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc64Nvme);
    let status = path.metadata().unwrap();
    if status.is_dir() {
        let mut entries: Vec<_> =
            path.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        entries.sort();
        for entry in entries {
            digest.update(entry.file_name().unwrap().as_encoded_bytes());
            digest.update(&checksum(&entry).to_le_bytes());
        }
    } else if status.len() > 0 {
        let file = File::open(path).unwrap();
        std::io::copy(&mut std::io::BufReader::with_capacity(READ_BYTES, file), &mut digest)
            .unwrap();
    }
    digest.finalize()
}
