//! The formats, and how one is told from another.
//!
//! A format is a module with a `probe` function, and a line in [`CONTAINERS`] or [`MEDIA`].

pub(crate) mod audit;
pub(crate) mod cd;
mod container;
pub(crate) mod disk;
mod filesystem;
mod foreign;
pub(crate) mod layer;
pub(crate) mod neighbourhood;
mod nintendo;
pub(crate) mod parts;
mod split;

pub(crate) use foreign::unrecognised;
use layer::{Input, Layer};

use crate::error::Result;

/// Opens the input if it has this format's magic. `Ok(None)` means that it has not; an error, that
/// it has and must be refused.
type Probe = fn(&Input) -> Result<Option<Box<dyn Layer>>>;

/// Formats with a magic at byte 0 come first: the others leave their first bytes to anyone.
const CONTAINERS: &[Probe] = &[
    container::aaru::probe,
    container::android_sparse::probe,
    container::chd::probe,
    container::cso::probe,
    container::ecm::probe,
    container::qcow2::probe,
    container::wdf::probe,
    nintendo::ciso::probe,
    nintendo::gcz::probe,
    nintendo::tgc::probe,
    nintendo::wbfs::probe,
    nintendo::wia::probe,
    container::zisofs::probe,
    container::stream::probe,
];

/// These serve no raw files, so the listing of a folder passes them over.
const MEDIA: &[Probe] = &[
    nintendo::disc::probe,
    filesystem::erofs::probe,
    filesystem::optical::probe,
    filesystem::squashfs::probe,
    // what wraps an optical disc, and has no magic of its own
    cd::dump::probe,
    cd::sheet::probe,
    // disks, whose signatures a disc may have as well
    foreign::refuse_dmg,
    filesystem::exfat::probe,
    filesystem::ext::probe,
    disk::android_super::probe,
    filesystem::fat::probe,
    disk::partitioned::probe,
    filesystem::fat::probe_early_floppy,
];

/// Opens `input` as the format that it is in, if any.
pub(crate) fn detect(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let media = if input.headers_only { &[] } else { MEDIA };
    CONTAINERS.iter().chain(media).find_map(|probe| probe(input).transpose()).transpose()
}
