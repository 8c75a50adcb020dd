//! The formats, and how one is told from another.
//!
//! A format is a module with a `probe` function, and a line in [`CONTAINERS`], [`DISCS`] or
//! [`MEDIA`].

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

use crate::error::{ErrorKind, Result};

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
    stream_unless_disc,
];

/// Media whose first bytes may be anything, even the magic of a container.
const DISCS: &[Probe] =
    &[nintendo::disc::probe, filesystem::erofs::probe, filesystem::optical::probe];

/// Like the discs, these serve no raw files, so the listing of a folder passes them over.
const MEDIA: &[Probe] = &[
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
    let container = match first_of(CONTAINERS, input) {
        Err(refusal) if refusal.kind() != ErrorKind::Io && is_sound_disc(input) => None,
        found => found?,
    };
    match container {
        None if !input.headers_only => first_of(DISCS.iter().chain(MEDIA), input),
        container => Ok(container),
    }
}

fn first_of<'a>(
    probes: impl IntoIterator<Item = &'a Probe>,
    input: &Input,
) -> Result<Option<Box<dyn Layer>>> {
    probes.into_iter().find_map(|probe| probe(input).transpose()).transpose()
}

/// A stream opens on a few bytes of magic, and a disc may begin with a whole compressed kernel.
fn stream_unless_disc(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    Ok(container::stream::probe(input)?.filter(|_| !is_sound_disc(input)))
}

fn is_sound_disc(input: &Input) -> bool {
    matches!(first_of(DISCS, input), Ok(Some(disc)) if disc.holds().is_ok())
}
