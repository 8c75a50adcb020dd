//! The header, and its extensions. All numbers are big-endian.

use zerocopy::big_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use crate::bytes::Bytes;
use crate::bytes::codec::{self, Codec};
use crate::error::{Result, corrupt, unsupported};
use crate::limits::Limit;

const TABLES: Limit = Limit::new("tables of clusters in a qcow2", 1 << 22);

const MAGIC: &[u8] = b"QFI\xFB";
const LONGEST_BACKING_NAME: u32 = 1023;

const CORRUPT: u64 = 0x2;
const EXTERNAL_DATA: u64 = 0x4;
const SUBCLUSTERS: u64 = 0x10;
const KNOWN_FEATURES: u64 = 0x1F;

const END_OF_EXTENSIONS: u32 = 0;
const BACKING_FORMAT: u32 = 0xE279_2ACA;

/// A cluster's stored length is only a bound, so decoding stops once the cluster is whole.
static CODECS: [Codec; 2] = [
    Codec { name: "zlib", decode: codec::deflate_prefix, is_checked: |_| false },
    Codec { name: "zstd", decode: codec::zstd_prefix, is_checked: |_| false },
];

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Fixed {
    _magic: U32,
    version: U32,
    backing_name_at: U64,
    backing_name_len: U32,
    cluster_bits: U32,
    size: U64,
    encryption: U32,
    table_count: U32,
    tables_at: U64,
    _references: [U32; 3],
    snapshots: U32,
    _snapshots_at: U64,
}

/// What version 3 adds.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Further {
    incompatible: U64,
    _harmless: [U32; 5],
    len: U32,
}

const FURTHER_AT: u64 = size_of::<Fixed>() as u64;
const CODEC_AT: u64 = FURTHER_AT + size_of::<Further>() as u64;

#[derive(Clone)]
pub(super) struct Header {
    pub version: u32,
    pub size: u64,
    pub cluster_bits: u32,
    pub has_subclusters: bool,
    pub codec: &'static Codec,
    /// Where the first level lies, which lists the tables of clusters.
    pub tables_at: u64,
    pub snapshots: u32,
    pub backing: Option<BackingName>,
}

#[derive(Clone)]
pub(super) struct BackingName {
    pub name: Vec<u8>,
    /// As QEMU calls it. Old images do not state it.
    pub format: Option<Vec<u8>>,
}

impl Header {
    pub fn read(file: &Bytes) -> Result<Option<Self>> {
        if !file.has_magic(0, MAGIC)? {
            return Ok(None);
        }
        let fixed: Fixed = file.read_struct(0)?;
        let (further, len) = match fixed.version.get() {
            2 => (Further::new_zeroed(), FURTHER_AT),
            3 => file.read_struct(FURTHER_AT).map(|further: Further| {
                let len = CODEC_AT.max(further.len.into());
                (further, len)
            })?,
            other => {
                return Err(unsupported!("unsupported version {other}; convert it with qemu-img"));
            }
        };
        if fixed.encryption != 0 {
            return Err(unsupported!("the image is encrypted"));
        }
        check_features(further.incompatible.get())?;
        let (cluster_bits, has_subclusters) =
            (fixed.cluster_bits.get(), further.incompatible & SUBCLUSTERS != 0);
        if !(if has_subclusters { 14 } else { 9 }..=21).contains(&cluster_bits) {
            return Err(corrupt!("corrupt header: clusters cannot have 2^{cluster_bits} bytes"));
        }
        let codec: u8 = if len > CODEC_AT { file.read_struct(CODEC_AT)? } else { 0 };
        let unknown_codec = || unsupported!("unsupported compression type {codec}");
        let header = Self {
            version: fixed.version.get(),
            size: fixed.size.get(),
            cluster_bits,
            has_subclusters,
            codec: CODECS.get(usize::from(codec)).ok_or_else(unknown_codec)?,
            tables_at: fixed.tables_at.get(),
            snapshots: fixed.snapshots.get(),
            backing: fixed.backing_name(file, len)?,
        };
        header.check_tables(file, fixed.table_count.get()).map(|()| Some(header))
    }

    fn check_tables(&self, file: &Bytes, count: u32) -> Result<()> {
        let needed = TABLES.check(self.size.div_ceil(self.table_span()))? as u64;
        let end = self.tables_at.saturating_add(needed * 8);
        if needed > count.into() || !self.tables_at.is_multiple_of(self.cluster_size()) {
            return Err(corrupt!("corrupt header: its list of tables does not fit the disk"));
        }
        match file.known_len().filter(|len| *len < end) {
            Some(len) => Err(corrupt!("truncated: its tables need {end} bytes, and it has {len}")),
            None => Ok(()),
        }
    }

    pub fn cluster_size(&self) -> u64 {
        1 << self.cluster_bits
    }

    /// The length of a cluster's entry in its table.
    pub fn entry_len(&self) -> u64 {
        if self.has_subclusters { 16 } else { 8 }
    }

    /// How many bytes of the disk one table maps.
    pub fn table_span(&self) -> u64 {
        self.cluster_size() / self.entry_len() * self.cluster_size()
    }
}

fn check_features(bits: u64) -> Result<()> {
    if bits & EXTERNAL_DATA != 0 {
        return Err(unsupported!("unsupported feature: an external data file"));
    }
    if let unknown @ 1.. = bits & !KNOWN_FEATURES {
        return Err(unsupported!("unsupported feature: incompatible bits {unknown:#x}"));
    }
    if bits & CORRUPT != 0 {
        tracing::warn!("QEMU has marked this qcow2 as corrupt");
    }
    Ok(())
}

impl Fixed {
    fn backing_name(&self, file: &Bytes, extensions_at: u64) -> Result<Option<BackingName>> {
        let (name_at, len) = (self.backing_name_at.get(), self.backing_name_len.get());
        if name_at == 0 || len == 0 {
            return Ok(None);
        }
        if len > LONGEST_BACKING_NAME || name_at > 1 << self.cluster_bits.get() {
            return Err(corrupt!("corrupt header: the backing file's name lies outside it"));
        }
        let (mut at, mut format) = (extensions_at, None);
        while at + 8 <= name_at {
            match file.read_struct::<[U32; 2]>(at)?.map(U32::get) {
                [END_OF_EXTENSIONS, _] => break,
                [kind, len] => {
                    if kind == BACKING_FORMAT {
                        format = Some(file.read_vec(at + 8, len.min(16) as usize)?);
                    }
                    at += 8 + u64::from(len).next_multiple_of(8);
                }
            }
        }
        Ok(Some(BackingName { name: file.read_vec(name_at, len as usize)?, format }))
    }
}
