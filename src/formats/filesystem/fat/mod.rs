//! FAT12, FAT16 and FAT32, with long names.

mod entries;
mod geometry;
mod names;

use std::sync::Arc;

use super::dos::clusters::Width;
use super::dos::tree::DosTree;
use crate::error::Result;
use crate::formats::audit::Audit;
use crate::formats::layer::{Holds, Input, Layer};
use entries::FatEntries;
use geometry::Geometry;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    open(input, Geometry::stated(&input.bytes)?)
}

/// For the floppies of DOS 1, whose boot sector says nothing. So little marks them that they come last.
pub(in crate::formats) fn probe_early_floppy(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    open(input, Geometry::of_early_floppy(&input.bytes)?)
}

fn open(input: &Input, geometry: Option<Geometry>) -> Result<Option<Box<dyn Layer>>> {
    let Some(geometry) = geometry else { return Ok(None) };
    let (root, root_len) = geometry.root();
    let tree = Arc::new(DosTree::open(input, geometry.clusters(&input.bytes), root, root_len)?);
    Ok(Some(Box::new(Fat { tree, serial: geometry.serial })))
}

struct Fat {
    tree: Arc<DosTree<FatEntries>>,
    serial: Option<u32>,
}

impl Layer for Fat {
    fn format(&self) -> &'static str {
        match self.tree.clusters.width {
            Width::Fat12 => "fat12",
            Width::Fat16 => "fat16",
            _ => "fat32",
        }
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Tree(self.tree.clone()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        self.tree.facts(self.serial)
    }

    fn verify(&self, audit: &mut Audit) {
        audit.unchecked.push("FAT has no checksums".into());
    }
}
