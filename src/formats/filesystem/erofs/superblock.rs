//! The superblock: geometry, feature bits, and where the other tables are.

use crc_fast::CrcAlgorithm;
use zerocopy::little_endian::{I64, U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::algorithm::Algorithm;
use super::encoding::{join, read_record};
use crate::bytes::{Bytes, Decoder};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::audit::checksum_holds;

const START: u64 = 1024;
const MAGIC: [u8; 4] = 0xE0F5_E1E2_u32.to_le_bytes();

/// A feature bit. It permits a feature without promising it, and writers do not always set it, so
/// only those that change the meaning of some field are ever tested.
#[derive(Clone, Copy)]
pub(super) enum Feature {
    Compatible(u32),
    Incompatible(u32),
}

impl Feature {
    const CHECKSUM: Self = Self::Compatible(0x1);
    pub const SHARED_XATTRS_IN_METABOX: Self = Self::Compatible(0x8);
    pub const PREFIXES_IN_IMAGE: Self = Self::Compatible(0x10);
    const CODEC_CONFIGS: Self = Self::Incompatible(0x2);
    pub const CHUNKED_FILES: Self = Self::Incompatible(0x4);
    const DEVICE_TABLE: Self = Self::Incompatible(0x8);
    pub const WIDE_ADDRESSES: Self = Self::Incompatible(0x80);
    const METABOX: Self = Self::Incompatible(0x100);

    const KNOWN_INCOMPATIBLE: u32 = 0x1FF;

    /// As dump.erofs calls them. Some bits have two meanings.
    const NAMES: &[(Self, &str)] = &[
        (Self::CHECKSUM, "sb_csum"),
        (Self::Compatible(0x2), "mtime"),
        (Self::Compatible(0x4), "xattr_filter"),
        (Self::SHARED_XATTRS_IN_METABOX, "shared_ea_in_metabox"),
        (Self::PREFIXES_IN_IMAGE, "plain_xattr_pfx"),
        (Self::Compatible(0x20), "ishare_xattrs"),
        (Self::Incompatible(0x1), "lz4_0padding"),
        (Self::CODEC_CONFIGS, "compr_cfgs"),
        (Self::CODEC_CONFIGS, "big_pcluster"),
        (Self::Incompatible(0x4), "chunked_file"),
        (Self::DEVICE_TABLE, "device_table"),
        (Self::Incompatible(0x10), "ztailpacking"),
        (Self::Incompatible(0x20), "fragments"),
        (Self::Incompatible(0x20), "dedupe"),
        (Self::Incompatible(0x40), "xattr_prefixes"),
        (Self::WIDE_ADDRESSES, "48bit"),
        (Self::METABOX, "metabox"),
    ];
}

/// The first 128 bytes, which every superblock has.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct Superblock {
    _magic: U32,
    checksum: U32,
    compatible: U32,
    pub block_bits: u8,
    extra_slots: u8,
    short_root_or_blocks_high: U16,
    pub inode_count: U64,
    pub epoch: I64,
    pub epoch_nanos: U32,
    blocks_low: U32,
    pub inode_block: U32,
    pub xattr_block: U32,
    uuid: [u8; 16],
    label: [u8; 16],
    incompatible: U32,
    codecs_or_lz4_distance: U16,
    extra_devices: U16,
    pub first_device_slot: U16,
    folder_block_shift: u8,
    pub prefix_count: u8,
    pub prefix_table_word: U32,
    packed_nid: U64,
    _xattr_filter: [u8; 4],
    built_after_epoch: U32,
    long_root: U64,
    _reserved: U64,
}

impl Superblock {
    /// The superblock of `image`, if it has the magic. Refuses what cannot be mounted.
    pub fn read(image: &Bytes) -> Result<Option<Self>> {
        if !image.has_magic(START, &MAGIC)? {
            return Ok(None);
        }
        let superblock: Self =
            image.read_struct(START).map_err(|error| error.context("EROFS superblock"))?;
        if !image.holds(0, superblock.end()) {
            return Err(corrupt!("truncated: the image ends inside its EROFS superblock"));
        }
        superblock.check_block_size()?;
        superblock.test_checksum(image).transpose()?;
        superblock.check_features()?;
        superblock.check_codecs(image)?;
        superblock.check_length(image)?;
        Ok(Some(superblock))
    }

    fn end(&self) -> u64 {
        START + size_of::<Self>() as u64 + 16 * u64::from(self.extra_slots)
    }

    fn check_block_size(&self) -> Result<()> {
        match (self.block_bits, self.folder_block_shift) {
            (9..=16, 0) => Ok(()),
            (bits, 0) => Err(unsupported!("unsupported block size: 2^{bits} bytes")),
            (_, shift) => Err(unsupported!("unsupported block size of folders: 2^{shift} blocks")),
        }
    }

