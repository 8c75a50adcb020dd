//! One timed run of zimg or of a peer, on a fresh mount.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::contender::{Contender, Manner};
use crate::images::{Format, Image};
use crate::namespace::{self, Point};
use crate::process::{Account, Servers, output, wait_until};
use crate::storage::Storage;
use crate::work::{self, Work};
use crate::{aaru, check};

/// A peer is stopped after this long.
const PEER_LIMIT: Duration = Duration::from_secs(30);
const ZIMG_LIMIT: Duration = Duration::from_secs(120);

#[derive(Clone, Copy)]
pub struct Task {
    pub image: Image,
    pub work: Work,
    pub storage: Storage,
    /// Whether the clock starts with the mount command.
    pub from_mount: bool,
}

#[derive(Clone, Copy)]
pub struct Trial {
    pub contender: Contender,
    pub account: Account,
    pub task: Task,
}

pub struct Sample {
    pub time: Duration,
    /// The most anonymous memory that the mount's processes were seen to hold.
    pub memory: u64,
}

impl Trial {
    pub fn limit(self) -> Duration {
        if self.contender.is_zimg() { ZIMG_LIMIT } else { PEER_LIMIT }
    }

    /// With `check`, compares the bytes with the source once the clock has stopped. `None` if the
    /// contender was stopped at its limit.
    pub fn run(self, check: bool) -> Option<Sample> {
        let Task { image, work, storage, from_mount } = self.task;
        let is_floor = self.contender == Contender::Floor;
        let (path, _storage) =
            if is_floor { (image.1.path(), None) } else { storage.provide(&image.path()) };
        if self.contender == Contender::OneThread {
            return Some(Sample { time: aaru::decode(&path), memory: 0 });
        }
        let mut point = Point::new("mnt", self.account);
        let subject = self.subject(&point.path);
        let (manner, mut command) = self.command(path, &point.path);

        let start = Instant::now();
        let deadline = start + self.limit();
        match manner {
            Manner::Serves => point.serve(&mut command),
            _ => wait_until(&mut command.spawn().unwrap(), deadline, || ())?,
        }
        if work == Work::Mount {
            output(self.account.command("test").arg("-e").arg(&subject));
        }
        let mut time = start.elapsed();

        let servers = Servers::of(&point.path);
        let mut memory = servers.anonymous_memory();
        let mut watch = || memory = memory.max(servers.anonymous_memory());
        if matches!(manner, Manner::Prepares | Manner::Serves) && work != Work::Mount {
            let working = self.work(&subject, deadline, &mut watch)?;
            // The floor's start is its loading of the source.
            time = if from_mount && !is_floor { time + working } else { working };
            watch();
        }
        if check && manner != Manner::Reads && work != Work::Mount {
            check::compare(self.account, image, &subject);
        }
        Some(Sample { time, memory })
    }

    fn subject(self, point: &Path) -> PathBuf {
        match self.contender {
            Contender::Wfuse => point.join("iso/disc.iso"),
            Contender::Floor => point.join(self.task.image.1.subject()),
            _ => point.join(self.task.image.subject()),
        }
    }

    fn command(self, mut image: PathBuf, point: &Path) -> (Manner, Command) {
        if self.task.image.0 == Format::ErofsInIso {
            image.push("inner");
        }
        let launch = self.contender.launch(self.task.work);
        let mut command = self.account.command(launch.words[0]);
        command.args(&launch.words[1..]).args([&image, point]).env("SUBJECT", self.subject(point));
        command.stdout(Stdio::null()).stderr(File::create(namespace::log()).unwrap());
        (launch.manner, command)
    }

    fn work(
        self,
        subject: &Path,
        deadline: Instant,
        watch: impl FnMut() + Send,
    ) -> Option<Duration> {
        let scratch = Point::new("scratch", self.account);
        let mut worker = self.account.command("bench");
        worker.args([work::FLAG, self.task.work.name()]).args([subject, &scratch.path]);
        let mut worker = worker.stdout(Stdio::piped()).spawn().unwrap();
        let in_time = wait_until(&mut worker, deadline, watch);
        let seconds = String::from_utf8(worker.wait_with_output().unwrap().stdout).unwrap();
        in_time.map(|()| Duration::from_secs_f64(seconds.trim().parse().unwrap()))
    }
}
