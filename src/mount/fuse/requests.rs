//! The kernel's requests. An image never changes, so the kernel is told to keep every answer; those
//! about a folder of images, it keeps for a second.
//! The mount is read-only, so no request to write gets this far.

use std::ffi::OsStr;
use std::io;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::Duration;

use fuser::{
    AccessFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, InitFlags, KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyXattr,
    Request,
};

use super::lineage::Place;
use super::push::Pusher;
use super::reader::{ReadRequest, Reader};
use super::reply::{bare_attr, file_attr, send_xattr};
use super::served::Served;
use super::xattrs::XattrFilter;
use crate::bytes::WIDE_READ;
use crate::error::{Result, contain_panic};
use crate::host::namespace::UserNamespace;
use crate::options::{Options, ViewKind};
use crate::text::printable;
use crate::tree::{FileKind, NAME_MAX, NodeId, Tree};

const FOREVER: Duration = Duration::from_secs(1 << 31);

const WHILE_FRESH: Duration = Duration::from_secs(1);

/// Positions 0 and 1 of a listing are `.` and `..`; a tree's cursors follow.
const DOTS: u64 = 2;

/// A number that no node has, for a listed entry whose attributes cannot be read.
const UNREADABLE: u64 = 1 << 63 | 1 << 62;

/// How many reads the kernel may have in flight ahead of its readers.
const BACKGROUND_READS: u16 = 64;

pub(super) struct Requests {
    served: Arc<Served>,
    reader: Reader,
    pusher: Arc<Pusher>,
    lifetime: Duration,
    /// Part of each file handle. A folder's numbers mean something else in its next mount.
    generation: Generation,
    /// The kernel lets everyone in, so it may answer nobody by itself.
    checks_users: bool,
    xattrs: XattrFilter,
    /// A folder's files have only their ACLs, which matter only to other users.
    has_xattrs: bool,
    offered: InitFlags,
}

/// One line of a listing, the position of the next, and how long the kernel may keep it.
type Listed<'a> = (&'a OsStr, FileAttr, u64, Duration);

impl Requests {
    pub fn new(
        served: Arc<Served>,
        reader: Reader,
        pusher: Arc<Pusher>,
        options: &Options,
        namespace: Option<UserNamespace>,
    ) -> Self {
        let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u32;
        let (usual, generation) =
            if served.image.view.can_change() { (WHILE_FRESH, now) } else { (FOREVER, 0) };
        let lifetime = served.idle.as_ref().map_or(usual, |idle| idle.cache_lifetime());
        Self {
            lifetime: if options.allow_root { Duration::ZERO } else { lifetime },
            generation: Generation(generation.into()),
            checks_users: options.allow_root,
            reader,
            pusher,
            xattrs: XattrFilter { namespace, enforces_acls: options.allow_other },
            has_xattrs: !served.image.view.can_change()
                || options.allow_other
                || options.view == ViewKind::Contents,
            offered: InitFlags::empty(),
            served,
        }
    }

    fn tree(&self) -> &dyn Tree {
        &self.served.image.view
    }

    /// Runs `answer`, on a thread of its own if it must wait for the size of `node`.
    fn once_measured(&self, node: NodeId, answer: impl FnOnce(&Served) + Send + 'static) {
        if !contain_panic(|| Ok(self.tree().is_pending(node))).unwrap_or(false) {
            return answer(&self.served);
        }
        // If there is no thread, the reply is dropped, which is EIO.
        let served = self.served.clone();
        let _ = std::thread::Builder::new().name("measure".into()).spawn(move || answer(&served));
    }

    /// Answers for a file handle whose node the kernel has forgotten, or with `of_parent`, for the
    /// folder above it. The number comes from outside, so a bad one is no fault of the image.
    fn recall(&self, node: NodeId, of_parent: bool, reply: ReplyEntry) {
        let (lifetime, generation) = (self.lifetime, self.generation);
        self.once_measured(node, move |Served { image, lineage, .. }| {
            let found = contain_panic(|| {
                let node =
                    if of_parent { lineage.seek_parent(&image.view, node) } else { Some(node) };
                node.map(|node| Ok(file_attr(node, &image.view.attributes(node)?))).transpose()
            });
            match found {
                Ok(Some(attr)) => reply.entry(&lifetime, &attr, generation),
                _ => reply.error(Errno::ESTALE),
            }
        });
    }

