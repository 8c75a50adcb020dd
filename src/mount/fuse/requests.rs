//! The kernel's requests. An image never changes, so the kernel is told to keep every answer.
//! The mount is read-only, so no request to write gets this far.

use std::ffi::OsStr;
use std::io;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::Duration;

use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus,
    ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr, Request,
};

use super::Served;
use super::lineage::Place;
use super::reader::ReadRequest;
use super::reply::{bare_attr, file_attr, send_xattr};
use crate::bytes::WIDE_READ;
use crate::error::{Result, contain_panic};
use crate::options::Options;
use crate::text::printable;
use crate::tree::{FileKind, NAME_MAX, NodeId, Tree};

const FOREVER: Duration = Duration::from_secs(1 << 31);

/// Positions 0 and 1 of a listing are `.` and `..`; a tree's cursors follow.
const DOTS: u64 = 2;

/// A number that no node has, for a listed entry whose attributes cannot be read.
const UNREADABLE: u64 = 1 << 63 | 1 << 62;

/// How many reads the kernel may have in flight ahead of its readers.
const BACKGROUND_READS: u16 = 64;

pub(super) struct Requests {
    served: Arc<Served>,
    lifetime: Duration,
    enforce_acls: bool,
    offered: InitFlags,
}

/// One line of a listing, the position of the next, and how long the kernel may keep it.
type Listed<'a> = (&'a OsStr, FileAttr, u64, Duration);

impl Requests {
    pub fn new(served: Arc<Served>, options: &Options) -> Self {
        Self {
            lifetime: served.idle.as_ref().map_or(FOREVER, |idle| idle.cache_lifetime()),
            enforce_acls: options.allow_other,
            offered: InitFlags::empty(),
            served,
        }
    }

    fn tree(&self) -> &dyn Tree {
        &self.served.image.view
    }

    /// The attributes of a node that is about to become known to the kernel.
    fn introduce(&self, folder: NodeId, name: &[u8], node: NodeId) -> Result<FileAttr> {
        let attributes = self.tree().attributes(node)?;
        if attributes.kind == FileKind::Directory
            && self.served.image.view.is_spelled_as_stored(folder, name)?
        {
            self.served.lineage.claim_folder(node, folder, name)?;
        }
        Ok(file_attr(node, &attributes))
    }

    /// Gives `add` the entries of `folder` from `position`, until it says that it is full.
    fn list(
        &self,
        folder: NodeId,
        position: u64,
        mut add: impl FnMut(Listed) -> bool,
    ) -> Result<(), Errno> {
        let Served { lineage, pusher, .. } = &*self.served;
        let mut opens_folder = position == 0;
        if !opens_folder {
            pusher.note_listing_goes_on();
        }
        let parent = lineage.parent(folder).unwrap_or(folder);
        for (name, node, next) in [(".", folder, 1), ("..", parent, 2)] {
            let attr = bare_attr(node, FileKind::Directory);
            if position < next && add((name.as_ref(), attr, next, Duration::ZERO)) {
                return Ok(());
            }
        }
        let first = position.saturating_sub(DOTS);
        let mut cursor = first;
        let outcome = self.served.attempt(folder, || {
            self.tree().list(folder, first, &mut |entry| {
                // Kept for no time, an unreadable entry is looked up when used, and fails then.
                let (attr, lifetime) =
                    match contain_panic(|| self.introduce(folder, entry.name, entry.node)) {
                        Ok(attr) => (attr, self.lifetime),
                        Err(_) => (bare_attr(entry.node | UNREADABLE, entry.kind), Duration::ZERO),
                    };
                if add((OsStr::from_bytes(entry.name), attr, entry.next + DOTS, lifetime)) {
                    return ControlFlow::Break(());
                }
                let has_data = attr.kind == FileType::RegularFile && attr.size > 0;
                let turn = has_data.then(|| {
                    pusher.note_listed(entry.node, attr.size, std::mem::take(&mut opens_folder))
                });
                lineage.note_place(entry.node, Place { folder, cursor, turn });
                cursor = entry.next;
                ControlFlow::Continue(())
            })
        });
        // The entries before the damage are shown, and the next request meets it again.
        if cursor == first { outcome } else { Ok(()) }
    }

    /// ENOSYS makes the kernel stop asking, which only a mount that must notice use cannot afford.
    fn open_handle(&self, optional: InitFlags, flags: FopenFlags, reply: ReplyOpen) {
        match &self.served.idle {
            Some(idle) => idle.count_handles(1),
            None if self.offered.contains(optional) => return reply.error(Errno::ENOSYS),
            None => {}
        }
        reply.opened(FileHandle(0), flags | FopenFlags::FOPEN_KEEP_CACHE);
    }

    fn release_handle(&self, reply: ReplyEmpty) {
        if let Some(idle) = &self.served.idle {
            idle.count_handles(-1);
        }
        reply.ok();
    }
}

