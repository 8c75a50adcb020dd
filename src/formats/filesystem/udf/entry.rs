//! File entries: a node's attributes, and where its bytes are.

use hashbrown::HashSet;

use super::descriptor::{self, Address, Descriptor, id};
use super::partitions::Partitions;
use crate::bytes::{Bytes, Extents, Fields};
use crate::error::{Result, corrupt, unsupported};
use crate::limits::Limit;
use crate::tree::{Attributes, FileKind, LINK_BYTES};

const EXTENTS: Limit = Limit::new("extents of one UDF file", 100_000);
const REVISIONS: Limit = Limit::new("revisions of one UDF file entry", 1024);

/// The file type of a virtual partition's table.
pub(super) const ALLOCATION_TABLE: u8 = 248;

/// With this strategy, the block after an entry may point to a newer one.
const WRITE_ONCE: u16 = 4096;

/// The places of the fields in which the two kinds of entry differ.
struct Shape {
    recorded_blocks: usize,
    /// Of access, modification and change.
    times: [usize; 3],
    /// The two lengths, and then what they measure: extended attributes and allocation descriptors.
    lengths: usize,
}

const PLAIN: Shape = Shape { recorded_blocks: 64, times: [72, 84, 96], lengths: 168 };
const EXTENDED: Shape = Shape { recorded_blocks: 72, times: [80, 92, 116], lengths: 208 };

pub(super) struct FileEntry {
    address: Address,
    data: Vec<u8>,
    shape: &'static Shape,
}

impl FileEntry {
    pub fn read(partitions: &Partitions, mut address: Address) -> Result<Self> {
        let mut revisions = 0;
        loop {
            let Descriptor { id, data } = partitions.descriptor(address)?;
            let shape = match id {
                id::FILE_ENTRY => &PLAIN,
                id::EXTENDED_FILE_ENTRY => &EXTENDED,
                _ => return Err(corrupt!("there is no file entry at block {}", address.block)),
            };
            let after = Address { block: address.block.wrapping_add(1), ..address };
            let next = (data.le16(20)? == WRITE_ONCE).then(|| partitions.descriptor(after).ok());
            match next.flatten().filter(|next| next.id == id::INDIRECT_ENTRY) {
                Some(next) if next.data.le32(36)? > 0 => {
                    address = Address::of_long(&next.data, 36)?
                }
                _ => return Ok(Self { address, data, shape }),
            }
            revisions = REVISIONS.check(revisions + 1)?;
        }
    }

    pub fn file_type(&self) -> u8 {
        self.data[27]
    }

    pub fn kind(&self) -> Result<FileKind> {
        Ok(match self.file_type() {
            4 => FileKind::Directory,
            0 | 5 | 249 => FileKind::File,
            6 => FileKind::BlockDevice,
            7 => FileKind::CharDevice,
            9 => FileKind::Fifo,
            10 => FileKind::Socket,
            12 => FileKind::Symlink,
            other => return Err(unsupported!("unsupported UDF file type {other}")),
        })
    }

    pub fn size(&self) -> Result<u64> {
        self.data.le64(56)
    }

    /// The extended attributes, and the allocation descriptors.
    fn areas(&self) -> Result<(&[u8], &[u8])> {
        let (data, at) = (&self.data, self.shape.lengths);
        let attributes = data.bytes_at(at + 8, data.le32(at)? as usize)?;
        Ok((attributes, data.bytes_at(at + 8 + attributes.len(), data.le32(at + 4)? as usize)?))
    }

    pub fn attributes(&self, partitions: &Partitions) -> Result<Attributes> {
        let (data, kind) = (&self.data, self.kind()?);
        let size = match kind {
            FileKind::File | FileKind::Directory => self.size()?,
            FileKind::Symlink => self.link_target(partitions)?.len() as u64,
            _ => 0,
        };
        // Five bits for each class, of which the low three are the usual ones.
        let (classes, flags) = (data.le32(44)?, data.le16(34)?);
        let usual = (classes & 0o7 | classes >> 2 & 0o70 | classes >> 4 & 0o700) as u16;
        let special = (flags & 0x40) << 5 | (flags & 0x80) << 3 | (flags & 0x100) << 1;
        // The two highest ids mean "none" and "forgotten".
        let id = |at| data.le32(at).map(|id| if id >= u32::MAX - 1 { 0 } else { id });
        let recorded = data.le64(self.shape.recorded_blocks)?.saturating_mul(partitions.block_size);
        let [accessed, modified, changed] = self.shape.times.map(|at| descriptor::time(data, at));
        Ok(Attributes {
            kind,
            permissions: usual | special,
            uid: id(36)?,
            gid: id(40)?,
            // A folder has no `.` entry to count.
            links: u32::from(data.le16(48)?) + u32::from(kind == FileKind::Directory),
            size,
            stored: if recorded == 0 { size } else { recorded.min(size) },
            device: match kind {
                FileKind::BlockDevice | FileKind::CharDevice => self.device()?,
                _ => (0, 0),
            },
            accessed: accessed?,
            modified: modified?,
            changed: changed?,
        })
    }

