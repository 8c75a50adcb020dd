//! The MD5 sums that tools add to an ISO 9660 image, for `zimg verify`.

mod array;
mod implanted;
mod sum;
mod tags;

use std::ops::Range;

use md5::{Digest as _, Md5};

use self::array::Array;
use self::sum::{Sum, compare};
use super::tree::IsoTree;
use super::volume::Volume;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::formats::audit::{Audit, Covers, Progress, read_through};
use crate::options::{Options, TreeKind};
use crate::text::printable;
use crate::tree::{FileKind, Tree, Walk};

/// How many times over the sums may cover the image, so that the work stays in proportion.
const MOST_PASSES: u64 = 8;

/// After this many bad files, the rest are not named.
const NAMED_FAULTS: usize = 1000;

pub(in crate::formats) fn verify(
    volume: &Volume,
    session: u32,
    options: &Options,
    audit: &mut Audit,
) {
    let mut sums = Vec::new();
    // The other sums were taken before one was implanted.
    let bytes = noted(implanted::find(volume, &mut sums), "implanted MD5", audit);
    let bytes = bytes.unwrap_or_else(|| volume.bytes.clone());
    noted(tags::find(&bytes, session, &mut sums), "libisofs MD5 tags", audit);

    let kind =
        if volume.has(TreeKind::RockRidge) { TreeKind::RockRidge } else { TreeKind::Iso9660 };
    let tree = noted(IsoTree::new(volume, kind, options), "the primary ISO 9660 tree", audit);
    let array = tree.as_ref().and_then(|tree| {
        noted(Array::find(tree, &bytes, &mut sums), "libisofs MD5 array", audit).flatten()
    });
    if sums.is_empty() {
        audit.unchecked.push("the ISO 9660 volume has no MD5 sums".into());
        return;
    }
    let sound = test_ranges(&bytes, sums, audit);
    if let Some(tree) = tree {
        test_files(&tree, array.as_ref(), &sound, audit);
    }
}

/// Records a failure, which is no reason to leave the other sums untested.
fn noted<T>(outcome: Result<T>, subject: &str, audit: &mut Audit) -> Option<T> {
    outcome.map_err(|error| audit.record(subject, Covers::Part, Err(error))).ok()
}

/// Returns the ranges that are sound. Those with the same start share one pass.
fn test_ranges(bytes: &Bytes, mut sums: Vec<Sum>, audit: &mut Audit) -> Vec<Range<u64>> {
    let (progress, mut sound) = (audit.progress(), Vec::new());
    let mut allowance = bytes.len().saturating_mul(MOST_PASSES);
    sums.sort_by_key(|sum| (sum.range.start, sum.range.end));
    for nested in sums.chunk_by(|a, b| a.range.start == b.range.start) {
        let (mut hasher, mut done) = (Md5::new(), nested[0].range.start);
        progress.expect(nested[nested.len() - 1].range.end - done);
        for Sum { subject, range, stated } in nested {
            let present = range.end.min(bytes.len()).saturating_sub(done);
            let Some(left) = allowance.checked_sub(present) else {
                let fault = corrupt!("the sums cover the same bytes over and over");
                audit.record(subject, Covers::Part, Err(fault));
                return sound;
            };
            allowance = left;
            let mut longer = hasher.clone();
            let outcome = hash(&mut longer, &bytes.slice(done, range.end - done), progress);
            let outcome = outcome.and_then(|()| {
                (hasher, done) = (longer.clone(), range.end);
                compare(*stated, longer)
            });
            sound.extend(outcome.is_ok().then(|| range.clone()));
            audit.record(subject, Covers::Part, outcome);
        }
    }
    sound
}

/// Tests each file that has a sum of its own, and finds out whether the others lie in `sound` ranges.
fn test_files(tree: &IsoTree, array: Option<&Array>, sound: &[Range<u64>], audit: &mut Audit) {
    let progress = audit.progress();
    let is_covered = |file| -> Result<bool> {
        let node = tree.node(file)?;
        let stored = node.stored_bytes()?;
        if let Some(stated) = array.map(|array| array.sum_of(&node)).transpose()?.flatten() {
            let mut hasher = Md5::new();
            progress.expect(stored.len());
            hash(&mut hasher, &stored, progress)?;
            return compare(stated, hasher).map(|()| true);
        }
        let (start, end) = (node.start(), node.start() + stored.len());
        Ok(start == end || sound.iter().any(|range| range.start <= start && end <= range.end))
    };
    let (mut uncovered, mut faults, mut is_whole) = (0u64, 0, true);
    for visit in Walk::new(tree, tree.root(), b"", true) {
        match visit.attributes.map(|attributes| attributes.kind) {
            Ok(FileKind::File) => match is_covered(visit.node) {
                Ok(is_covered) => uncovered += u64::from(!is_covered),
                Err(error) => {
                    faults += 1;
                    if faults <= NAMED_FAULTS {
                        audit.record(printable(&visit.path), Covers::Part, Err(error));
                    }
                }
            },
            Ok(_) => {}
            // The walk of the view reports this.
            Err(_) => is_whole = false,
        }
    }
    if faults > NAMED_FAULTS {
        let fault = corrupt!("{} more fail", faults - NAMED_FAULTS);
        audit.record("MD5 sums of ISO 9660 files", Covers::Part, Err(fault));
    }
    if uncovered > 0 {
        audit.unchecked.push(format!("ISO 9660 files that no sound MD5 covers: {uncovered}"));
    } else if is_whole && faults == 0 {
        audit.record("an MD5 over each ISO 9660 file", Covers::AllData, Ok(()));
    }
}

fn hash(hasher: &mut Md5, bytes: &Bytes, progress: &dyn Progress) -> Result<()> {
    read_through(bytes, |data| {
        hasher.update(data);
        progress.advance(data.len() as u64);
    })
}
