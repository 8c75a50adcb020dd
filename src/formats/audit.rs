//! Where formats report the checksums that they test for `zimg verify`.

use crc_fast::{CrcAlgorithm, Digest};

use crate::bytes::{Bytes, WIDE_READ};
use crate::error::{Result, corrupt};

/// What a checksum vouches for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Covers {
    /// Headers, tables, or some of the data.
    Part,
    /// Every byte of every file in this layer, and so in the layers inside it.
    AllData,
}

pub(crate) struct Finding {
    /// The checksum's name, such as "superblock CRC-32C".
    pub subject: String,
    pub covers: Covers,
    pub outcome: Result<()>,
}

pub(crate) struct Audit<'a> {
    pub findings: Vec<Finding>,
    /// What the image has no checksum for, or has one that could not be tested, and why.
    pub unchecked: Vec<String>,
    progress: &'a dyn Progress,
}

/// Follows a long job, in bytes.
pub(crate) trait Progress: Sync {
    /// The job has turned out to be `bytes` longer.
    fn expect(&self, bytes: u64);
    fn advance(&self, bytes: u64);
}

impl<'a> Audit<'a> {
    pub fn new(progress: &'a dyn Progress) -> Self {
        Self { findings: Vec::new(), unchecked: Vec::new(), progress }
    }

    pub fn record(&mut self, subject: impl Into<String>, covers: Covers, outcome: Result<()>) {
        self.findings.push(Finding { subject: subject.into(), covers, outcome });
    }

    pub fn progress(&self) -> &'a dyn Progress {
        self.progress
    }
}

/// Whether a checksum holds. Under a fuzzer all do, so that they hide no code from it.
pub(crate) fn checksum_holds<T: PartialEq>(stated: T, computed: T) -> bool {
    cfg!(fuzzing) || stated == computed
}

pub(crate) fn expect_checksum<T: PartialEq>(stated: T, computed: T) -> Result<()> {
    match checksum_holds(stated, computed) {
        true => Ok(()),
        false => Err(corrupt!("the checksum does not match")),
    }
}

/// Shows `visit` all of `bytes`, a stretch at a time.
pub(crate) fn read_through(bytes: &Bytes, mut visit: impl FnMut(&[u8])) -> Result<()> {
    let (end, mut scratch) = (bytes.len(), Vec::new());
    (0..end).step_by(WIDE_READ as usize).try_for_each(|at| {
        bytes.with_range(at, WIDE_READ.min(end - at) as usize, &mut scratch, &mut visit)
    })
}

/// Tests a CRC that covers all of `bytes`.
pub(crate) fn test_crc(
    algorithm: CrcAlgorithm,
    stated: u32,
    bytes: &Bytes,
    progress: &dyn Progress,
) -> Result<()> {
    let mut digest = Digest::new(algorithm);
    progress.expect(bytes.len());
    read_through(bytes, |data| {
        digest.update(data);
        progress.advance(data.len() as u64);
    })?;
    expect_checksum(stated.into(), digest.finalize())
}
