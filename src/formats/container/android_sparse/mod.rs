//! Android sparse files: a disk image without its unused blocks, in one [`piece`] or a [`set`].

mod piece;
mod set;

use std::sync::Arc;

use serde_json::json;

use crate::bytes::Bytes;
use crate::error::{Context, Result};
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer, RawName};
use piece::{MAGIC, Piece};
use set::Set;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    if !input.bytes.has_magic(0, &MAGIC)? {
        return Ok(None);
    }
    let set = Arc::new(Set::open(input).context("Android sparse file")?);
    for (lost, error) in &set.losses {
        tracing::warn!("{error}; bytes {} to {} cannot be read", lost.start, lost.end);
    }
    let medium = match (&set.pieces[..], &set.losses[..]) {
        ([only], []) => only.medium.clone(),
        (pieces, _) => Bytes::from_map(set.clone(), pieces[0].medium.len(), input.bytes.cache()),
    };
    Ok(Some(Box::new(Sparse { set, medium })))
}

struct Sparse {
    set: Arc<Set>,
    medium: Bytes,
}

impl Layer for Sparse {
    fn format(&self) -> &'static str {
        "android-sparse"
    }

    fn holds(&self) -> Result<Holds> {
        let stored = self.set.pieces.iter().map(|piece| piece.stored).sum();
        Ok(Holds::raw_file(RawName::Extension("img"), self.medium.clone(), stored))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let header = &self.set.pieces[0].header;
        Ok(json!({
            "version": format!("{}.{}", header.major, header.minor),
            "size": self.medium.len(),
            "block_size": header.block_size.get(),
            "chunks": self.set.chunk_count(),
            "parts": self.set.pieces.len(),
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        for (_, error) in &self.set.losses {
            audit.record("Android sparse file", Covers::Part, Err(error.clone()));
        }
        let (pieces, progress) = (&self.set.pieces, audit.progress());
        let Some(checked) =
            pieces.iter().filter_map(Piece::checked_len).reduce(u64::saturating_add)
        else {
            audit.unchecked.push("the Android sparse file has no CRC-32".into());
            return;
        };
        let is_covered = |piece: &Piece| piece.checked_len() == Some(self.medium.len());
        let covers = if pieces.iter().all(is_covered) { Covers::AllData } else { Covers::Part };
        progress.expect(checked);
        let outcome = pieces.iter().try_for_each(|piece| piece.test_crcs(progress));
        audit.record("Android sparse CRC-32", covers, outcome);
    }
}
