//! A tree's answers in the kernel's terms.

use fuser::{Errno, FileAttr, FileType, INodeNo, ReplyXattr};

use crate::tree::{Attributes, FileKind, NodeId, Timestamp};

/// The read size that `stat` suggests to programs.
const IO_SIZE: u32 = 128 << 10;

pub(super) fn file_attr(node: NodeId, attributes: &Attributes) -> FileAttr {
    let (major, minor) = attributes.device;
    let is_file = attributes.kind == FileKind::File;
    FileAttr {
        ino: INodeNo(node),
        size: attributes.size,
        blocks: attributes.stored.div_ceil(512),
        atime: attributes.accessed.into(),
        mtime: attributes.modified.into(),
        ctime: attributes.changed.into(),
        crtime: attributes.changed.into(),
        kind: file_type(attributes.kind),
        perm: attributes.permissions,
        nlink: attributes.links,
        uid: attributes.uid,
        gid: attributes.gid,
        rdev: (minor & 0xFF) | (major & 0xFFF) << 8 | (minor & !0xFF) << 12,
        blksize: if is_file { IO_SIZE } else { 4096 },
        flags: 0,
    }
}

/// For an entry of which only the number and the kind matter.
pub(super) fn bare_attr(node: NodeId, kind: FileKind) -> FileAttr {
    file_attr(node, &Attributes::new(kind, 0, Timestamp::default()))
}

fn file_type(kind: FileKind) -> FileType {
    match kind {
        FileKind::File => FileType::RegularFile,
        FileKind::Directory => FileType::Directory,
        FileKind::Symlink => FileType::Symlink,
        FileKind::CharDevice => FileType::CharDevice,
        FileKind::BlockDevice => FileType::BlockDevice,
        FileKind::Fifo => FileType::NamedPipe,
        FileKind::Socket => FileType::Socket,
    }
}

/// A `room` of 0 asks only for the length.
pub(super) fn send_xattr(reply: ReplyXattr, room: u32, data: Result<Vec<u8>, Errno>) {
    match data {
        Ok(data) if room == 0 => reply.size(data.len().try_into().unwrap_or(u32::MAX)),
        Ok(data) if data.len() > room as usize => reply.error(Errno::ERANGE),
        Ok(data) => reply.data(&data),
        Err(errno) => reply.error(errno),
    }
}
