//! Real mounts.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{ZIMG, run, run_failing, scratch, shell, wait_until, zimg};

/// An image that is mounted until this is dropped.
pub struct Mount {
    folder: TempDir,
    point: PathBuf,
    supervisor: Child,
}

impl Mount {
    /// `options` is what `-o` takes.
    #[track_caller]
    pub fn new(image: impl AsRef<Path>, options: &str) -> Self {
        let folder = scratch();
        let point = folder.path().join("mnt");
        std::fs::create_dir(&point).unwrap();
        let ready = std::os::unix::net::UnixDatagram::bind(folder.path().join("ready")).unwrap();
        ready.set_nonblocking(true).unwrap();
        // zimg leaves ignored what the test runner was started with ignored.
        let mut command = Command::new("env");
        command.args(["--default-signal", ZIMG]);
        command.args(["mount", "--foreground", "-o", options]).arg(image.as_ref()).arg(&point);
        command.env("ZIMG_LOG", "debug").env("NOTIFY_SOCKET", folder.path().join("ready"));
        command.stderr(File::create(folder.path().join("log")).unwrap());
        let mut mount = Self { folder, point, supervisor: command.spawn().unwrap() };
        wait_until("the mount is ready", || {
            assert!(mount.supervisor.try_wait().unwrap().is_none(), "no mount: {}", mount.log());
            ready.recv(&mut [0; 16]).is_ok()
        });
        mount
    }

    pub fn path(&self) -> &Path {
        &self.point
    }

    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.point.join(path)
    }

    /// What has been logged so far. A line can come a little after the error that it explains.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    #[track_caller]
    pub fn expect_log(&self, wanted: &str) {
        wait_until(&format!("the log says {wanted:?}"), || self.log().contains(wanted));
    }

    pub fn supervisor(&self) -> Pid {
        Pid::from_child(&self.supervisor)
    }

    pub fn server(&self) -> Pid {
        let id = self.supervisor.id();
        let children = std::fs::read_dir("/proc").unwrap().flatten().filter_map(|process| {
            let status = std::fs::read_to_string(process.path().join("status")).ok()?;
            let is_server = status.contains(&format!("PPid:\t{id}\n")) && status.contains("zimg\n");
            is_server.then(|| Pid::from_raw(process.file_name().to_str()?.parse().ok()?))?
        });
        children.min_by_key(|child| child.as_raw_nonzero()).expect("no server")
    }

    /// A line of the server's `/proc/PID/status`, without its name.
    pub fn server_status(&self, field: &str) -> String {
        let status = format!("/proc/{}/status", self.server().as_raw_nonzero());
        let status = std::fs::read_to_string(status).unwrap();
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap().trim().into()
    }

    /// What the server's descriptors lead to.
    pub fn server_files(&self) -> Vec<PathBuf> {
        let folder = format!("/proc/{}/fd", self.server().as_raw_nonzero());
        std::fs::read_dir(folder)
            .unwrap()
            .filter_map(|fd| fd.ok()?.path().read_link().ok())
            .collect()
    }

    /// An idle mount uses no processor: none of its threads so much as wakes.
    pub fn wait_until_idle(&self) {
        let processes = [self.server(), self.supervisor()].map(|id| id.as_raw_nonzero());
        let script = format!("cat {{{},{}}}/task/*/schedstat", processes[0], processes[1]);
        wait_until("the daemon rests", || {
            let before = shell("/proc", &script);
            std::thread::sleep(std::time::Duration::from_millis(200));
            before == shell("/proc", &script)
        });
    }

    /// How many bytes the server has read so far: those of the image, and the kernel's requests.
    pub fn bytes_read(&self) -> u64 {
        let counters =
            std::fs::read_to_string(format!("/proc/{}/io", self.server().as_raw_nonzero()));
        counters.unwrap().split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    /// The server's anonymous memory, in bytes.
    pub fn server_memory(&self) -> u64 {
        self.server_status("RssAnon").trim_end_matches(" kB").parse::<u64>().unwrap() << 10
    }

    /// The most anonymous memory that the server can have had, in bytes.
    pub fn server_peak(&self) -> u64 {
        let bytes =
            |field| self.server_status(field).trim_end_matches(" kB").parse::<u64>().unwrap() << 10;
        bytes("VmHWM") - bytes("RssFile")
    }

    /// Waits for the daemon to leave, and checks that it has left no mount.
    #[track_caller]
    pub fn wait_for_exit(&mut self) -> ExitStatus {
        wait_until("the daemon has left", || self.supervisor.try_wait().unwrap().is_some());
        assert!(!is_mount_point(&self.point), "a mount is left: {}", self.log());
        self.supervisor.wait().unwrap()
    }

    /// Unmounts, and returns the totals that the server then logs.
    #[track_caller]
    pub fn unmount(mut self) -> Totals {
        // A test beside this one may be between fork and exec, with a copy of a descriptor.
        wait_until("the mount is not busy", || {
            zimg().arg("umount").arg(&self.point).output().unwrap().status.success()
        });
        assert!(self.wait_for_exit().success(), "{}", self.log());
        Totals(self.log())
    }
}

impl AsRef<Path> for Mount {
    fn as_ref(&self) -> &Path {
        &self.point
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if self.supervisor.try_wait().unwrap().is_none() {
            let _ = kill_process(self.supervisor(), Signal::TERM);
            let _ = self.supervisor.wait();
        }
        let _ = rustix::mount::unmount(&self.point, rustix::mount::UnmountFlags::DETACH);
    }
}

/// The counters of a mount that has ended.
pub struct Totals(String);

impl Totals {
    /// `name` is `decoded`, `decoded_ahead`, `unpacked` or `pushed`, in bytes, or `reads` or `lock_waits`.
    #[track_caller]
    pub fn of(&self, name: &str) -> u64 {
        let value = |word: &str| word.strip_prefix(name)?.strip_prefix('=')?.parse().ok();
        self.0.split_whitespace().find_map(value).expect("no such total")
    }
}

/// True of a dead mount too.
pub fn is_mount_point(path: &Path) -> bool {
    let parent = path.parent().unwrap().metadata().unwrap();
    !path.metadata().is_ok_and(|own| own.dev() == parent.dev())
}

/// The one line with which mounting `image` is refused.
#[track_caller]
pub fn refusal(image: impl AsRef<Path>, options: &str) -> String {
    let point = scratch();
    let mut command = zimg();
    command.args(["mount", "-o", options]).arg(image.as_ref()).arg(point.path());
    let complaint =
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run_failing(&mut command, 32)));
    if is_mount_point(point.path()) {
        run(zimg().arg("umount").arg(point.path()));
        panic!("{} was mounted", image.as_ref().display());
    }
    let complaint = complaint.unwrap();
    assert_eq!(complaint.lines().count(), 1, "{complaint}");
    complaint
}