    /// `None` if the superblock has no checksum.
    pub fn test_checksum(&self, image: &Bytes) -> Option<Result<()>> {
        let block_size = self.block_size();
        let len = if block_size > START { block_size - START } else { block_size };
        self.has(Feature::CHECKSUM).then(|| {
            let mut covered = image.read_vec(START, len as usize)?;
            covered[std::mem::offset_of!(Self, checksum)..][..4].fill(0);
            // EROFS leaves out the final inversion.
            let computed = !(crc_fast::checksum(CrcAlgorithm::Crc32Iscsi, &covered) as u32);
            if !checksum_holds(self.checksum.get(), computed) {
                return Err(corrupt!("the EROFS superblock fails its checksum"));
            }
            Ok(())
        })
    }

    fn check_features(&self) -> Result<()> {
        match self.incompatible.get() & !Feature::KNOWN_INCOMPATIBLE {
            0 => Ok(()),
            unknown => Err(unsupported!("unsupported feature: incompatible bits {unknown:#x}")),
        }
    }

    fn check_codecs(&self, image: &Bytes) -> Result<()> {
        if !self.has(Feature::CODEC_CONFIGS) {
            return Ok(());
        }
        let ids = (0..16).filter(|id| self.codec_bitmap() >> id & 1 != 0);
        let algorithms = ids.map(|id| {
            Algorithm::from_id(id)
                .ok_or_else(|| unsupported!("unsupported compression algorithm {id}"))
        });
        let mut at = self.end();
        for algorithm in algorithms.collect::<Result<Vec<_>>>()? {
            algorithm.check_config(&read_record(image, &mut at)?)?;
        }
        Ok(())
    }

    fn check_length(&self, image: &Bytes) -> Result<()> {
        let stated = self.block_count() << self.block_bits;
        // Some writers count the blocks of the extra devices too.
        if self.extra_devices() == 0
            && let Some(len) = image.known_len().filter(|len| *len < stated)
        {
            return Err(corrupt!("truncated: the filesystem has {stated} bytes, the image {len}"));
        }
        Ok(())
    }

    pub fn has(&self, feature: Feature) -> bool {
        match feature {
            Feature::Compatible(bit) => self.compatible.get() & bit != 0,
            Feature::Incompatible(bit) => self.incompatible.get() & bit != 0,
        }
    }

    pub fn block_size(&self) -> u64 {
        1 << self.block_bits
    }

    fn has_long_root(&self) -> bool {
        self.has(Feature::WIDE_ADDRESSES) && self.long_root.get() != 0
    }

    pub fn root_nid(&self) -> u64 {
        if self.has_long_root() {
            self.long_root.get()
        } else {
            self.short_root_or_blocks_high.into()
        }
    }

    pub fn block_count(&self) -> u64 {
        let high = if self.has_long_root() { self.short_root_or_blocks_high.get() } else { 0 };
        join(high, self.blocks_low)
    }

    pub fn extra_devices(&self) -> u16 {
        if self.has(Feature::DEVICE_TABLE) { self.extra_devices.get() } else { 0 }
    }

    pub fn packed_nid(&self) -> Option<u64> {
        Some(self.packed_nid.get()).filter(|nid| *nid != 0)
    }

    pub fn metabox_nid(&self, image: &Bytes) -> Result<Option<u64>> {
        if !self.has(Feature::METABOX) {
            return Ok(None);
        }
        if self.extra_slots == 0 {
            return Err(corrupt!("the superblock is too short to name it"));
        }
        Ok(Some(image.read_struct::<U64>(START + size_of::<Self>() as u64)?.get()))
    }

    /// Has bit `n` set if files may use the algorithm whose id is `n`.
    pub fn codec_bitmap(&self) -> u16 {
        if self.has(Feature::CODEC_CONFIGS) {
            self.codecs_or_lz4_distance.get()
        } else {
            1 << Algorithm::Lz4 as u8
        }
    }

    pub fn codec_names(&self) -> Vec<&'static str> {
        // LZ4 is always allowed, but only an image made with it states a match distance.
        let stated = if self.codecs_or_lz4_distance.get() == 0 { 0 } else { self.codec_bitmap() };
        let ids = (0..16).filter(|id| stated >> id & 1 != 0);
        ids.filter_map(Algorithm::from_id).map(|algorithm| algorithm.name()).collect()
    }

    pub fn feature_names(&self) -> Vec<&'static str> {
        let present = Feature::NAMES.iter().filter(|(feature, _)| self.has(*feature));
        present.map(|(_, name)| *name).collect()
    }

    pub fn label(&self) -> String {
        let label = self.label.split(|byte| *byte == 0).next().unwrap_or_default();
        String::from_utf8_lossy(label).into_owned()
    }

    pub fn uuid(&self) -> String {
        crate::text::uuid(self.uuid)
    }

    pub fn built(&self) -> Option<jiff::Timestamp> {
        let seconds = self.epoch.get().checked_add(self.built_after_epoch.get().into())?;
        jiff::Timestamp::from_second(seconds).ok()
    }
}