    fn device(&self) -> Result<(u32, u32)> {
        const DEVICE_SPECIFICATION: u32 = 12;
        let mut rest = self.areas()?.0.get(24..).unwrap_or_default();
        while rest.le32(0)? != DEVICE_SPECIFICATION {
            rest = rest.get(rest.le32(8)?.max(12) as usize..).unwrap_or_default();
        }
        Ok((rest.le32(16)?, rest.le32(20)?))
    }

    /// Reads past the blocks that the extents cover fail.
    pub fn bytes(&self, partitions: &Partitions) -> Result<Bytes> {
        let (area, size) = (self.areas()?.1, self.size()?);
        let whole = match self.data.le16(34)? & 7 {
            0 => self.extents(partitions, area, 8)?,
            1 => self.extents(partitions, area, 16)?,
            3 => Bytes::from_memory(area.into(), partitions.cache()),
            other => return Err(unsupported!("unsupported allocation descriptors, kind {other}")),
        };
        Ok(whole.slice(0, size))
    }

    fn extents(&self, partitions: &Partitions, area: &[u8], step: usize) -> Result<Bytes> {
        let (mut extents, mut area, mut at, mut count) = (Extents::default(), area.to_vec(), 0, 0);
        let mut continued_at = HashSet::new();
        while extents.len() < self.size()?
            && let Ok(extent) = area.bytes_at(at, step)
        {
            count = EXTENTS.check(count + 1)?;
            at += step;
            let address = match step {
                8 => Address { block: extent.le32(4)?, ..self.address },
                _ => Address::of_long(extent, 0)?,
            };
            let word = extent.le32(0)?;
            // Until 2019, Linux left the last extent short when a file grew within its block.
            let left = self.size()? - extents.len();
            let whole = |len: u64| match len.next_multiple_of(partitions.block_size) {
                blocks if left <= blocks => blocks,
                _ => len,
            };
            match (word >> 30, u64::from(word & 0x3FFF_FFFF)) {
                (_, 0) => break,
                (0, len) => extents.push(partitions.extent(address, whole(len))?)?,
                (1 | 2, len) => extents.push_zeros(whole(len))?,
                _ if !continued_at.insert((address.partition, address.block)) => {
                    return Err(corrupt!("a list of extents loops at block {}", address.block));
                }
                _ => {
                    let next = partitions.descriptor(address)?;
                    let next =
                        next.expect(id::ALLOCATION_EXTENT, "the rest of a list of extents")?;
                    (area, at) = (next.bytes_at(24, next.le32(20)? as usize)?.to_vec(), 0);
                }
            }
        }
        Ok(extents.finish(partitions.cache()))
    }

    pub fn link_target(&self, partitions: &Partitions) -> Result<Vec<u8>> {
        // A component of one wide letter takes seven bytes here, and two in the target.
        let stored_len = LINK_BYTES.check(self.size()? / 4).and(self.size())?;
        let data = self.bytes(partitions)?.read_vec(0, stored_len as usize)?;
        let (mut target, mut rest) = (String::new(), &data[..]);
        while !rest.is_empty() {
            let name = rest.bytes_at(4, rest.u8_at(1)?.into())?;
            if !target.is_empty() && !target.ends_with('/') {
                target.push('/');
            }
            match rest[0] {
                1 if !name.is_empty() => {}
                1 | 2 => target = "/".into(),
                3 => target.push_str(".."),
                4 => target.push('.'),
                5 => target.push_str(&descriptor::name(name)?),
                other => return Err(corrupt!("a symlink has a component of type {other}")),
            }
            rest = &rest[4 + name.len()..];
        }
        Ok(target.into())
    }
}