    /// Gives `add` the entries of `folder` from `position`, until it says that it is full.
    fn list(
        &self,
        folder: NodeId,
        position: u64,
        mut add: impl FnMut(Listed) -> bool,
    ) -> Result<(), Errno> {
        let (lineage, pusher) = (&self.served.lineage, &self.pusher);
        if position > 0 {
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
                // Kept for no time, an entry is looked up when it is used, and waits or fails then.
                let introduce = || match self.tree().is_pending(entry.node) {
                    true => Ok((bare_attr(entry.node, entry.kind), Duration::ZERO)),
                    false => Ok((
                        introduce(&self.served, folder, entry.name, entry.node)?,
                        self.lifetime,
                    )),
                };
                let (attr, lifetime) = match contain_panic(introduce) {
                    Ok(introduced) => introduced,
                    Err(_) => (bare_attr(entry.node | UNREADABLE, entry.kind), Duration::ZERO),
                };
                if add((OsStr::from_bytes(entry.name), attr, entry.next + DOTS, lifetime)) {
                    return ControlFlow::Break(());
                }
                // An image in a folder is opened at its first read, and not at its neighbour's.
                let has_data = attr.kind == FileType::RegularFile && attr.size > 0;
                let turn = (has_data && !self.tree().can_change())
                    .then(|| pusher.note_listed(folder, entry.node, attr.size));
                lineage.note_place(entry.node, Place { folder, cursor, turn });
                cursor = entry.next;
                ControlFlow::Continue(())
            })
        });
        // The entries before the damage are shown, and the next request meets it again.
        if cursor == first { outcome } else { Ok(()) }
    }

    /// ENOSYS makes the kernel stop asking and keep what it reads, which a mount that must notice use cannot afford.
    fn open_handle(&self, optional: Option<InitFlags>, flags: FopenFlags, reply: ReplyOpen) {
        match &self.served.idle {
            Some(idle) => idle.count_handles(1),
            None if self.checks_users => {}
            None if optional.is_some_and(|flag| self.offered.contains(flag)) => {
                return reply.error(Errno::ENOSYS);
            }
            None => {}
        }
        reply.opened(FileHandle(0), flags);
    }

    fn release_handle(&self, reply: ReplyEmpty) {
        if let Some(idle) = &self.served.idle {
            idle.count_handles(-1);
        }
        reply.ok();
    }
}

/// The attributes of a node that is about to become known to the kernel.
fn introduce(served: &Served, folder: NodeId, name: &[u8], node: NodeId) -> Result<FileAttr> {
    let view = &served.image.view;
    let attributes = view.attributes(node)?;
    if attributes.kind == FileKind::Directory && view.is_spelled_as_stored(folder, name)? {
        served.lineage.claim_folder(node, folder, name)?;
    }
    Ok(file_attr(node, &attributes))
}

