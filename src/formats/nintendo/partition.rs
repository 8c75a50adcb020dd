//! The partitions of a Wii disc, and their data, decrypted and tested against its hashes.

use std::ops::Range;

use zerocopy::big_endian::U32;
use zerocopy::{FromBytes, IntoBytes};

use super::console::Console;
use super::nod;
use super::sector::{self, DATA, GROUP_SECTORS, HASH_LEN, HASHES, Hash, Hashes, Key, SECTOR};
use crate::bytes::{Block, Bytes, Decoder, Map, Run};
use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;
use crate::limits::Limit;

const PARTITIONS: Limit = Limit::new("partitions on a Wii disc", 64);

/// Flags in the disc's header, set on development discs.
pub(super) const NO_HASHES_AT: u64 = 0x60;
pub(super) const NO_ENCRYPTION_AT: u64 = 0x61;

/// Four pairs of a count and the offset of a table.
const TABLES_AT: u64 = 0x40000;

/// Before this lie the disc's own header and tables.
const PARTITIONS_FROM: u64 = 0x50000;

const H3_TABLE_LEN: u64 = 0x18000;

/// Where the title metadata has the hash of its one content, which is the H3 table.
const H4_IN_METADATA: u64 = 0x1F4;

#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Header {
    ticket: [u8; nod::TICKET_LEN],
    _metadata_len: U32,
    metadata_at: U32,
    _certificates: [U32; 2],
    h3_table_at: U32,
    data_at: U32,
    data_len: U32,
}

pub(super) struct Partition {
    /// The name of its folder, which no other partition of the disc has.
    pub name: String,
    pub start: u64,
    disc: Bytes,
}

/// The partitions of a Wii disc, in the order of its tables.
pub(super) fn list(disc: &Bytes) -> Result<Vec<Partition>> {
    let (mut partitions, mut kinds) = (Vec::new(), Vec::new());
    for [count, table_at] in disc.read_struct::<[[U32; 2]; 4]>(TABLES_AT)? {
        PARTITIONS.check(kinds.len() as u64 + u64::from(count.get()))?;
        for index in 0..u64::from(count.get()) {
            let [start, kind]: [U32; 2] = disc.read_struct(offset(table_at) + index * 8)?;
            kinds.push(kind);
            let name = match kinds.iter().filter(|earlier| **earlier == kind).count() {
                1 => kind_name(kind.get()),
                repeat => format!("{}.{repeat}", kind_name(kind.get())),
            };
            partitions.push(Partition { name, start: offset(start), disc: disc.clone() });
        }
    }
    Ok(partitions)
}

/// Where the last partition ends, among those that can be found.
pub(super) fn furthest_end(disc: &Bytes) -> u64 {
    let end = |partition: &Partition| Some(partition.start + partition.len().ok()?);
    list(disc).unwrap_or_default().iter().filter_map(end).max().unwrap_or(0)
}

fn offset(stored: U32) -> u64 {
    Console::Wii.offset(stored.get())
}

/// The names that wit gives. A bundled title has its ID for a type.
fn kind_name(kind: u32) -> String {
    let id = kind.to_be_bytes();
    match kind {
        0 => "DATA".into(),
        1 => "UPDATE".into(),
        2 => "CHANNEL".into(),
        _ if id.iter().all(u8::is_ascii_alphanumeric) => format!("P-{}", id.escape_ascii()),
        _ => format!("P{kind}"),
    }
}

impl Partition {
    fn header(&self) -> Result<Header> {
        self.disc.read_struct(self.start)
    }

    pub fn len(&self) -> Result<u64> {
        self.header().map(|header| offset(header.data_at) + offset(header.data_len))
    }

    pub fn has_hashes(&self) -> Result<bool> {
        self.disc.has_magic(NO_HASHES_AT, &[0])
    }

    fn h3_table(&self, header: &Header) -> Bytes {
        self.disc.slice(self.start + offset(header.h3_table_at), H3_TABLE_LEN)
    }

    /// Whether a scrubber has dropped it and left its row in the table.
    pub fn is_emptied(&self) -> bool {
        let is_blank = |at| {
            let bytes = self.disc.read_struct::<[u8; size_of::<Header>()]>(at);
            bytes.is_ok_and(|bytes| {
                [0, 0xFF].iter().any(|fill| bytes.iter().all(|byte| byte == fill))
            })
        };
        self.start >= PARTITIONS_FROM
            && (is_blank(self.start)
                || self.sectors().is_ok_and(|sectors| {
                    is_blank(sectors.start) && is_blank(sectors.start + HASHES)
                }))
    }

