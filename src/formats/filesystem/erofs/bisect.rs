//! Searching a sorted table whose reads can fail.

use crate::error::Result;

/// Bisects `0..count`, of which `probe` accepts some first part, for the last that it accepts.
pub(super) fn last_where<T>(
    count: u64,
    mut probe: impl FnMut(u64) -> Result<Option<T>>,
) -> Result<Option<T>> {
    let (mut low, mut high, mut last) = (0, count, None);
    while low < high {
        let middle = u64::midpoint(low, high);
        match probe(middle)? {
            Some(found) => (low, last) = (middle + 1, Some(found)),
            None => high = middle,
        }
    }
    Ok(last)
}