impl Filesystem for Requests {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let mut wanted = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_ASYNC_DIO
            | InitFlags::FUSE_EXPORT_SUPPORT
            | InitFlags::FUSE_CACHE_SYMLINKS;
        wanted.set(InitFlags::FUSE_POSIX_ACL, self.xattrs.enforces_acls);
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
        if let b"." | b".." = name {
            return self.recall(folder, name == b"..", reply);
        }
        let (name, lifetime, generation) = (name.to_vec(), self.lifetime, self.generation);
        let node = match self.served.attempt(folder, || self.tree().lookup(folder, &name)) {
            Ok(Some(node)) => node,
            Ok(None) if name.len() > NAME_MAX => return reply.error(Errno::ENAMETOOLONG),
            // Number 0 lets the kernel remember that the name is absent.
            Ok(None) => {
                return reply.entry(&lifetime, &bare_attr(0, FileKind::File), Generation(0));
            }
            Err(errno) => return reply.error(errno),
        };
        if self.served.lineage.place(node).is_none() {
            self.served.lineage.note_place(node, Place { folder, cursor: 0, turn: None });
        }
        self.once_measured(node, move |served| {
            match contain_panic(|| introduce(served, folder, &name, node)) {
                Ok(attr) => reply.entry(&lifetime, &attr, generation),
                Err(error) => {
                    reply.error(served.report(node, folder, &error.context(printable(name))))
                }
            }
        });
    }

    fn getattr(
        &self,
        _: &Request,
        INodeNo(node): INodeNo,
        _: Option<FileHandle>,
        reply: ReplyAttr,
    ) {
        let lifetime = self.lifetime;
        self.once_measured(node, move |served| {
            match served.attempt(node, || served.image.view.attributes(node)) {
                Ok(attributes) => reply.attr(&lifetime, &file_attr(node, &attributes)),
                Err(errno) => reply.error(errno),
            }
        });
    }

    /// Asked only where modes bind nobody. Even there, the kernel runs no file without an `x` bit.
    fn access(&self, _: &Request, INodeNo(node): INodeNo, mask: AccessFlags, reply: ReplyEmpty) {
        if !mask.contains(AccessFlags::X_OK) {
            return reply.ok();
        }
        self.once_measured(node, move |served| {
            match served.attempt(node, || served.image.view.attributes(node)) {
                Ok(it) if it.kind == FileKind::Directory || it.permissions & 0o111 != 0 => {
                    reply.ok()
                }
                Ok(_) => reply.error(Errno::EACCES),
                Err(errno) => reply.error(errno),
            }
        });
    }

    fn readlink(&self, _: &Request, INodeNo(link): INodeNo, reply: ReplyData) {
        match self.served.attempt(link, || self.tree().link_target(link)) {
            Ok(target) => reply.data(&target),
            Err(errno) => reply.error(errno),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.open_handle(
            Some(InitFlags::FUSE_NO_OPEN_SUPPORT),
            FopenFlags::FOPEN_KEEP_CACHE,
            reply,
        );
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let keep = FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_CACHE_DIR;
        match self.tree().can_change() {
            true => self.open_handle(None, FopenFlags::empty(), reply),
            false => self.open_handle(Some(InitFlags::FUSE_NO_OPENDIR_SUPPORT), keep, reply),
        }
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
        flags: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.reader.read(
            &self.served,
            &self.pusher,
            ReadRequest {
                file,
                offset,
                len: len.into(),
                is_direct: flags.0 & libc::O_DIRECT != 0,
                reply,
            },
        );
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
        // `cp` asks three times of each compressed file. After this, the kernel says that all is data.
        if !self.tree().may_have_holes() {
            return reply.error(Errno::ENOSYS);
        }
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
            reply.add(attr.ino, next, name, &lifetime, &attr, self.generation)
        };
        match self.list(folder, position, add) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    fn getxattr(&self, _: &Request, node: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        if !self.has_xattrs {
            // The kernel then stops asking.
            return reply.error(Errno::ENOSYS);
        }
        let xattrs = self.served.attempt(node.0, || self.tree().xattrs(node.0));
        let value = xattrs.and_then(|xattrs| {
            // The kernel has seen to it that the caller may ask.
            let found =
                self.xattrs.apply(xattrs, Some(0)).find(|xattr| xattr.name == name.as_bytes());
            found.map(|xattr| xattr.value).ok_or(Errno::ENODATA)
        });
        send_xattr(reply, room, value);
    }

    fn listxattr(&self, request: &Request, INodeNo(node): INodeNo, room: u32, reply: ReplyXattr) {
        if !self.has_xattrs {
            return send_xattr(reply, room, Ok(Vec::new()));
        }
        let names = self.served.attempt(node, || self.tree().xattrs(node)).map(|xattrs| {
            let visible = self.xattrs.apply(xattrs, request.uid());
            visible.flat_map(|xattr| xattr.name.into_iter().chain([0])).collect()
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
