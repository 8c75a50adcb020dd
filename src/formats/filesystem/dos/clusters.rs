//! Clusters, and the allocation table that chains them.

use super::super::runs::{Runs, Span};
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};
use crate::limits::Limit;

const EXTENTS: Limit = Limit::new("extents of one FAT or exFAT file", 1 << 20);
pub(super) const FOLDER_BYTES: Limit = Limit::new("bytes in a FAT or exFAT folder", 256 << 20);

const FIRST_CLUSTER: u32 = 2;

/// The table is read so many entries at a time: an even number, as FAT12 packs them in pairs.
const WINDOW: u64 = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Width {
    Fat12,
    Fat16,
    Fat32,
    ExFat,
}

impl Width {
    /// The bits that an entry takes up, and the mask of those that count.
    fn bits_and_mask(self) -> (u64, u32) {
        match self {
            Self::Fat12 => (12, 0xFFF),
            Self::Fat16 => (16, 0xFFFF),
            Self::Fat32 => (32, 0xFFF_FFFF),
            Self::ExFat => (32, u32::MAX),
        }
    }
}

pub(crate) struct Clusters {
    pub volume: Bytes,
    pub table: Bytes,
    pub width: Width,
    /// Where the first cluster lies.
    pub start: u64,
    pub size: u64,
    pub count: u32,
}

impl Clusters {
    /// Where the `len` bytes from `cluster` on lie, without a gap.
    pub fn place(&self, cluster: u32, len: u64) -> Result<u64> {
        let index = cluster.checked_sub(FIRST_CLUSTER).map(u64::from);
        let index = index.filter(|index| index + len.div_ceil(self.size) <= self.count.into());
        let index = index.ok_or_else(|| match cluster {
            0 => corrupt!("a chain of clusters reaches a free one"),
            _ => corrupt!("the data from cluster {cluster} leaves the volume"),
        })?;
        Ok(self.start + index * self.size)
    }

    /// The place `step` bytes after `at` in a chain, which is in its cluster or starts the next.
    pub fn along_chain(&self, at: u64, step: u64) -> Result<u64> {
        let offset = at + step - self.start;
        if !offset.is_multiple_of(self.size) {
            return Ok(at + step);
        }
        let cluster = (offset / self.size - 1) as u32 + FIRST_CLUSTER;
        let next = Links::of(self).after(cluster)?;
        self.place(next.ok_or_else(|| corrupt!("a chain ends early, at cluster {cluster}"))?, 1)
    }

    /// The chain from `first`: enough of it for `len` bytes, or else all, as for a folder.
    pub fn chain(&self, first: u32, len: Option<u64>) -> Result<Runs> {
        let mut links = Links::of(self);
        let (mut runs, mut cluster) = (Runs::default(), first);
        loop {
            runs.push(Span { start: runs.end(), len: self.size, at: self.place(cluster, 1)? })?;
            EXTENTS.check(runs.spans().len())?;
            match len {
                Some(len) if runs.end() >= len => break,
                Some(_) => {}
                None => _ = FOLDER_BYTES.check(runs.end())?,
            }
            cluster = match (links.after(cluster)?, len) {
                (Some(next), _) => next,
                (None, None) => break,
                (None, Some(len)) => {
                    return Err(corrupt!("a chain ends after {} of {len} bytes", runs.end()));
                }
            };
        }
        let mut spans = runs.spans().to_vec();
        spans.sort_unstable_by_key(|span| span.at);
        if spans.windows(2).any(|pair| pair[0].at + pair[0].len > pair[1].at) {
            return Err(corrupt!("the chain from cluster {first} runs in a loop"));
        }
        Ok(runs)
    }
}

/// A window on the table.
struct Links<'a> {
    clusters: &'a Clusters,
    window: Option<u64>,
    data: [u8; WINDOW as usize * 4],
}

impl<'a> Links<'a> {
    fn of(clusters: &'a Clusters) -> Self {
        Self { clusters, window: None, data: [0; _] }
    }

    /// `None` at the end of a chain.
    fn after(&mut self, cluster: u32) -> Result<Option<u32>> {
        let Clusters { table, width, .. } = self.clusters;
        let (bits, mask) = width.bits_and_mask();
        let (window, bit) = (u64::from(cluster) / WINDOW, u64::from(cluster) % WINDOW * bits);
        let start = window * WINDOW * bits / 8;
        let data =
            &mut self.data[..table.len().saturating_sub(start).min(WINDOW * bits / 8) as usize];
        if self.window != Some(window) {
            table.read_metadata(start, data)?;
            self.window = Some(window);
        }
        let at = bit as usize / 8;
        let word = if bits == 32 { data.le32(at)? } else { data.le16(at)?.into() };
        Ok(Some(word >> (bit % 8) & mask).filter(|next| *next < mask - 7))
    }
}
