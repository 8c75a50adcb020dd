//! The superblock, and the relatives of SquashFS 4.0 that are refused.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use crate::bytes::Bytes;
use crate::error::{Result, corrupt, unsupported};

const MAGIC: [u8; 4] = *b"hsqs";
const LEN: u64 = size_of::<Superblock>() as u64;
/// Every version has its number here.
const VERSION_AT: u64 = 28;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct Superblock {
    magic: [u8; 4],
    pub inode_count: U32,
    pub built: U32,
    pub block_size: U32,
    pub fragment_count: U32,
    pub codec: U16,
    block_bits: U16,
    _flags: U16,
    pub id_count: U16,
    version: [U16; 2],
    pub root: U64,
    pub bytes_used: U64,
    pub id_table: U64,
    xattr_table: U64,
    pub inodes_start: U64,
    pub folders_start: U64,
    pub fragment_table: U64,
    _export_table: U64,
}

impl Superblock {
    /// The superblock of the filesystem that begins at `start` of `medium`, if one does.
    pub fn read(medium: &Bytes, start: u64) -> Result<Option<Self>> {
        let at = match &medium.try_struct(start)?.unwrap_or([0; 4]) {
            &MAGIC => start,
            // A writer that cannot seek leaves this, and puts the superblock last.
            b"HSQS" => medium.len().saturating_sub(LEN).max(start),
            b"sqsh" => {
                let major = u16::from_be_bytes(medium.read_struct(start + VERSION_AT)?);
                return Err(unsupported!("unsupported big-endian SquashFS, version {major}"));
            }
            b"shsq" | b"qshs" => {
                return Err(unsupported!("this is a vendor's variant of SquashFS; try sasquatch"));
            }
            _ => return Ok(None),
        };
        let superblock: Self =
            medium.read_struct(at).map_err(|error| error.context("the SquashFS superblock"))?;
        superblock.check(medium.known_len().map(|len| len - start))?;
        Ok(Some(superblock))
    }

    fn check(&self, present: Option<u64>) -> Result<()> {
        if self.magic != MAGIC {
            return Err(corrupt!("truncated: a streamed SquashFS must end with its superblock"));
        }
        let [major, minor] = self.version.map(U16::get);
        if (major, minor) != (4, 0) {
            return Err(unsupported!(
                "unsupported SquashFS version {major}.{minor}; try unsquashfs"
            ));
        }
        let (size, bits) = (self.block_size.get(), self.block_bits.get());
        if !(12..=20).contains(&bits) || size != 1 << bits {
            return Err(corrupt!(
                "corrupt SquashFS superblock: a block size of {size} or 2^{bits}"
            ));
        }
        let used = self.bytes_used.get();
        if let Some(present) = present.filter(|present| *present < used) {
            return Err(corrupt!("truncated: the SquashFS needs {used} bytes and has {present}"));
        }
        if i64::try_from(used).is_err() {
            return Err(corrupt!("corrupt SquashFS superblock: a size of {used} bytes"));
        }
        let tables = [
            ("inode", Some(self.inodes_start.get())),
            ("folder", Some(self.folders_start.get())),
            ("id", Some(self.id_table.get())),
            ("xattr", self.xattr_table()),
            ("fragment", (self.fragment_count != 0).then(|| self.fragment_table.get())),
        ];
        match tables.iter().find(|(_, start)| start.is_some_and(|start| start > used)) {
            Some((name, _)) => {
                Err(corrupt!("corrupt SquashFS: its {name} table lies past its end"))
            }
            None => Ok(()),
        }
    }

    pub fn xattr_table(&self) -> Option<u64> {
        Some(self.xattr_table.get()).filter(|start| *start != u64::MAX)
    }
}
