//! One timed run of zimg or of a peer, on a fresh mount.

use std::collections::HashMap;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use liblzma::stream::{Action, Filters, Stream};

use crate::images::{AARU_BLOCK, Format, Image, folder};
use crate::output;
use crate::sources::{LARGE_BYTES, LARGE_NAME, Source};
use crate::work::{self, Work};

const NOBODY: u32 = 65534;

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Zimg,
    ZimgAsUser,
    Erofsfuse,
    Kernel,
    Fuseiso,
    Wfuse,
    FsckErofs,
    Bsdtar,
    /// liblzma alone, on an image that is already in memory.
    OneThread,
}

pub struct Sample {
    pub time: Duration,
    /// The most anonymous memory that the mount's processes were seen to hold.
    pub memory: u64,
}

impl Contender {
    pub fn name(self) -> &'static str {
        match self {
            Self::Zimg | Self::ZimgAsUser => "zimg",
            Self::Erofsfuse => "erofsfuse",
            Self::Kernel => "kernel",
            Self::Fuseiso => "fuseiso",
            Self::Wfuse => "wfuse",
            Self::FsckErofs => "fsck.erofs",
            Self::Bsdtar => "bsdtar",
            Self::OneThread => "one thread",
        }
    }

    /// With `check`, compares what was read with the source once the clock has stopped.
    pub fn run(self, image: Image, work: Work, check: bool) -> Sample {
        let path = image.path();
        std::io::copy(&mut std::fs::File::open(&path).unwrap(), &mut std::io::sink()).unwrap();
        match (self, work) {
            (Self::OneThread, _) => Sample { time: decode_aaru(image), memory: 0 },
            (_, Work::Extract) => Sample { time: self.extract(image, check), memory: 0 },
            _ => self.mount_and_work(image, work, check),
        }
    }

    fn command(self, program: &str) -> Command {
        let ours = folder().join("run").join(program);
        let mut command = Command::new(if ours.exists() { ours } else { program.into() });
        if self == Self::ZimgAsUser {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.current_dir("/");
        command
    }

    fn mount_and_work(self, image: Image, work: Work, check: bool) -> Sample {
        let (point, path) = (folder().join("run/mnt"), image.path());
        let (program, arguments): (_, &[_]) = match self {
            Self::Zimg | Self::ZimgAsUser => ("zimg", &["mount"]),
            Self::Kernel => ("mount", &["-t", "erofs", "-o", "ro,loop"]),
            Self::Fuseiso => ("fuseiso", &["-n"]),
            _ => (self.name(), &[]),
        };
        let mut mount = self.command(program);
        mount.args(arguments).args([&path, &point]).stdout(Stdio::null()).stderr(Stdio::null());
        let start = Instant::now();
        assert!(mount.status().unwrap().success(), "{mount:?} failed");
        output(self.command("test").arg("-e").arg(self.target(image, &point)));
        let mut time = start.elapsed();

        let daemons = processes_naming(&point);
        let mut memory = anonymous_memory(&daemons);
        if work != Work::Mount {
            let mut worker = self.command("bench");
            worker.args([work::FLAG, work.name()]).arg(self.target(image, &point));
            let mut worker = worker.stdout(Stdio::piped()).spawn().unwrap();
            while worker.try_wait().unwrap().is_none() {
                std::thread::sleep(Duration::from_millis(50));
                memory = memory.max(anonymous_memory(&daemons));
            }
            let seconds = String::from_utf8(worker.wait_with_output().unwrap().stdout).unwrap();
            time = Duration::from_secs_f64(seconds.trim().parse().expect("the work failed"));
        }
        // Empty files have no bytes to check.
        if check && work != Work::Mount && !matches!(image.source, Source::Names { .. }) {
            self.check(image, &self.target(image, &point));
        }
        output(Command::new("umount").arg(&point));
        while daemons.iter().any(|daemon| anonymous_memory(std::slice::from_ref(daemon)) > 0) {
            std::thread::sleep(Duration::from_millis(2));
        }
        Sample { time, memory }
    }

    /// What the work is done on.
    fn target(self, image: Image, root: &Path) -> PathBuf {
        root.join(match (image.source, image.format, self) {
            (Source::Large, Format::Wdf, Self::Wfuse) => "iso/disc.iso",
            (Source::Large, Format::Wdf, _) => "large.iso",
            (Source::Large, Format::AaruLzma, _) => "large.img",
            (Source::Large, ..) => LARGE_NAME,
            _ => ".",
        })
    }

    fn check(self, image: Image, found: &Path) {
        static EXPECTED: LazyLock<Mutex<HashMap<String, String>>> = LazyLock::new(Mutex::default);
        let checksum = |who: Self, path: &Path| {
            output(who.command("bench").args([work::FLAG, work::CHECKSUM]).arg(path))
        };
        let source =
            Self::Zimg.target(Image { format: Format::Iso, ..image }, &image.source.path());
        let mut expected = EXPECTED.lock().unwrap();
        let expected =
            expected.entry(image.source.name()).or_insert_with(|| checksum(Self::Zimg, &source));
        assert_eq!(&checksum(self, found), expected, "{} gave wrong bytes", self.name());
    }

    /// Into memory, so that the disk's speed plays no part.
    fn extract(self, image: Image, check: bool) -> Duration {
        let (path, out) = (image.path(), folder().join("run/out/tree"));
        output(self.command("mkdir").arg(&out));
        let mut command = self.command(self.name());
        match self {
            Self::FsckErofs => command.arg(format!("--extract={}", out.display())).arg(path),
            Self::Bsdtar => command.arg("-xf").arg(path).arg("-C").arg(&out),
            _ => command.arg("extract").args([&path, &out]),
        };
        let start = Instant::now();
        output(&mut command);
        let time = start.elapsed();
        if check {
            self.check(image, &out);
        }
        std::fs::remove_dir_all(out).unwrap();
        time
    }
}

fn decode_aaru(image: Image) -> Duration {
    let (stored, blocks) = (std::fs::read(image.path()).unwrap(), image.aaru_blocks());
    let (mut block, mut total, start) = (vec![0; AARU_BLOCK], 0, Instant::now());
    for [from, to] in blocks {
        let (properties, payload) = stored[from..to].split_at(5);
        let mut filters = Filters::new();
        let mut stream =
            Stream::new_raw_decoder(filters.lzma1_properties(properties).unwrap()).unwrap();
        stream.process(payload, &mut block, Action::Run).unwrap();
        total += stream.total_out();
    }
    assert_eq!(total, LARGE_BYTES);
    start.elapsed()
}

/// The `/proc` folders of the processes that have `point` among their arguments.
fn processes_naming(point: &Path) -> Vec<PathBuf> {
    let names_it = |process: &PathBuf| {
        let arguments = std::fs::read(process.join("cmdline")).unwrap_or_default();
        arguments
            .split(|byte| *byte == 0)
            .any(|argument| argument == point.as_os_str().as_encoded_bytes())
    };
    std::fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .map(|entry| entry.path())
        .filter(names_it)
        .collect()
}

fn anonymous_memory(processes: &[PathBuf]) -> u64 {
    let of = |process: &PathBuf| {
        let status = std::fs::read_to_string(process.join("status")).ok()?;
        let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
        line.trim_end_matches("kB").trim().parse::<u64>().ok()
    };
    processes.iter().filter_map(of).sum::<u64>() << 10
}