impl Filesystem for Requests {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let mut wanted = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_ASYNC_DIO
            | InitFlags::FUSE_CACHE_SYMLINKS;
        wanted.set(InitFlags::FUSE_POSIX_ACL, self.enforce_acls);
        self.offered = config.capabilities();
        // Each of these can fail only for what the kernel does not offer, or a value of 0.
        let _ = config.add_capabilities(wanted & self.offered);
        let _ = config.set_max_background(BACKGROUND_READS);
        // This bounds reads too.
        let _ = config.set_max_write(WIDE_READ as u32);
        Ok(())
    }

    fn lookup(&self, _: &Request, INodeNo(folder): INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = name.as_bytes();
        let found = self.served.attempt(folder, || self.tree().lookup(folder, name));
        let attr = found.and_then(|found| match found {
            None if name.len() > NAME_MAX => Err(Errno::ENAMETOOLONG),
            // Number 0 lets the kernel remember that the name is absent.
            None => Ok(bare_attr(0, FileKind::File)),
            Some(node) => {
                if self.served.lineage.place(node).is_none() {
                    self.served.lineage.note_place(node, Place { folder, cursor: 0, turn: None });
                }
                contain_panic(|| self.introduce(folder, name, node)).map_err(|error| {
                    self.served.report(node, folder, &error.context(printable(name)))
                })
            }
        });
        match attr {
            Ok(attr) => reply.entry(&self.lifetime, &attr, Generation(0)),
            Err(errno) => reply.error(errno),
        }
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.served.attempt(node.0, || self.tree().attributes(node.0)) {
            Ok(attributes) => reply.attr(&self.lifetime, &file_attr(node.0, &attributes)),
            Err(errno) => reply.error(errno),
        }
    }

    fn readlink(&self, _: &Request, INodeNo(link): INodeNo, reply: ReplyData) {
        match self.served.attempt(link, || self.tree().link_target(link)) {
            Ok(target) => reply.data(&target),
            Err(errno) => reply.error(errno),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.open_handle(InitFlags::FUSE_NO_OPEN_SUPPORT, FopenFlags::empty(), reply);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.open_handle(InitFlags::FUSE_NO_OPENDIR_SUPPORT, FopenFlags::FOPEN_CACHE_DIR, reply);
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.release_handle(reply);
    }

    fn releasedir(&self, _: &Request, _: INodeNo, _: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        self.release_handle(reply);
    }

    fn read(
        &self,
        _: &Request,
        INodeNo(file): INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.served.read(ReadRequest { file, offset, len: len.into(), reply });
    }

    fn lseek(
        &self,
        _: &Request,
        INodeNo(file): INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let found = self.served.attempt(file, || {
            let bytes = self.served.open(file)?;
            let offset = u64::try_from(offset).ok().filter(|offset| *offset < bytes.len());
            Ok(offset.and_then(|offset| match whence {
                libc::SEEK_DATA => bytes.next_data(offset),
                _ => Some(bytes.next_hole(offset)),
            }))
        });
        match found.and_then(|found| found.ok_or(Errno::ENXIO)) {
            Ok(offset) => reply.offset(offset as i64),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdir(
        &self,
        _: &Request,
        dir: INodeNo,
        _: FileHandle,
        at: u64,
        mut reply: ReplyDirectory,
    ) {
        match self
            .list(dir.0, at, |(name, attr, next, _)| reply.add(attr.ino, next, attr.kind, name))
        {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdirplus(
        &self,
        _: &Request,
        INodeNo(folder): INodeNo,
        _: FileHandle,
        position: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let add = |(name, attr, next, lifetime): Listed| {
            reply.add(attr.ino, next, name, &lifetime, &attr, Generation(0))
        };
        match self.list(folder, position, add) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn getxattr(&self, _: &Request, node: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let xattrs = self.served.attempt(node.0, || self.tree().xattrs(node.0));
        let value = xattrs.and_then(|xattrs| {
            let found = xattrs.into_iter().find(|xattr| xattr.name == name.as_bytes());
            found.map(|xattr| xattr.value).ok_or(Errno::ENODATA)
        });
        send_xattr(reply, room, value);
    }

    fn listxattr(&self, request: &Request, INodeNo(node): INodeNo, room: u32, reply: ReplyXattr) {
        let names = self.served.attempt(node, || self.tree().xattrs(node)).map(|xattrs| {
            let names = xattrs.into_iter().map(|xattr| xattr.name);
            // The kernel lets only root read these.
            let visible =
                names.filter(|name| request.uid() == Some(0) || !name.starts_with(b"trusted."));
            visible.flat_map(|name| name.into_iter().chain([0])).collect()
        });
        send_xattr(reply, room, names);
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        const BLOCK: u32 = 2048;
        let blocks = self.served.image.stored_size().div_ceil(BLOCK.into());
        let nodes = self.tree().node_count().unwrap_or(0);
        reply.statfs(blocks, 0, 0, nodes, 0, BLOCK, NAME_MAX as u32, BLOCK);
    }
}
