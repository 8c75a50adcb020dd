//! What the containers of a disc have in common.

use std::sync::Arc;

use crc_fast::CrcAlgorithm;
use serde_json::{Value, json};

use crate::bytes::{Bytes, Cache, Extents};
use crate::error::Result;
use crate::formats::audit::{Audit, Covers, test_crc};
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
            let outcome =
                test_crc(CrcAlgorithm::Crc32IsoHdlc, stated, &self.disc, audit.progress());
            audit.record("NKit CRC-32 of the disc", Covers::AllData, outcome);
        }
    }
}

/// What blocks lie in when their decoder fetches its own input, so that the cache and the decoder
/// both know them by their place on a disc of `len` bytes.
pub(super) fn places(len: u64, cache: &Arc<Cache>) -> Result<Bytes> {
    let mut places = Extents::default();
    places.push_zeros(len)?;
    Ok(places.finish(cache))
}