    /// Where its sectors lie on the disc.
    pub fn sectors(&self) -> Result<Range<u64>> {
        let header = self.header()?;
        let start = self.start + offset(header.data_at);
        // Development discs leave the length out.
        Ok(match offset(header.data_len) {
            0 => start..self.disc.len().max(start),
            len => start..start + len,
        })
    }

    /// Where on the disc the first `len` bytes of its data end.
    pub fn end_of_data(&self, len: u64) -> Result<u64> {
        let len = if self.has_hashes()? { len.div_ceil(DATA) * SECTOR } else { len };
        Ok(self.sectors()?.start + len)
    }

    /// `None` if it is not encrypted.
    pub fn key(&self) -> Result<Option<Key>> {
        let start = self.sectors()?.start;
        // wit decrypts a disc without setting the flag.
        if !self.disc.has_magic(NO_ENCRYPTION_AT, &[0])?
            || Console::of(&self.disc.slice(start + HASHES, DATA))?.is_some()
        {
            return Ok(None);
        }
        let mut keys = nod::title_keys(&self.header()?.ticket)?;
        let first_bytes = self.disc.read_struct::<[u8; HASHES as usize + 32]>(start)?;
        let gives_a_header = |key: &[u8; 16]| {
            let mut bytes = first_bytes;
            let (hashes, data) = bytes.split_at_mut(HASHES as usize);
            Key::new(*key).decrypt(hashes, data);
            Console::Wii.is_named_in(data)
        };
        keys.sort_by_key(|key| !gives_a_header(key));
        Ok(keys.first().copied().map(Key::new))
    }

    /// The partition's data, without its hashes.
    pub fn open(&self, tests_hashes: bool) -> Result<Bytes> {
        let Range { start, end } = self.sectors()?;
        let sectors = self.disc.slice(start, end - start);
        if !self.has_hashes()? {
            return Ok(sectors);
        }
        let h3_table = tests_hashes.then_some(self.h3_table(&self.header()?));
        let data = Data { sectors, key: self.key()?, h3_table };
        Ok(Bytes::from_map(data, (end - start) / SECTOR * DATA, self.disc.cache()))
    }

    /// Tests the top of the hash tree. Reading the data tests the rest.
    pub fn check_h3_table(&self) -> Result<()> {
        let header = self.header()?;
        let h4_at = self.start + offset(header.metadata_at) + H4_IN_METADATA;
        let stated: Hash = self.disc.read_struct(h4_at)?;
        let table = self.h3_table(&header).read_vec(0, H3_TABLE_LEN as usize)?;
        if !checksum_holds(stated, sector::sha1(&table)) {
            return Err(corrupt!("the H3 table does not match its hash in the title metadata"));
        }
        Ok(())
    }
}

struct Data {
    sectors: Bytes,
    key: Option<Key>,
    /// Absent with `noverify`.
    h3_table: Option<Bytes>,
}

impl Map for Data {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let at = offset / DATA * SECTOR;
        let block =
            Block { below: &self.sectors, at, stored_len: SECTOR, len: DATA, decoder: self };
        Ok(block.run_from(offset % DATA))
    }
}

impl Decoder for Data {
    /// Two names, so that the cache never serves an untested sector as a tested one.
    fn name(&self) -> &'static str {
        if self.h3_table.is_some() { "Wii partition" } else { "untested Wii partition" }
    }

    fn decode(&self, at: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        let mut hashes: Hashes = [0; _];
        hashes.copy_from_slice(&stored[..HASHES as usize]);
        out.copy_from_slice(&stored[HASHES as usize..]);
        if let Some(key) = &self.key {
            key.decrypt(&mut hashes, out);
        }
        let Some(h3_table) = &self.h3_table else { return Ok(()) };
        let number = at / SECTOR;
        let h3 = h3_table.read_struct(number / GROUP_SECTORS * HASH_LEN as u64)?;
        sector::check(number, &hashes, out, h3)
    }

    fn is_checked(&self, _head: &[u8]) -> bool {
        self.h3_table.is_some()
    }
}
