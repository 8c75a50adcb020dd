//! The benchmark's own mounts, in a tmpfs that ends with it.

use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use crate::process::{Account, Servers, output, soon};
use crate::store;

/// `scripts/bench` puts its `bin` first in PATH.
fn folder() -> PathBuf {
    store::folder().join("run")
}

/// Makes the namespace look as a usual system does to an ordinary user, and puts the programs where
/// that user can run them.
pub fn prepare(zimg: &Path, baseline: Option<&Path>) {
    std::fs::create_dir_all(folder()).unwrap();
    let script = "mount -t tmpfs -o mode=755 tmpfs . && cd \"$PWD\" && mkdir bin
        mknod -m 666 fuse c 10 229 && mount --bind fuse /dev/fuse
        mountpoint -q /sys/fs/fuse/connections || mount -t fusectl none /sys/fs/fuse/connections";
    output(Command::new("sh").args(["-ec", script]).current_dir(folder()));
    let bench = std::env::current_exe().unwrap();
    for (name, program) in [("zimg", Some(zimg)), ("baseline", baseline), ("bench", Some(&bench))] {
        if let Some(program) = program {
            output(Command::new("install").arg(program).arg(folder().join("bin").join(name)));
        }
    }
}

/// Holds what the last contender wrote to its standard error.
pub fn log() -> PathBuf {
    folder().join("log")
}

/// An empty folder, to mount on or to unpack into. Dropping it undoes either.
pub struct Point {
    pub path: PathBuf,
    server: Option<Child>,
}

impl Point {
    pub fn new(name: &str, owner: Account) -> Self {
        let path = folder().join(name);
        std::fs::create_dir(&path).unwrap();
        std::os::unix::fs::chown(&path, Some(owner.id()), Some(owner.id())).unwrap();
        Self { path, server: None }
    }

    /// Starts a server that stays in the foreground, and waits for its mount.
    pub fn serve(&mut self, command: &mut Command) {
        self.server = Some(command.spawn().unwrap());
        assert!(soon(|| !self.mounts().is_empty()), "{command:?} mounted nothing");
    }

    fn mounts(&self) -> Vec<String> {
        let table = std::fs::read_to_string("/proc/self/mounts").unwrap();
        let points = table.lines().filter_map(|line| line.split(' ').nth(1));
        points.filter(|point| Path::new(point).starts_with(&self.path)).map(Into::into).collect()
    }
}

impl Drop for Point {
    fn drop(&mut self) {
        let servers = Servers::of(&self.path);
        for point in self.mounts() {
            output(Command::new("umount").args(["--lazy", &point]));
        }
        if !soon(|| servers.anonymous_memory() == 0) {
            eprintln!("A server has outlived its mount, and may disturb the next timing");
        }
        if let Some(server) = &mut self.server {
            soon(|| server.try_wait().unwrap().is_some());
        }
        std::fs::remove_dir_all(&self.path).unwrap();
    }
}
