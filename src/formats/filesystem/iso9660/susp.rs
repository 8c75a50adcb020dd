//! The System Use Sharing Protocol: tagged entries after a record's name, and in continuation areas.

use super::record::Record;
use super::xa;
use crate::bytes::{Bytes, Fields};
use crate::error::Result;
use crate::limits::Limit;

const CONTINUATIONS: Limit = Limit::new("continuation areas of one ISO 9660 record", 1024);
const CONTINUED_BYTES: Limit = Limit::new("bytes of Rock Ridge entries for one file", 1 << 20);

/// Where the entries of a tree's records start.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    root_dot: u64,
    root_skip: usize,
    skip: usize,
    block_size: u64,
}

impl Layout {
    /// From the SP entry of the root's `.` record, if it has one.
    pub fn find(root_dot: &Record, block_size: u64) -> Option<Self> {
        [0, xa::FIELD_LEN].into_iter().find_map(|root_skip| {
            match root_dot.system_use().get(root_skip..)? {
                [b'S', b'P', 7..=255, _, 0xBE, 0xEF, skip, ..] => {
                    let skip = usize::from(*skip).max(root_skip);
                    Some(Self { root_dot: root_dot.at, root_skip, skip, block_size })
                }
                _ => None,
            }
        })
    }

    /// Shows `visit` the signature, version and data of each entry of `record`.
    pub fn for_each_entry(
        &self,
        bytes: &Bytes,
        record: &Record,
        mut visit: impl FnMut(&[u8; 2], u8, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let skip = if record.at == self.root_dot { self.root_skip } else { self.skip };
        let own_area = record.system_use().get(skip..).unwrap_or_default();
        let mut continuation = self.scan(own_area, &mut visit)?;
        let (mut areas, mut total) = (0, 0);
        while let Some((at, len)) = continuation {
            areas = CONTINUATIONS.check(areas + 1)?;
            total = CONTINUED_BYTES.check(total as u64 + u64::from(len))?;
            continuation = self.scan(&bytes.read_vec(at, len as usize)?, &mut visit)?;
        }
        Ok(())
    }

    /// Visits the entries of one area, and returns the place and length of the next area.
    fn scan(
        &self,
        mut area: &[u8],
        visit: &mut impl FnMut(&[u8; 2], u8, &[u8]) -> Result<()>,
    ) -> Result<Option<(u64, u32)>> {
        let mut continuation = None;
        while let [first, second, len @ 4..=255, version, ..] = *area
            && let Some((entry, rest)) = area.split_at_checked(len.into())
        {
            let data = &entry[4..];
            match &[first, second] {
                b"ST" => break,
                b"CE" => {
                    let at = u64::from(data.le32(0)?) * self.block_size + u64::from(data.le32(8)?);
                    continuation = Some((at, data.le32(16)?));
                }
                signature => visit(signature, version, data)?,
            }
            area = rest;
        }
        Ok(continuation)
    }
}

/// The flags and bytes of each component, as SL and AL entries store them. `None` marks a cut one.
pub(super) fn components(mut data: &[u8]) -> impl Iterator<Item = Option<(u8, &[u8])>> {
    std::iter::from_fn(move || {
        let [flags, len, rest @ ..] = std::mem::take(&mut data) else { return None };
        Some(rest.split_at_checked((*len).into()).map(|(bytes, rest)| {
            data = rest;
            (*flags, bytes)
        }))
    })
}

/// The flag of a component that the next one completes.
pub(super) const CONTINUES: u8 = 1;
