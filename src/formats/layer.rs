//! What a format is handed, and what it gives back.

use std::sync::Arc;

use super::audit::Audit;
use super::companions::Companions;
use crate::bytes::Bytes;
use crate::error::Result;
use crate::options::Options;
use crate::tree::{Timestamp, Tree};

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
