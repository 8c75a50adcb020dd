//! The header, in versions 3 to 5. All numbers in a CHD are big-endian.

use super::codecs::Codec;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt, unsupported};
use crate::limits::Limit;

const HUNKS: Limit = Limit::new("hunks in a CHD", 1 << 26);
const HUNK_BYTES: Limit = Limit::new("bytes in a CHD hunk", 1 << 24);

const MAGIC: &[u8] = b"MComprHD";

pub(super) type Sha1 = [u8; 20];

#[derive(Clone)]
pub(super) struct Header {
    pub version: u32,
    /// By their number in the map. There are none in a file that is not compressed.
    pub codecs: [Option<Codec>; 4],
    /// The size of the medium, which the last hunk may pass.
    pub size: u64,
    pub hunk_size: u64,
    /// What references to the parent count in.
    pub unit_size: u64,
    pub map_at: u64,
    pub metadata_at: u64,
    /// What a child knows this file by. From version 4 on, it covers metadata too.
    pub sha1: Option<Sha1>,
    pub data_sha1: Option<Sha1>,
    pub parent_sha1: Option<Sha1>,
}

/// Where each version has the fields that they all have.
struct Places {
    len: usize,
    size: usize,
    metadata: usize,
    hunk_size: usize,
    sha1: usize,
    data_sha1: usize,
    parent_sha1: usize,
}

#[rustfmt::skip]
const VERSIONS: [(u32, Places); 3] = [
    (3, Places { len: 120, size: 28, metadata: 36, hunk_size: 76, sha1: 80, data_sha1: 80, parent_sha1: 100 }),
    (4, Places { len: 108, size: 28, metadata: 36, hunk_size: 44, sha1: 48, data_sha1: 88, parent_sha1: 68 }),
    (5, Places { len: 124, size: 32, metadata: 48, hunk_size: 56, sha1: 84, data_sha1: 64, parent_sha1: 104 }),
];

impl Header {
    /// The header of `file`, if it has the magic.
    pub fn read(file: &Bytes) -> Result<Option<Self>> {
        if !file.has_magic(0, MAGIC)? {
            return Ok(None);
        }
        Self::parse(file).map(Some).map_err(|error| error.context("CHD header"))
    }

    fn parse(file: &Bytes) -> Result<Self> {
        const HAS_PARENT: u32 = 1;
        let version = u32::from_be_bytes(file.read_struct(12)?);
        let Some((_, at)) = VERSIONS.iter().find(|(known, _)| *known == version) else {
            return Err(unsupported!(
                "version {version} is not supported; chdman copy updates old ones"
            ));
        };
        let stored = file.read_vec(0, at.len)?;
        let sha1 = |at| stored.struct_at::<Sha1>(at).ok().filter(|sha1| *sha1 != Sha1::default());
        let hunk_size = HUNK_BYTES.check(stored.be32(at.hunk_size)?)? as u64;
        let mut header = Self {
            version,
            codecs: [None; 4],
            size: stored.be64(at.size)?,
            hunk_size,
            unit_size: hunk_size,
            map_at: at.len as u64,
            metadata_at: stored.be64(at.metadata)?,
            sha1: sha1(at.sha1),
            data_sha1: sha1(at.data_sha1),
            parent_sha1: sha1(at.parent_sha1),
        };
        if version == 5 {
            (header.map_at, header.unit_size) = (stored.be64(40)?, stored.be32(60)?.into());
            for (codec, tag) in header.codecs.iter_mut().zip(stored[16..32].as_chunks().0) {
                *codec = Codec::of_tag(*tag)?;
            }
        } else {
            header.codecs[0] = Codec::of_number(stored.be32(20)?)?;
            let has_parent = stored.be32(16)? & HAS_PARENT != 0;
            header.parent_sha1 = header.parent_sha1.filter(|_| has_parent);
        }
        if hunk_size == 0 || header.unit_size == 0 {
            return Err(corrupt!("a hunk or a unit has no bytes"));
        }
        HUNKS.check(header.hunk_count())?;
        Ok(header)
    }

    pub fn hunk_count(&self) -> u64 {
        self.size.div_ceil(self.hunk_size)
    }
}

pub(super) fn hex(sha1: &Sha1) -> String {
    sha1.iter().map(|byte| format!("{byte:02x}")).collect()
}
