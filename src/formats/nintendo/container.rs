//! What the containers of a disc have in common.

use std::sync::Arc;

use crc_fast::{CrcAlgorithm, Digest};
use serde_json::{Value, json};

use crate::bytes::{Bytes, Cache, Extents, WIDE_READ};
use crate::error::{Result, corrupt};
use crate::formats::audit::{Audit, Covers, Progress, checksum_holds};
use crate::formats::layer::{Holds, Layer, RawName};

/// An opened container, which serves its disc as `STEM.iso`.
pub(super) struct Container {
    pub format: &'static str,
    pub disc: Bytes,
    /// The bytes that the disc takes up in the container.
    pub stored: u64,
    pub block_size: Option<u64>,
    pub codec: Option<&'static str>,
    pub parts: usize,
    /// Of the whole disc.
    pub crc32: Option<u32>,
}

impl Layer for Container {
    fn format(&self) -> &'static str {
        self.format
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::raw_file(RawName::Extension("iso"), self.disc.clone(), self.stored))
    }

    fn facts(&self) -> Result<Value> {
        Ok(json!({
            "virtual_size": self.disc.len(),
            "stored_size": self.stored,
            "block_size": self.block_size,
            "codecs": self.codec.as_slice(),
            "parts": self.parts,
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        if let Some(stated) = self.crc32 {
            audit.progress().expect(self.disc.len());
            let outcome = test_crc32(&self.disc, stated, audit.progress());
            audit.record("NKit CRC-32 of the disc", Covers::AllData, outcome);
        }
    }
}

fn test_crc32(disc: &Bytes, stated: u32, progress: &dyn Progress) -> Result<()> {
    let (mut digest, mut scratch) = (Digest::new(CrcAlgorithm::Crc32IsoHdlc), Vec::new());
    for at in (0..disc.len()).step_by(WIDE_READ as usize) {
        let len = WIDE_READ.min(disc.len() - at);
        disc.with_range(at, len as usize, &mut scratch, |data| digest.update(data))?;
        progress.advance(len);
    }
    match checksum_holds(u64::from(stated), digest.finalize()) {
        true => Ok(()),
        false => Err(corrupt!("it does not match")),
    }
}

/// What blocks lie in when their decoder fetches its own input, so that the cache and the decoder
/// both know them by their place on a disc of `len` bytes.
pub(super) fn places(len: u64, cache: &Arc<Cache>) -> Result<Bytes> {
    let mut places = Extents::default();
    places.push_zeros(len)?;
    Ok(places.finish(cache))
}
