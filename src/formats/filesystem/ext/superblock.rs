//! The superblock, and the features that it names.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::checksum::Crc;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt, unsupported};

pub(super) const SUPERBLOCK_AT: u64 = 1024;
const MAGIC: u16 = 0xEF53;

/// What revision 0 has, and the least that any other may have.
pub(super) const OLD_INODE_LEN: usize = 128;
const OLD_FIRST_INODE: u32 = 11;
const OLD_DESCRIPTOR_LEN: u64 = 32;

const UNSIGNED_HASH: u32 = 0x2;

/// A bit in one of the three words of features, and its name in e2fsprogs.
#[derive(Clone, Copy)]
pub(super) struct Feature(Word, u32, &'static str);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Word {
    Compatible,
    Incompatible,
    ReadOnly,
}

impl Feature {
    pub const JOURNAL: Self = Self(Word::Compatible, 0x4, "has_journal");
    pub const HASHED_FOLDERS: Self = Self(Word::Compatible, 0x20, "dir_index");
    pub const TWO_BACKUPS: Self = Self(Word::Compatible, 0x200, "sparse_super2");
    pub const FILE_TYPES: Self = Self(Word::Incompatible, 0x2, "filetype");
    pub const NEEDS_RECOVERY: Self = Self(Word::Incompatible, 0x4, "needs_recovery");
    pub const META_GROUPS: Self = Self(Word::Incompatible, 0x10, "meta_bg");
    pub const WIDE: Self = Self(Word::Incompatible, 0x80, "64bit");
    const STORED_SEED: Self = Self(Word::Incompatible, 0x2000, "metadata_csum_seed");
    pub const LARGE_FOLDERS: Self = Self(Word::Incompatible, 0x4000, "large_dir");
    pub const CASE_FOLDING: Self = Self(Word::Incompatible, 0x2_0000, "casefold");
    pub const FEW_BACKUPS: Self = Self(Word::ReadOnly, 0x1, "sparse_super");
    pub const HUGE_FILES: Self = Self(Word::ReadOnly, 0x8, "huge_file");
    const CHECKSUMS: Self = Self(Word::ReadOnly, 0x400, "metadata_csum");

    const READ: &[Self] = &[
        Self::JOURNAL,
        Self::HASHED_FOLDERS,
        Self::TWO_BACKUPS,
        Self(Word::Compatible, 0x400, "fast_commit"),
        Self::FILE_TYPES,
        Self::NEEDS_RECOVERY,
        Self::META_GROUPS,
        Self(Word::Incompatible, 0x40, "extent"),
        Self::WIDE,
        Self(Word::Incompatible, 0x100, "mmp"),
        Self(Word::Incompatible, 0x200, "flex_bg"),
        Self(Word::Incompatible, 0x400, "ea_inode"),
        Self::STORED_SEED,
        Self::LARGE_FOLDERS,
        Self(Word::Incompatible, 0x8000, "inline_data"),
        Self(Word::Incompatible, 0x1_0000, "encrypt"),
        Self::CASE_FOLDING,
        Self::FEW_BACKUPS,
        Self::HUGE_FILES,
        Self(Word::ReadOnly, 0x200, "bigalloc"),
        Self::CHECKSUMS,
        Self(Word::ReadOnly, 0x4000, "shared_blocks"),
        Self(Word::ReadOnly, 0x8000, "verity"),
    ];

    const REFUSED: &[Self] = &[
        Self(Word::Incompatible, 0x1, "compression"),
        Self(Word::Incompatible, 0x8, "journal_dev"),
        Self(Word::Incompatible, 0x1000, "dirdata"),
    ];
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Superblock {
    pub inode_count: U32,
    block_count_low: U32,
    _reserved_and_free_blocks: [U32; 2],
    free_inodes: U32,
    pub first_data_block: U32,
    block_bits_over_10: U32,
    _cluster_bits: U32,
    pub blocks_in_group: U32,
    _clusters_in_group: U32,
    pub inodes_in_group: U32,
    _mounts: [u8; 12],
    magic: U16,
    _state_and_checks: [u8; 14],
    pub creator: U32,
    revision: U32,
    _reserved_for: U32,
    first_inode: U32,
    inode_len: U16,
    _group: U16,
    /// In the order of [`Word`].
    features: [U32; 3],
    pub uuid: [u8; 16],
    pub label: [u8; 16],
    _last_mounted_to_journal_uuid: [u8; 88],
    journal_inode: U32,
    _journal_device_and_orphan: [U32; 2],
    pub hash_seed: [U32; 4],
    _default_hash: U16,
    descriptor_len: U16,
    _mount_options: U32,
    pub first_meta_group: U32,
    _made_and_journal_backup: [u8; 72],
    block_count_high: U32,
    _more_high_halves: [u8; 12],
    flags: U32,
    _raid_to_overhead: [u8; 232],
    pub backup_groups: [U32; 2],
    _encryption_and_quota: [u8; 28],
    seed: U32,
    _rest: [u8; 392],
    checksum: U32,
}

const _: () = assert!(size_of::<Superblock>() == 1024);

impl Superblock {
    pub fn read(image: &Bytes) -> Result<Option<Self>> {
        // The magic has two bytes, and lies in a GPT's first slot and in a floppy's table.
        let is_plausible = |this: &Self| {
            this.magic == MAGIC
                && this.block_bits_over_10 <= 6
                && this.revision <= 1
                && this.first_data_block <= 1
                && this.blocks_in_group != 0
        };
        let this = image.try_struct(SUPERBLOCK_AT)?.filter(is_plausible);
        this.map(|this| this.check().map(|()| this)).transpose()
    }

