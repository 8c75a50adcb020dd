//! The filesystem as a tree: finds the inode of each node, and hands it on.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::data;
use super::devices::Devices;
use super::encoding::node_id;
use super::folder::Folder;
use super::inode::{Inode, InodeReader};
use super::storage::Storage;
use super::superblock::{Feature, Superblock};
use super::xattr::Xattrs;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::tree::{Attributes, FileKind, LINK_BYTES, NodeId, Tree, Visitor, Xattr};

/// A nid counts slots of this size.
const INODE_SLOT: u64 = 32;

/// Where the inodes are.
struct Inodes {
    reader: InodeReader,
    image: Bytes,
    /// The position in the image of nid 0.
    start: u64,
    /// The data of a nameless file that holds further inodes, so that they can be compressed.
    metabox: Option<Bytes>,
}

impl Inodes {
    fn metabox(&self) -> Result<&Bytes> {
        self.metabox.as_ref().ok_or_else(|| corrupt!("a metabox is needed, and there is none"))
    }

    fn read(&self, node: NodeId) -> Result<Inode<'_>> {
        let (slot, is_in_metabox) = (node >> 1, node & 1 != 0);
        let (space, start) =
            if is_in_metabox { (self.metabox()?, 0) } else { (&self.image, self.start) };
        let at = slot.saturating_mul(INODE_SLOT).saturating_add(start);
        self.reader.read(space, at).map_err(|error| error.context(format_args!("inode {slot}")))
    }

    /// The data of the packed inode or the metabox, if there is one.
    fn open_nameless(&self, storage: &Storage, nid: Option<u64>) -> Result<Option<Bytes>> {
        let Some(nid) = nid else { return Ok(None) };
        let inode = self.read(node_id(nid))?;
        if inode.attributes.kind != FileKind::File {
            return Err(corrupt!("it is not a regular file"));
        }
        data::open(storage, &inode).map(Some)
    }
}

pub(super) struct Volume {
    inodes: Inodes,
    storage: Storage,
    xattrs: Xattrs,
    root: NodeId,
    inode_count: u64,
    may_have_holes: bool,
}

impl Volume {
    pub fn open(image: &Bytes, superblock: &Superblock, devices: &[Bytes]) -> Result<Self> {
        let mut storage = Storage {
            block_bits: superblock.block_bits,
            codec_bitmap: superblock.codec_bitmap(),
            devices: Arc::new(Devices::open(image, superblock, devices)?),
            packed: None,
        };
        let mut inodes = Inodes {
            reader: InodeReader::new(superblock),
            image: image.clone(),
            start: u64::from(superblock.inode_block) << superblock.block_bits,
            metabox: None,
        };
        // Each is opened with only those before it in place, so none can come to lie in itself.
        storage.packed = inodes
            .open_nameless(&storage, superblock.packed_nid())
            .map_err(|error| error.context("corrupt packed inode"))?;
        inodes.metabox = superblock
            .metabox_nid(image)
            .and_then(|nid| inodes.open_nameless(&storage, nid))
            .map_err(|error| error.context("corrupt metabox"))?;
        let xattrs = open_xattrs(superblock, &inodes, &storage)?;

        let (root, inode_count) = (node_id(superblock.root_nid()), superblock.inode_count.get());
        let may_have_holes = superblock.has(Feature::CHUNKED_FILES)
            || superblock.has(Feature::WIDE_ADDRESSES)
            || !devices.iter().chain([image]).all(Bytes::is_solid);
        let volume = Self { inodes, storage, xattrs, root, inode_count, may_have_holes };
        volume
            .list(root, 0, &mut |_| ControlFlow::Break(()))
            .map_err(|error| error.context("corrupt root"))?;
        Ok(volume)
    }

    fn folder(&self, node: NodeId) -> Result<Folder<'_>> {
        Folder::new(&self.storage, self.inodes.read(node)?)
    }
}

fn open_xattrs(superblock: &Superblock, inodes: &Inodes, storage: &Storage) -> Result<Xattrs> {
    let metabox = inodes.metabox.as_ref();
    let shared_space = metabox.filter(|_| superblock.has(Feature::SHARED_XATTRS_IN_METABOX));
    let shared_space = shared_space.unwrap_or(&inodes.image);
    let shared_start = u64::from(superblock.xattr_block) << superblock.block_bits;
    let shared = shared_space.slice(shared_start, u64::MAX);

    let prefix_space = match metabox.or(storage.packed.as_ref()) {
        Some(nameless) if !superblock.has(Feature::PREFIXES_IN_IMAGE) => nameless,
        _ => &inodes.image,
    };
    let prefix_table = 4 * u64::from(superblock.prefix_table_word);
    Xattrs::open(shared, prefix_space, prefix_table, superblock.prefix_count)
        .map_err(|error| error.context("corrupt xattr prefix table"))
}

impl Tree for Volume {
    fn root(&self) -> NodeId {
        self.root
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        Ok(self.inodes.read(node)?.attributes)
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        self.folder(folder)?.lookup(name)
    }

    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        self.folder(folder)?.list(cursor, visit)
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        let target = self.open(link)?;
        target.read_vec(0, LINK_BYTES.check(target.len())?)
    }

    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        self.xattrs.of(&self.inodes.read(node)?)
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        data::open(&self.storage, &self.inodes.read(file)?)
    }

    fn may_have_holes(&self) -> bool {
        self.may_have_holes
    }

    fn node_count(&self) -> Option<u64> {
        Some(self.inode_count)
    }
}
