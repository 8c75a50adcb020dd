//! The index of "encoded extents": a record for each extent, with byte addresses and holes.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::super::bisect::last_where;
use super::super::encoding::join;
use super::super::inode::Inode;
use super::super::storage::Storage;
use super::index::{Encoding, Extent, Index, MapHeader, Pcluster, Source};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::limits::Limit;

const SUMMED_RECORDS: Limit = Limit::new("extents without addresses in an EROFS file", 1 << 27);

/// Where records have no address, that of one in this many is worked out and cached.
const STRIDE: u64 = 128;

const STORED_LEN: u32 = (1 << 21) - 1;

/// A record holds as many of these fields as fit in 4, 8, 16 or 32 bytes.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Record {
    /// The stored length, and in the top four bits the algorithm's id plus 1.
    word: U32,
    address: U64,
    start: U64,
    _reserved: [u8; 12],
}

pub(super) struct Records {
    space: Bytes,
    inode_start: u64,
    table_start: u64,
    header: MapHeader,
    record_len: u64,
    lcluster_size: u64,
    block_size: u64,
    size: u64,
}

impl Records {
    pub fn new(storage: &Storage, inode: &Inode, header: MapHeader, header_end: u64) -> Self {
        let record_len = 4 << (header.advice.get() >> 1 & 3);
        Self {
            space: inode.space.clone(),
            inode_start: inode.start,
            table_start: header_end.next_multiple_of(record_len),
            header,
            record_len,
            lcluster_size: 1 << header.lcluster_bits(storage),
            block_size: storage.block_size(),
            size: inode.attributes.size,
        }
    }

    fn has_addresses(&self) -> bool {
        self.record_len >= 8
    }

    /// If not, each extent is one lcluster.
    fn has_starts(&self) -> bool {
        self.record_len >= 16
    }

    fn count(&self) -> u64 {
        if self.has_starts() {
            let MapHeader { word, algorithms, cluster_bits, .. } = self.header;
            join(u16::from_le_bytes([algorithms, cluster_bits]), word)
        } else {
            self.size.div_ceil(self.lcluster_size)
        }
    }

    fn position(&self, index: u64) -> u64 {
        // Records without addresses follow the address of the first pcluster.
        self.table_start + if self.has_addresses() { 0 } else { 8 } + index * self.record_len
    }

    fn record(&self, index: u64) -> Result<Record> {
        let mut record = Record::new_zeroed();
        let stored = &mut record.as_mut_bytes()[..self.record_len as usize];
        self.space.read_metadata(self.position(index), stored)?;
        if !self.has_starts() {
            record.start.set(index * self.lcluster_size);
        }
        Ok(record)
    }

    /// The last record that starts at or before `offset`, with its index.
    fn find(&self, offset: u64) -> Result<(u64, Record)> {
        if !self.has_starts() {
            let index = offset / self.lcluster_size;
            return Ok((index, self.record(index)?));
        }
        let mut next_start = u64::MAX;
        let found = last_where(self.count(), |index| {
            let record = self.record(index)?;
            let start = record.start.get();
            if start > offset && start > std::mem::replace(&mut next_start, start) {
                return Err(corrupt!("the extents after byte {offset} are out of order"));
            }
            Ok((start <= offset).then_some((index, record)))
        })?;
        found.ok_or_else(|| corrupt!("no extent holds byte {offset}"))
    }

    /// The address of a pcluster whose record has none: it follows all those before it.
    fn summed_address(&self, index: u64) -> Result<u64> {
        let milestones = self.space.cached("EROFS pcluster addresses", self.inode_start, || {
            SUMMED_RECORDS.check(self.count())?;
            let mut address = self.space.read_struct::<U64>(self.table_start)?.get();
            let mut milestones = vec![address];
            for stride in 0..(self.count() - 1) / STRIDE {
                address = address.saturating_add(self.stored_len_of(stride * STRIDE, STRIDE)?);
                milestones.push(address);
            }
            Ok(milestones)
        })?;
        let (stride, rest) = (index / STRIDE, index % STRIDE);
        Ok(milestones[stride as usize].saturating_add(self.stored_len_of(index - rest, rest)?))
    }

    fn stored_len_of(&self, first: u64, count: u64) -> Result<u64> {
        let words = &mut [U32::ZERO; STRIDE as usize][..count as usize];
        self.space.read_metadata(self.position(first), words.as_mut_bytes())?;
        Ok(words.iter().map(|word| u64::from(word.get() & STORED_LEN)).sum())
    }

    fn source(&self, index: u64, record: &Record) -> Result<Source> {
        let (word, address) = (record.word.get(), record.address.get());
        if index + 1 == self.count() && self.header.advises(MapHeader::FRAGMENT_TAIL) {
            return Ok(Source::Fragment(join(address as u32, word)));
        }
        let len = u64::from(word & STORED_LEN);
        if len == 0 {
            return Ok(Source::Hole);
        }
        let at = if self.has_addresses() { address } else { self.summed_address(index)? };
        let is_whole_blocks = (at | len) % self.block_size == 0;
        let encoding = match ((word >> 28) as u8).checked_sub(1) {
            Some(algorithm) => Encoding::Compressed { algorithm },
            None if is_whole_blocks && self.header.advises(MapHeader::INTERLACED) => {
                Encoding::Interlaced
            }
            None => Encoding::Plain,
        };
        Ok(Source::Pcluster(Pcluster { is_inline: false, at, len, encoding }))
    }
}

impl Index for Records {
    fn extent_at(&self, offset: u64, _want: u64) -> Result<(Extent, u64)> {
        let (index, record) = self.find(offset)?;
        let is_last = index + 1 == self.count();
        let end = if is_last { self.size } else { self.record(index + 1)?.start.get() };
        if !(offset + 1..=self.size).contains(&end) {
            return Err(corrupt!("the extent at byte {offset} cannot end at {end}"));
        }
        let source = self.source(index, &record)?;
        Ok((Extent { start: record.start.get(), end, source }, end - offset))
    }
}
