//! Lays out small images byte by byte, for what no mkfs.erofs writes on demand.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub use crate::aaru::writer::pack;

pub const BLOCK: usize = 4096;

/// Where the superblock has these feature bits.
pub const INCOMPATIBLE: u64 = 1024 + 80;

pub const FLAT: u64 = 0;
pub const FULL_INDEX: u64 = 1;
pub const INLINE: u64 = 2;
pub const CHUNKED: u64 = 4;

pub const LZ4: u64 = 0;
pub const ZSTD: u64 = 3;

/// Inodes lie from block 1, where nid 0 is, to this block.
const FIRST_DATA_BLOCK: usize = 8;

/// An image with LZ4 and zstd declared, no checksum, and only extended inodes.
pub struct Builder {
    bytes: Vec<u8>,
    /// Where the next inode goes.
    pub next_inode: usize,
    /// The names in the root, with their nids and types.
    entries: BTreeMap<String, (u64, u64)>,
}

impl Builder {
    pub fn new() -> Self {
        let bytes = vec![0; FIRST_DATA_BLOCK * BLOCK];
        let mut builder = Self { bytes, next_inode: BLOCK, entries: BTreeMap::new() };
        builder.set(1024, &pack(&[(0xE0F5_E1E2, 12), (12, 28), (1, 40), (0x3, 4), (0x9, 2)]));
        builder.set(1024 + 128, &pack(&[(14, 2), (0xFFFF, 2), (16, 12), (6, 3), (10, 5)]));
        builder
    }

    /// Sets bits, and clears none.
    pub fn set(&mut self, at: u64, bits: &[u8]) -> &mut Self {
        self.bytes[at as usize..].iter_mut().zip(bits).for_each(|(byte, bits)| *byte |= bits);
        self
    }

    /// Stores `data` from the start of a block, and returns that block.
    pub fn data(&mut self, data: &[u8]) -> u64 {
        let block = self.bytes.len() / BLOCK;
        self.bytes.extend(data);
        self.bytes.resize(self.bytes.len().next_multiple_of(BLOCK), 0);
        block as u64
    }

    /// Stores a compressed stream at the end of a block.
    pub fn pcluster(&mut self, stream: &[u8]) -> u64 {
        self.data(&[&vec![0; BLOCK - stream.len()], stream].concat())
    }

    /// `word` is the layout's 48-bit field, and `trailer` follows the inode. Returns the nid.
    pub fn inode(&mut self, mode: u64, layout: u64, size: u64, word: u64, trailer: &[u8]) -> u64 {
        let head = [(layout << 1 | 1, 4), (mode, 2), (word >> 32, 2), (size, 8), (word, 4)];
        let inode = [&pack(&head)[..], &pack(&[(0, 24), (1, 20)]), trailer].concat();
        let at = self.next_inode;
        self.set(at as u64, &inode);
        self.next_inode = (at + inode.len()).next_multiple_of(32);
        assert!(self.next_inode < FIRST_DATA_BLOCK * BLOCK);
        ((at - BLOCK) / 32) as u64
    }

    /// A regular file in the root.
    pub fn file(&mut self, name: &str, layout: u64, size: u64, word: u64, trailer: &[u8]) -> u64 {
        let nid = self.inode(0o100_644, layout, size, word, trailer);
        self.entries.insert(name.into(), (nid, 1));
        nid
    }

    /// A folder in the root.
    pub fn folder(&mut self, name: &str, layout: u64, size: u64, word: u64, trailer: &[u8]) {
        let nid = self.inode(0o40_755, layout, size, word, trailer);
        self.entries.insert(name.into(), (nid, 2));
    }

    /// Adds the root, and writes the image into `folder`.
    pub fn save(mut self, folder: impl AsRef<Path>) -> PathBuf {
        let root = ((self.next_inode - BLOCK) / 32) as u64;
        self.entries.extend([(".".into(), (root, 2)), ("..".into(), (root, 2))]);
        let entries = self.entries.iter().map(|(name, (nid, kind))| (&name[..], *nid, *kind));
        let listing = folder_block(&Vec::from_iter(entries));
        let block = self.data(&listing);
        self.inode(0o40_755, FLAT, listing.len() as u64, block, &[]);

        let is_wide = self.bytes[INCOMPATIBLE as usize] & 0x80 != 0;
        self.set(if is_wide { 1024 + 112 } else { 1024 + 14 }, &root.to_le_bytes()[..2]);
        self.set(1024 + 36, &pack(&[((self.bytes.len() / BLOCK) as u64, 4)]));
        let path = folder.as_ref().join("crafted.erofs");
        std::fs::write(&path, &self.bytes).unwrap();
        path
    }
}

/// Entries of name, nid and type, without padding.
pub fn folder_block(entries: &[(&str, u64, u64)]) -> Vec<u8> {
    let (mut records, mut names) = (Vec::new(), Vec::new());
    for (name, nid, kind) in entries {
        let name_start = 12 * entries.len() + names.len();
        records.extend(pack(&[(*nid, 8), (name_start as u64, 2), (*kind, 2)]));
        names.extend(name.bytes());
    }
    [records, names].concat()
}

/// A map header and a full index, whose entries are a type, an offset in the lcluster, and a word.
pub fn full_index(word: u64, advice: u64, algorithms: u64, entries: &[(u64, u64, u64)]) -> Vec<u8> {
    let entries =
        entries.iter().flat_map(|(kind, start, word)| [(*kind, 2), (*start, 2), (*word, 4)]);
    pack(&Vec::from_iter([(word, 4), (advice, 2), (algorithms, 10)].into_iter().chain(entries)))
}
