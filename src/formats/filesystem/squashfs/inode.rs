//! Inodes. Each kind has a basic form, and an extended one with wider fields and xattrs.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::metadata::{BLOCK_LEN, Position, Reader};
use crate::error::{Result, corrupt};
use crate::tree::{Attributes, FileKind, LINK_BYTES, NodeId, Timestamp, split_device};

/// In the order of their type numbers, from 1. The extended forms follow in the same order.
const KINDS: [FileKind; 7] = [
    FileKind::Directory,
    FileKind::File,
    FileKind::Symlink,
    FileKind::BlockDevice,
    FileKind::CharDevice,
    FileKind::Fifo,
    FileKind::Socket,
];

/// Stands for no fragment, and for no xattrs.
const NONE: u32 = u32::MAX;

pub(super) fn kind_of(type_number: u16) -> Option<FileKind> {
    (1..=14).contains(&type_number).then(|| KINDS[usize::from(type_number - 1) % KINDS.len()])
}

/// The node whose inode is at `offset` of the block so many bytes into the inodes' area.
pub(super) fn node_at(block: u32, offset: u16) -> Result<NodeId> {
    if usize::from(offset) >= BLOCK_LEN {
        return Err(corrupt!("no inode can be at byte {offset} of a metadata block"));
    }
    Ok(u64::from(block) * BLOCK_LEN as u64 + u64::from(offset))
}

pub(super) fn position_of(node: NodeId, area: u64) -> Position {
    Position { block: area + node / BLOCK_LEN as u64, offset: (node % BLOCK_LEN as u64) as u16 }
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    type_number: U16,
    permissions: U16,
    uid_index: U16,
    gid_index: U16,
    modified: U32,
    _serial: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct BasicFolder {
    block: U32,
    links: U32,
    size: U16,
    offset: U16,
    _parent: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct ExtendedFolder {
    links: U32,
    size: U32,
    block: U32,
    _parent: U32,
    index_count: U16,
    offset: U16,
    xattr_set: U32,
}

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct ExtendedFile {
    start: U64,
    size: U64,
    bytes_in_holes: U64,
    links: U32,
    fragment: U32,
    fragment_offset: U32,
    xattr_set: U32,
}

pub(super) struct Inode {
    /// Its owner and group are still indexes into the table of ids.
    pub attributes: Attributes,
    xattr_set: u32,
    pub content: Content,
}

pub(super) enum Content {
    Folder(FolderPlace),
    File(FilePlace),
    Symlink(Vec<u8>),
    Nothing,
}

pub(super) struct FolderPlace {
    /// Where the listing begins, in the folders' area.
    pub block: u32,
    pub offset: u16,
    pub index: Position,
    pub index_count: u16,
}

pub(super) struct FilePlace {
    /// Where the first block is stored.
    pub start: u64,
    /// Where the stored sizes of the blocks are listed.
    pub sizes: Position,
    /// The fragment block that has the file's tail, and the offset in it.
    pub tail: Option<(u32, u32)>,
}

impl Inode {
    pub fn read(mut reader: Reader) -> Result<Self> {
        let header: Header = reader.read()?;
        let type_number = header.type_number.get();
        let kind = kind_of(type_number).ok_or_else(|| corrupt!("unknown type {type_number}"))?;
        let is_extended = usize::from(type_number) > KINDS.len();
        let attributes = Attributes {
            permissions: header.permissions.get() & 0o7777,
            uid: header.uid_index.into(),
            gid: header.gid_index.into(),
            ..Attributes::new(kind, 0, Timestamp::new(header.modified.get().into(), 0))
        };
        let mut inode = Self { attributes, xattr_set: NONE, content: Content::Nothing };
        match kind {
            FileKind::Directory => inode.read_folder(&mut reader, is_extended)?,
            FileKind::File => inode.read_file(&mut reader, is_extended)?,
            _ => inode.read_special(&mut reader, is_extended)?,
        }
        Ok(inode)
    }

    pub fn xattr_set(&self) -> Option<u32> {
        (self.xattr_set != NONE).then_some(self.xattr_set)
    }

    fn read_folder(&mut self, reader: &mut Reader, is_extended: bool) -> Result<()> {
        let (links, size, block, offset, index_count) = if is_extended {
            let folder: ExtendedFolder = reader.read()?;
            self.xattr_set = folder.xattr_set.get();
            (
                folder.links,
                folder.size.into(),
                folder.block,
                folder.offset,
                folder.index_count.get(),
            )
        } else {
            let folder: BasicFolder = reader.read()?;
            (folder.links, folder.size.into(), folder.block, folder.offset, 0)
        };
        self.attributes = Attributes { links: links.get(), size, stored: size, ..self.attributes };
        let (block, offset, index) = (block.get(), offset.get(), reader.position());
        self.content = Content::Folder(FolderPlace { block, offset, index, index_count });
        Ok(())
    }

    fn read_file(&mut self, reader: &mut Reader, is_extended: bool) -> Result<()> {
        let (start, size, bytes_in_holes, fragment, offset) = if is_extended {
            let file: ExtendedFile = reader.read()?;
            (self.attributes.links, self.xattr_set) = (file.links.get(), file.xattr_set.get());
            let ExtendedFile { start, size, bytes_in_holes, fragment, fragment_offset, .. } = file;
            (start.get(), size.get(), bytes_in_holes.get(), fragment, fragment_offset)
        } else {
            let [start, fragment, offset, size] = reader.read::<[U32; 4]>()?;
            (start.into(), size.into(), 0, fragment, offset)
        };
        if i64::try_from(size.max(start)).is_err() {
            return Err(corrupt!("a file cannot have {size} bytes from byte {start}"));
        }
        self.attributes.size = size;
        // The count of holes is only a claim, and must not make a file look like nothing else.
        self.attributes.stored = size.saturating_sub(bytes_in_holes).max(size.min(1));
        let tail = (fragment != NONE).then(|| (fragment.get(), offset.get()));
        self.content = Content::File(FilePlace { start, sizes: reader.position(), tail });
        Ok(())
    }

    fn read_special(&mut self, reader: &mut Reader, is_extended: bool) -> Result<()> {
        self.attributes.links = reader.read_u32()?;
        match self.attributes.kind {
            FileKind::Symlink => {
                let len = LINK_BYTES.check(reader.read_u32()?)?;
                self.attributes.size = len as u64;
                self.content = Content::Symlink(reader.read_vec(len)?);
            }
            FileKind::BlockDevice | FileKind::CharDevice => {
                self.attributes.device = split_device(reader.read_u32()?);
            }
            _ => {}
        }
        if is_extended {
            self.xattr_set = reader.read_u32()?;
        }
        Ok(())
    }
}
