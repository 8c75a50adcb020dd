//! exFAT. Reading needs neither its bitmap nor its table of upper-case letters.

mod entries;

use std::sync::Arc;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use super::dos::clusters::{Clusters, Width};
use super::dos::tree::{DosTree, Place};
use crate::bytes::{Bytes, Fields};
use crate::error::{Context, Result, corrupt, unsupported};
use crate::formats::audit::{Audit, Covers, checksum_holds};
use crate::formats::layer::{Holds, Input, Layer};
use entries::ExFatEntries;

const PARAMETERS_AT: usize = 80;

/// The sectors that the boot checksum covers. The next one repeats it.
const BOOT_SECTORS: usize = 11;
/// The flags and the share in use change without it.
const UNCHECKED: [usize; 3] = [106, 107, 112];

/// Places and lengths count sectors.
#[derive(FromBytes)]
#[repr(C)]
struct Parameters {
    table_at: U32,
    table_len: U32,
    clusters_at: U32,
    cluster_count: U32,
    root_cluster: U32,
    serial: U32,
    minor_version: u8,
    major_version: u8,
    /// The lowest says which of two tables is in use.
    flags: U16,
    sector_bits: u8,
    sectors_in_cluster_bits: u8,
    table_count: u8,
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let volume = &input.bytes;
    if !volume.has_magic(3, b"EXFAT   ")? {
        return Ok(None);
    }
    let parameters = Parameters::read(volume).context("exFAT")?;
    let root = Place::WholeChain(parameters.root_cluster.get());
    let tree = Arc::new(DosTree::open(input, parameters.clusters(volume), root, 0)?);
    Ok(Some(Box::new(ExFat { tree, serial: parameters.serial.get() })))
}

impl Parameters {
    fn read(volume: &Bytes) -> Result<Self> {
        let this: Self = volume.read_struct::<[u8; 512]>(0)?.struct_at(PARAMETERS_AT)?;
        if this.major_version != 1 {
            return Err(unsupported!(
                "unsupported version {}.{}",
                this.major_version,
                this.minor_version
            ));
        }
        if !(9..=12).contains(&this.sector_bits)
            || this.sectors_in_cluster_bits > 25 - this.sector_bits
        {
            return Err(corrupt!(
                "corrupt boot sector: its sectors or clusters have no possible size"
            ));
        }
        let len = BOOT_SECTORS << this.sector_bits;
        let boot = volume.read_vec(0, len + 4)?;
        let covered = boot[..len].iter().enumerate().filter(|(at, _)| !UNCHECKED.contains(at));
        let sum =
            covered.fold(0u32, |sum, (_, byte)| sum.rotate_right(1).wrapping_add((*byte).into()));
        if !checksum_holds(boot.le32(len)?, sum) {
            return Err(corrupt!("the boot sectors fail their checksum"));
        }
        Ok(this)
    }

    fn clusters(&self, volume: &Bytes) -> Clusters {
        let bytes = |sectors: U32| u64::from(sectors) << self.sector_bits;
        let active = u64::from(self.table_count > 1 && self.flags & 1 != 0);
        let table_at = bytes(self.table_at) + active * bytes(self.table_len);
        Clusters {
            volume: volume.clone(),
            table: volume.slice(table_at, bytes(self.table_len)),
            width: Width::ExFat,
            start: bytes(self.clusters_at),
            size: 1 << (self.sector_bits + self.sectors_in_cluster_bits),
            count: self.cluster_count.get().min(0xFFFF_FFF5),
        }
    }
}

struct ExFat {
    tree: Arc<DosTree<ExFatEntries>>,
    serial: u32,
}

impl Layer for ExFat {
    fn format(&self) -> &'static str {
        "exfat"
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Tree(self.tree.clone()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        self.tree.facts(Some(self.serial))
    }

    fn verify(&self, audit: &mut Audit) {
        // A volume that fails it does not open.
        audit.record("exFAT boot checksum", Covers::Part, Ok(()));
        audit.unchecked.push("exFAT has no checksums of its table or of file data".into());
    }
}
