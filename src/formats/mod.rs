//! The formats, and how one is told from another.
//!
//! A format is a module with a `probe` function, and a line in [`PROBES`].

mod aaru;
mod android_sparse;
pub(crate) mod cue;
mod erofs;
mod foreign;
mod hfsplus;
mod iso9660;
mod nintendo;
mod optical;
pub(crate) mod parts;
mod raw_cd;
mod split;
mod udf;
mod wdf;
mod zisofs;

use std::sync::Arc;

use crate::audit::Audit;
use crate::bytes::Bytes;
use crate::error::Result;
use crate::files::Companions;
use crate::options::Options;
use crate::tree::{Timestamp, Tree};

/// Opens the input if it has this format's magic. `Ok(None)` means that it has not; an error, that
/// it has and must be refused.
type Probe = fn(&Input) -> Result<Option<Box<dyn Layer>>>;

/// Formats with a magic at byte 0 come first: the others leave their first bytes to anyone.
const PROBES: &[Probe] = &[
    // containers
    aaru::probe,
    android_sparse::probe,
    wdf::probe,
    nintendo::ciso::probe,
    nintendo::gcz::probe,
    nintendo::wbfs::probe,
    nintendo::wia::probe,
    zisofs::probe,
    // filesystems
    nintendo::disc::probe,
    erofs::probe,
    optical::probe,
    // what wraps an optical disc, and has no magic of its own
    raw_cd::probe,
    cue::probe,
];

/// Bytes that may be in some format.
pub(crate) struct Input<'a> {
    pub bytes: Bytes,
    pub options: &'a Options,
    /// The other files that the image may need.
    pub companions: &'a Companions,
    /// When the image file was written, for nodes that have no time of their own.
    pub modified: Timestamp,
}

/// An image, or a medium inside one, that has been opened as some format.
pub(crate) trait Layer: Send + Sync {
    /// The format's name in `zimg info`, in lower case.
    fn format(&self) -> &'static str;

    /// What lies inside. Called once.
    fn holds(&self) -> Result<Holds>;

    /// A JSON object for `zimg info`, with `snake_case` keys. A mount never asks, so it may be slow.
    fn facts(&self) -> Result<serde_json::Value>;

    /// Tests the checksums that reading every file would not test, for `zimg verify`.
    fn verify(&self, _audit: &mut Audit) {}

    /// Whether `tree=` means something to this layer.
    fn has_trees(&self) -> bool {
        false
    }
}

pub(crate) enum Holds {
    /// The layer is a filesystem.
    Tree(Arc<dyn Tree>),
    /// The layer is a container. One without raw files only wraps a filesystem image, and counts as one.
    Medium {
        raw_files: Vec<RawFile>,
        /// Where a filesystem or a further container may be found.
        medium: Option<Bytes>,
    },
}

impl Holds {
    /// A medium that is served as one file.
    pub fn raw_file(name: RawName, bytes: Bytes, stored: u64) -> Self {
        let medium = Some(bytes.clone());
        Self::Medium { raw_files: vec![RawFile { name, bytes, stored }], medium }
    }
}

/// A file that a container serves.
pub(crate) struct RawFile {
    pub name: RawName,
    pub bytes: Bytes,
    /// See [`Attributes::stored`](crate::tree::Attributes::stored).
    pub stored: u64,
}

pub(crate) enum RawName {
    /// The image's stem, a dot and this.
    Extension(&'static str),
    /// The image's own file name.
    Own,
}

/// Opens `input` as the format that it is in, if any.
pub(crate) fn detect(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    PROBES.iter().find_map(|probe| probe(input).transpose()).transpose()
}

pub(crate) use foreign::unrecognised;

/// Whether a checksum holds. Under a fuzzer all do, so that they hide no code from it.
pub(crate) fn checksum_holds<T: PartialEq>(stated: T, computed: T) -> bool {
    cfg!(fuzzing) || stated == computed
}
