//! Starting programs, limiting their time and watching their memory.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

#[derive(Clone, Copy, PartialEq)]
pub enum Account {
    User,
    Root,
}

impl Account {
    pub fn id(self) -> u32 {
        match self {
            Self::User => 65534,
            Self::Root => 0,
        }
    }

    /// In a process group of its own, so that [`wait_until`] can stop all of it.
    pub fn command(self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.uid(self.id()).gid(self.id()).process_group(0);
        command.current_dir("/").stdin(Stdio::null());
        command
    }
}

/// The output of `command`, which must succeed.
pub fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// Calls `watch` now and then until `child` succeeds. `None` if it was stopped at `deadline`.
pub fn wait_until(
    child: &mut Child,
    deadline: Instant,
    mut watch: impl FnMut() + Send,
) -> Option<()> {
    let (group, (running, ended)) = (Pid::from_child(child), channel::<()>());
    std::thread::scope(|scope| {
        let watcher = scope.spawn(move || {
            while ended.recv_timeout(Duration::from_millis(50)) == Err(RecvTimeoutError::Timeout) {
                watch();
                if Instant::now() >= deadline {
                    return kill_process_group(group, Signal::KILL).is_ok();
                }
            }
            false
        });
        let status = child.wait().unwrap();
        drop(running);
        let was_stopped = watcher.join().unwrap();
        (!was_stopped).then(|| assert!(status.success(), "{status}"))
    })
}

/// The processes that have a certain path among their arguments, as their `/proc` folders.
pub struct Servers(Vec<PathBuf>);

impl Servers {
    pub fn of(point: &Path) -> Self {
        let names_it = |process: &PathBuf| {
            let arguments = std::fs::read(process.join("cmdline")).unwrap_or_default();
            arguments
                .split(|byte| *byte == 0)
                .any(|argument| argument == point.as_os_str().as_encoded_bytes())
        };
        let processes = std::fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
        Self(processes.filter(names_it).collect())
    }

    pub fn anonymous_memory(&self) -> u64 {
        let of = |process: &PathBuf| {
            let status = std::fs::read_to_string(process.join("status")).ok()?;
            let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
            line.trim_end_matches("kB").trim().parse::<u64>().ok()
        };
        self.0.iter().filter_map(of).sum::<u64>() << 10
    }
}

/// Waits for `condition`, for ten seconds at most. Returns whether it came true.
pub fn soon(mut condition: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + Duration::from_secs(10);
    while !condition() {
        if Instant::now() >= deadline {
            return false;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    true
}
