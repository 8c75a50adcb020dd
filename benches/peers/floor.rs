//! The floor: a FUSE server that answers from memory, and lets the kernel cache all that it can.
//! Its time is that of the round trips and copies alone, with nothing done ahead of the reader.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::time::Duration;

use fuser::{
    Config, Errno, FileAttr, FileHandle, FileType, Filesystem, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, MountOption, OpenFlags, ReplyAttr, ReplyData, ReplyDirectoryPlus,
    ReplyEntry, ReplyOpen, Request,
};

/// Asks this program to serve a folder's files at a mount point.
pub const FLAG: &str = "--floor";

const FOREVER: Duration = Duration::from_secs(86_400);

pub fn serve(source: &Path, point: &Path) {
    let mut floor = Floor(Vec::new());
    floor.load(source);
    let mut config = Config::default();
    config.mount_options.push(MountOption::RO);
    config.n_threads = Some(std::thread::available_parallelism().unwrap().get());
    fuser::mount(floor, point, &config).unwrap();
}

/// The nodes, by their numbers less one.
struct Floor(Vec<Node>);

struct Node {
    attr: FileAttr,
    bytes: Vec<u8>,
    /// Sorted by name.
    entries: Vec<(OsString, INodeNo)>,
}

impl Floor {
    fn load(&mut self, path: &Path) -> INodeNo {
        let (status, at) = (path.metadata().unwrap(), self.0.len());
        let (ino, time) = (INodeNo(at as u64 + 1), status.modified().unwrap());
        let attr = FileAttr {
            ino,
            size: status.len(),
            blocks: status.len().div_ceil(512),
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind: if status.is_dir() { FileType::Directory } else { FileType::RegularFile },
            perm: 0o755,
            nlink: 1,
            uid: 0,
            gid: 0,
            rdev: 0,
            blksize: 4096,
            flags: 0,
        };
        let bytes = if status.is_dir() { Vec::new() } else { std::fs::read(path).unwrap() };
        self.0.push(Node { attr, bytes, entries: Vec::new() });
        if status.is_dir() {
            let mut names: Vec<_> =
                path.read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
            names.sort();
            for name in names {
                let child = self.load(&path.join(&name));
                self.0[at].entries.push((name, child));
            }
        }
        ino
    }

    fn node(&self, INodeNo(number): INodeNo) -> &Node {
        &self.0[number as usize - 1]
    }
}

impl Filesystem for Floor {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        let wanted = InitFlags::FUSE_DO_READDIRPLUS | InitFlags::FUSE_PARALLEL_DIROPS;
        config.add_capabilities(wanted).unwrap();
        Ok(())
    }

    fn lookup(&self, _: &Request, folder: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let entries = &self.node(folder).entries;
        match entries.binary_search_by(|(other, _)| other.as_os_str().cmp(name)) {
            Ok(at) => reply.entry(&FOREVER, &self.node(entries[at].1).attr, Generation(0)),
            Err(_) => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&FOREVER, &self.node(node).attr);
    }

    // After one ENOSYS, the kernel opens files and folders without asking.
    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.error(Errno::ENOSYS);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        reply.error(Errno::ENOSYS);
    }

    fn read(
        &self,
        _: &Request,
        file: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let rest = self.node(file).bytes.get(offset as usize..).unwrap_or_default();
        reply.data(&rest[..rest.len().min(len as usize)]);
    }

    fn readdirplus(
        &self,
        _: &Request,
        folder: INodeNo,
        _: FileHandle,
        position: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let entries = self.node(folder).entries.iter().zip(1..);
        for ((name, child), next) in entries.skip(position as usize) {
            if reply.add(*child, next, name, &FOREVER, &self.node(*child).attr, Generation(0)) {
                break;
            }
        }
        reply.ok();
    }
}
