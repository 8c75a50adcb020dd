//! What a format is handed, and what it gives back.

use std::ffi::OsString;
use std::sync::Arc;

use super::audit::Audit;
use super::cd::volume::Volume;
use super::neighbourhood::Neighbourhood;
use crate::bytes::Bytes;
use crate::error::{Result, invalid_input};
use crate::options::Options;
use crate::tree::{Timestamp, Tree};

/// Bytes that may be in some format.
pub(crate) struct Input<'a> {
    pub bytes: Bytes,
    pub options: &'a Options,
    /// Where to ask for the other files that the image needs.
    pub neighbourhood: &'a Neighbourhood,
    /// When the image file was written, for nodes that have no time of their own.
    pub modified: Timestamp,
    /// A folder is being listed. A format that must be read whole to learn its size declines.
    pub headers_only: bool,
    /// Present if `bytes` are the user data of a CD.
    pub cd: Option<&'a Volume>,
}

impl Input<'_> {
    /// The sector at which the volume of an optical disc starts.
    pub fn session_sector(&self) -> u32 {
        self.cd.map_or(self.options.session_sector, |cd| cd.start)
    }

    /// What a listing takes for a medium of `len` bytes, if its tables are too long to read for that.
    /// Short ones are read, so that the listing shows their damage.
    pub fn stand_in(&self, len: u64, tables_len: u64) -> Option<Bytes> {
        const SHORT: u64 = 64 << 10;
        let unread = || invalid_input!("only the headers have been read");
        (self.headers_only && tables_len > SHORT)
            .then(|| Bytes::unreadable(unread(), len, self.bytes.cache()))
    }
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

    /// The files of `view=tracks`, if the layer is a CD.
    fn tracks(&self) -> Option<Result<Vec<RawFile>>> {
        None
    }

    /// What more there is to know of the medium, if the layer is a CD.
    fn cd_volume(&self) -> Option<&Volume> {
        None
    }

    /// A layer that this one does the work of, and that `zimg info` lists after it.
    fn implied_layer(&self) -> Option<&dyn Layer> {
        None
    }

    /// Whether even the first bytes of the medium can take long to reach.
    fn is_slow_to_enter(&self) -> bool {
        false
    }

    /// Whether `tree=` means something to this layer.
    fn has_trees(&self) -> bool {
        false
    }
}

pub(crate) enum Holds {
    /// The layer is a filesystem.
    Tree(Arc<dyn Tree>),
    /// The layer is a partition table.
    Partitions(Vec<Partition>),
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
        Self::Medium { raw_files: vec![RawFile::new(name, bytes, stored)], medium }
    }
}

/// Shown as `NAME.img`, and as the folder `NAME` if zimg reads what is in it.
pub(crate) struct Partition {
    pub name: Vec<u8>,
    /// May pass the end of the medium.
    pub bytes: Bytes,
}

/// A file that a container serves.
pub(crate) struct RawFile {
    pub name: RawName,
    pub bytes: Bytes,
    /// See [`Attributes::stored`](crate::tree::Attributes::stored).
    pub stored: u64,
    /// Whether another of the raw files has the same content. A folder of images leaves this one out.
    pub is_alternative: bool,
}

impl RawFile {
    pub fn new(name: RawName, bytes: Bytes, stored: u64) -> Self {
        Self { name, bytes, stored, is_alternative: false }
    }
}

pub(crate) enum RawName {
    /// The image's stem, a dot and this.
    Extension(&'static str),
    /// The image's own file name.
    Own,
    /// The image's name without its last extension.
    Unwrapped,
    Exact(OsString),
}
