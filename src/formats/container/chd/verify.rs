//! The SHA-1 sums of the whole, which reading does not test.

use sha1::Digest;

use super::header::{Header, Sha1};
use super::metadata::Entry;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::formats::audit::{Audit, Covers, Progress, checksum_holds};

const STEP: u64 = 512 << 10;

pub(super) fn verify(header: &Header, medium: &Bytes, metadata: &[Entry], audit: &mut Audit) {
    let progress = audit.progress();
    let Some(data_sha1) = header.data_sha1 else {
        return audit.unchecked.push("the CHD has no SHA-1, as it is not compressed".into());
    };
    let outcome = sha1(medium, progress).and_then(|found| compare(data_sha1, found));
    audit.record("CHD data SHA-1", Covers::AllData, outcome);
    if let Some(stated) = header.sha1.filter(|_| header.version >= 4) {
        let outcome = with_metadata(data_sha1, metadata, progress);
        audit.record(
            "CHD metadata SHA-1",
            Covers::Part,
            outcome.and_then(|found| compare(stated, found)),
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
    let (mut hasher, mut scratch) = (sha1::Sha1::new(), Vec::new());
    progress.expect(bytes.len());
    for at in (0..bytes.len()).step_by(STEP as usize) {
        let len = STEP.min(bytes.len() - at);
        bytes.with_range(at, len as usize, &mut scratch, |data| hasher.update(data))?;
        progress.advance(len);
    }
    Ok(hasher.finalize().into())
}

fn compare(stated: Sha1, found: Sha1) -> Result<()> {
    match checksum_holds(stated, found) {
        true => Ok(()),
        false => Err(corrupt!("the checksum does not match")),
    }
}