    fn check(&self) -> Result<()> {
        if self.has(Feature::CHECKSUMS) {
            let covered = &self.as_bytes()[..size_of::<Self>() - 4];
            Crc::START.and(covered).expect(self.checksum.get(), "the ext4 superblock")?;
        }
        if let Some(Feature(.., name)) = Feature::REFUSED.iter().find(|feature| self.has(**feature))
        {
            return Err(unsupported!("unsupported ext feature: {name}"));
        }
        let known = Feature::READ.iter().filter(|feature| feature.0 == Word::Incompatible);
        let unknown = known.fold(self.word(Word::Incompatible), |bits, feature| bits & !feature.1);
        if unknown != 0 {
            return Err(unsupported!("unsupported ext feature: incompatible bits {unknown:#x}"));
        }
        let fits_block =
            |len: u64, least| len.is_power_of_two() && (least..=self.block_size()).contains(&len);
        if !fits_block(self.inode_len() as u64, OLD_INODE_LEN as u64)
            || !fits_block(self.descriptor_len(), OLD_DESCRIPTOR_LEN)
            || self.inodes_in_group == 0
            || self.block_count() > i64::MAX as u64 / self.block_size()
        {
            return Err(corrupt!("corrupt ext superblock: its sizes are impossible"));
        }
        Ok(())
    }

    pub fn check_length(&self, medium: &Bytes) -> Result<()> {
        let stated = self.block_count() * self.block_size();
        match medium.known_len().filter(|len| *len < stated) {
            Some(len) => {
                Err(corrupt!("truncated: the filesystem has {stated} bytes, the image {len}"))
            }
            None => Ok(()),
        }
    }

    fn word(&self, word: Word) -> u32 {
        self.features[word as usize].get()
    }

    pub fn has(&self, Feature(word, bit, _): Feature) -> bool {
        self.word(word) & bit != 0
    }

    pub fn feature_names(&self) -> Vec<&'static str> {
        Feature::READ
            .iter()
            .filter(|feature| self.has(**feature))
            .map(|feature| feature.2)
            .collect()
    }

    /// As blkid names it.
    pub fn generation(&self) -> &'static str {
        let is_new = self.word(Word::Incompatible) > 0x1F || self.word(Word::ReadOnly) > 0x7;
        match (is_new, self.has(Feature::JOURNAL)) {
            (true, _) => "ext4",
            (false, true) => "ext3",
            (false, false) => "ext2",
        }
    }

    pub fn block_size(&self) -> u64 {
        1024 << self.block_bits_over_10.get()
    }

    pub fn block_count(&self) -> u64 {
        let high = if self.has(Feature::WIDE) { self.block_count_high.into() } else { 0u64 };
        high << 32 | u64::from(self.block_count_low)
    }

    pub fn inodes_in_use(&self) -> u32 {
        self.inode_count.get().saturating_sub(self.free_inodes.get())
    }

    pub fn inode_len(&self) -> usize {
        if self.revision == 0 { OLD_INODE_LEN } else { self.inode_len.into() }
    }

    /// Those before it are the filesystem's own.
    pub fn first_inode(&self) -> u32 {
        if self.revision == 0 { OLD_FIRST_INODE } else { self.first_inode.get() }
    }

    pub fn descriptor_len(&self) -> u64 {
        if self.has(Feature::WIDE) { self.descriptor_len.into() } else { OLD_DESCRIPTOR_LEN }
    }

    pub fn journal_inode(&self) -> Option<u32> {
        Some(self.journal_inode.get()).filter(|number| *number != 0)
    }

    pub fn hashes_unsigned_bytes(&self) -> bool {
        self.flags & UNSIGNED_HASH != 0
    }

    /// What the checksums of metadata start from, if there are any.
    pub fn seed(&self) -> Option<Crc> {
        self.has(Feature::CHECKSUMS).then(|| match self.has(Feature::STORED_SEED) {
            true => Crc(self.seed.get()),
            false => Crc::START.and(&self.uuid),
        })
    }
}
