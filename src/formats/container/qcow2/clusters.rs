//! The two levels of tables that say where each cluster of the disk is.

use super::header::Header;
use crate::bytes::{Block, Bytes, Fields, Map, Run};
use crate::error::{Result, corrupt};

const OFFSET_MASK: u64 = 0x00FF_FFFF_FFFF_FE00;
const COMPRESSED: u64 = 1 << 62;
const ZERO: u64 = 1;

/// With subclusters, a second word has a bit for each that is stored, and one for each that is zero.
const SUBCLUSTERS: u64 = 32;

/// A compressed cluster's length counts these.
const SECTOR: u64 = 512;

/// A run is merged from at most so many bytes of a table.
const WINDOW: usize = 1024;

/// The disk in `file`, over the one that is its `backing`.
pub(super) fn open(file: &Bytes, header: &Header, backing: Option<Bytes>) -> Bytes {
    let clusters = Clusters { file: file.clone(), header: header.clone(), backing };
    Bytes::from_map(clusters, header.size, file.cache())
}

/// Where a cluster or subcluster is.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    Backing,
    Zeros,
    Stored { at: u64 },
    Compressed { at: u64, most: u64 },
}

impl Source {
    /// What would go on with this one's run, `distance` bytes further.
    fn further(self, distance: u64) -> Self {
        match self {
            Self::Stored { at } => Self::Stored { at: at + distance },
            other => other,
        }
    }
}

struct Clusters {
    file: Bytes,
    header: Header,
    backing: Option<Bytes>,
}

impl Clusters {
    /// Some of the `count` entries from `at`, of `len` bytes each: at least one.
    fn read_entries<'w>(
        &self,
        at: u64,
        count: u64,
        len: u64,
        window: &'w mut [u8; WINDOW],
    ) -> Result<&'w [u8]> {
        let entries = &mut window[..(count.min(WINDOW as u64 / len) * len) as usize];
        self.file.read_metadata(at, entries).map(|()| &*entries)
    }

    /// The place of the cluster or table that an entry names, if it names one.
    fn place(&self, entry: u64) -> Result<Option<u64>> {
        match entry & OFFSET_MASK {
            0 => Ok(None),
            at if at.is_multiple_of(self.header.cluster_size()) => Ok(Some(at)),
            at => Err(corrupt!("no qcow2 cluster can begin at byte {at}")),
        }
    }

    fn source(&self, entry: &[u8], subcluster: u64) -> Result<Source> {
        let (word, header) = (entry.be64(0)?, &self.header);
        if word & COMPRESSED != 0 {
            let offset_bits = 70 - header.cluster_bits;
            let at = word & ((1 << offset_bits) - 1);
            let sectors = ((word & (COMPRESSED - 1)) >> offset_bits) + 1;
            return Ok(Source::Compressed { at, most: sectors * SECTOR - at % SECTOR });
        }
        let place = self.place(word)?;
        let (is_stored, is_zero) = if header.has_subclusters {
            let bits = entry.be64(8)? >> subcluster;
            (bits & 1 != 0, bits >> SUBCLUSTERS & 1 != 0)
        } else {
            (place.is_some() && word & ZERO == 0, word & ZERO != 0)
        };
        match (is_stored, is_zero, place) {
            (false, false, _) => Ok(Source::Backing),
            (false, true, _) if header.version > 2 => Ok(Source::Zeros),
            (true, false, Some(at)) => {
                Ok(Source::Stored { at: at + subcluster * (header.cluster_size() / SUBCLUSTERS) })
            }
            _ => Err(corrupt!("a qcow2 cluster has the impossible entry {word:#x}")),
        }
    }

    /// The source of the byte at `offset`, whose table is at `table`, and how many bytes share it.
    fn look_up(&self, table: u64, offset: u64, want: u64) -> Result<(Source, u64)> {
        let header = &self.header;
        let (cluster_size, entry_len) = (header.cluster_size(), header.entry_len());
        let (start, span) = (offset % header.table_span(), header.table_span());
        let (first, end) = (start / cluster_size, span.min(start + want).div_ceil(cluster_size));
        let window = &mut [0; WINDOW];
        let entries =
            self.read_entries(table + first * entry_len, end - first, entry_len, window)?;

        let in_cluster = if header.has_subclusters { SUBCLUSTERS } else { 1 };
        let (unit, skip) = (cluster_size / in_cluster, offset % cluster_size);
        let source = self.source(entries, skip / unit)?;
        if let Source::Compressed { .. } = source {
            return Ok((source, cluster_size - skip));
        }
        let units = entries.chunks(entry_len as usize).flat_map(|entry| {
            (0..in_cluster).map(move |subcluster| self.source(entry, subcluster).ok())
        });
        let goes_on = |(found, index): &(_, u64)| *found == Some(source.further(index * unit));
        let count = units.skip((skip / unit) as usize).zip(0..).take_while(goes_on).count() as u64;
        Ok((source.further(skip % unit), count * unit - skip % unit))
    }

    /// A backing file may be shorter than the disk.
    fn backing_run(&self, at: u64, len: u64) -> Run<'_> {
        match &self.backing {
            Some(below) if at < below.len() => {
                Run::Stored { below, at, len: len.min(below.len() - at) }
            }
            _ => Run::Zeros { len },
        }
    }
}

impl Map for Clusters {
    fn run_at(&self, offset: u64, want: u64) -> Result<Run<'_>> {
        let Self { file: below, header, .. } = self;
        let (span, want) = (header.table_span(), want.clamp(1, header.size - offset));
        let (first, end) = (offset / span, (offset + want).div_ceil(span));
        let window = &mut [0; WINDOW];
        let tables = self.read_entries(header.tables_at + first * 8, end - first, 8, window)?;
        let Some(table) = self.place(tables.be64(0)?)? else {
            let is_absent = |entry: &&[u8; 8]| u64::from_be_bytes(**entry) & OFFSET_MASK == 0;
            let count = tables.as_chunks().0.iter().take_while(is_absent).count() as u64;
            return Ok(self.backing_run(offset, count * span - offset % span));
        };
        Ok(match self.look_up(table, offset, want)? {
            (Source::Backing, len) => self.backing_run(offset, len),
            (Source::Zeros, len) => Run::Zeros { len },
            (Source::Stored { at }, len) => Run::Stored { below, at, len },
            (Source::Compressed { at, most }, _) => {
                // The last sector of the file, and the last cluster of the disk, may be short.
                let stored_len =
                    if below.holds(at, most) { most } else { below.len().saturating_sub(at) };
                let skip = offset % header.cluster_size();
                let len = header.cluster_size().min(header.size - (offset - skip));
                Block { below, at, stored_len, len, decoder: header.codec }.run_from(skip)
            }
        })
    }
}
