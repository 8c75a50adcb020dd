//! The SHA-1 sums of the whole, which reading does not test.

use sha1::Digest;

use super::header::{Header, Sha1};
use super::metadata::Entry;
use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::audit::{Audit, Covers, Progress, expect_checksum, read_through};

pub(super) fn verify(header: &Header, medium: &Bytes, metadata: &[Entry], audit: &mut Audit) {
    let progress = audit.progress();
    let Some(data_sha1) = header.data_sha1 else {
        return audit.unchecked.push("the CHD has no SHA-1, as it is not compressed".into());
    };
    let outcome = sha1(medium, progress).and_then(|found| expect_checksum(data_sha1, found));
    audit.record("CHD data SHA-1", Covers::AllData, outcome);
    if let Some(stated) = header.sha1.filter(|_| header.version >= 4) {
        let outcome = with_metadata(data_sha1, metadata, progress);
        audit.record(
            "CHD metadata SHA-1",
            Covers::Part,
            outcome.and_then(|found| expect_checksum(stated, found)),
        );
    }
}

/// The sum of the data's sum, and then of each entry's tag and sum, sorted.
fn with_metadata(data_sha1: Sha1, metadata: &[Entry], progress: &dyn Progress) -> Result<Sha1> {
    let summed = metadata.iter().filter(|entry| entry.is_summed);
    let sums = summed.map(|entry| Ok([&entry.tag[..], &sha1(&entry.value, progress)?].concat()));
    let mut sums = sums.collect::<Result<Vec<_>>>()?;
    sums.sort_unstable();
    Ok(sha1::Sha1::new_with_prefix(data_sha1).chain_update(sums.concat()).finalize().into())
}

fn sha1(bytes: &Bytes, progress: &dyn Progress) -> Result<Sha1> {
    let mut hasher = sha1::Sha1::new();
    progress.expect(bytes.len());
    read_through(bytes, |data| {
        hasher.update(data);
        progress.advance(data.len() as u64);
    })?;
    Ok(hasher.finalize().into())
}
