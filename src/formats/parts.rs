//! The parts of a medium, for `view=parts`: its boot images, and the slots of its partition tables.

use hashbrown::{HashMap, HashSet};

use super::disk::mbr::Mbr;
use super::disk::{Part, apm, boot, gpt};
use super::filesystem::iso9660::{IsoTree, Volume};
use crate::bytes::Bytes;
use crate::error::Result;
use crate::limits::effort;
use crate::options::{Options, TreeKind};
use crate::tree::{FileKind, Tree, Walk};

/// The search for the file that holds a boot image gives up after so many entries.
const ENTRIES_SEARCHED: usize = 1_000_000;

/// The parts of `medium`, table by table. A damaged table is left out, with a warning.
pub(crate) fn find(medium: &Bytes, session: u32) -> Vec<Part> {
    let unless_damaged = |name: &str, parts: Result<Vec<Part>>| {
        parts
            .inspect_err(|error| tracing::warn!("the {name} is left out: {error}"))
            .unwrap_or_default()
    };
    let mbr = Mbr::read(medium);
    let gpt = gpt::partitions(medium, mbr.as_ref().is_ok_and(Mbr::announces_gpt));
    let mut partitions = unless_damaged("MBR", mbr.map(|mbr| mbr.partitions(medium)));
    partitions.extend(unless_damaged("GPT", gpt.map(Option::unwrap_or_default)));
    let boot_images = effort::bounded(|| boot_images(medium, session, &partitions));
    let mut parts = unless_damaged("boot catalog", boot_images);
    parts.extend(partitions);
    parts.extend(unless_damaged("Apple partition map", apm::partitions(medium)));
    parts
}

fn boot_images(medium: &Bytes, session: u32, partitions: &[Part]) -> Result<Vec<Part>> {
    let Some(volume) = Volume::find(medium, session)? else { return Ok(Vec::new()) };
    let Some(sector) = volume.boot_catalog else { return Ok(Vec::new()) };
    boot::images(medium, sector, partitions, |starts| file_lengths(&volume, starts))
}

/// The lengths of the files that start at the `wanted` bytes.
fn file_lengths(volume: &Volume, mut wanted: HashSet<u64>) -> HashMap<u64, u64> {
    let mut lengths = HashMap::new();
    // Unmapped, since mapped names can hide one another.
    let mut options = Options::default();
    options.map_names = false;
    let trees = [TreeKind::Iso9660, TreeKind::Joliet];
    for tree in trees.into_iter().flat_map(|kind| IsoTree::new(volume, kind, &options)) {
        let mut walk = Walk::new(&tree, tree.root(), b"", true).take(ENTRIES_SEARCHED);
        while !wanted.is_empty()
            && let Some(visit) = walk.next()
        {
            if let (Ok(file), Ok(start)) = (visit.attributes, tree.start_of(visit.node))
                && file.kind == FileKind::File
                && file.size > 0
                && wanted.remove(&start)
            {
                lengths.insert(start, file.size);
            }
        }
    }
    lengths
}
