//! A small writer of AaruFormat version 2, since none is packaged. The benchmark includes this file
//! too, so it depends on nothing else in the tests.

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::ops::Range;

use liblzma::stream::{LzmaOptions, Stream};

const ALIGN_SHIFT: u8 = 9;
const HEADER_LEN: usize = 147;

pub const USER_DATA: u16 = 1;
pub const DUMPED: u8 = 1;

/// An id, and the function that makes a payload.
#[derive(Clone, Copy)]
pub struct Codec(pub u16, pub fn(&[u8]) -> Vec<u8>);

impl Codec {
    pub const PLAIN: Self = Self(0, <[u8]>::to_vec);
    pub const LZMA: Self = Self(1, lzma);
    pub const ZSTD: Self = Self(4, |data| zstd::bulk::compress(data, 1).unwrap());
}

fn lzma(data: &[u8]) -> Vec<u8> {
    let mut options = LzmaOptions::new_preset(1).unwrap();
    options.literal_context_bits(4);
    let stream = Stream::new_lzma_encoder(&options).unwrap();
    let mut encoder = liblzma::write::XzEncoder::new_stream(Vec::new(), stream);
    encoder.write_all(data).unwrap();
    let mut stored = encoder.finish().unwrap();
    // An .lzma file has a size after its properties, and a payload has not.
    stored.drain(5..13);
    stored
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub media_type: u32,
    /// Of the user data. Tables use zstd.
    pub codec: Codec,
    /// A block holds two to this power of sectors.
    pub data_shift: u8,
    /// A subtable holds two to this power of entries.
    pub table_shift: u8,
    pub levels: u8,
    pub negative: u32,
    pub overflow: u32,
    pub deduplicate: bool,
    /// Whether tables have the 81-byte header of the early builds.
    pub early_tables: bool,
}

impl Settings {
    /// A hard disk, as the real writer stores one by default, but without deduplication.
    pub const DISK: Self = Self {
        media_type: 2,
        codec: Codec::LZMA,
        data_shift: 12,
        table_shift: 0,
        levels: 1,
        negative: 0,
        overflow: 0,
        deduplicate: false,
        early_tables: false,
    };
}

pub struct Image {
    pub bytes: Vec<u8>,
    /// Where the payload of each block of user data is. For LZMA that is five bytes of properties,
    /// and a raw stream with an end marker.
    pub blocks: Vec<Range<usize>>,
    /// Where the payload of each table of user data is, the root last.
    pub tables: Vec<Range<usize>>,
}

/// An image of a medium that was dumped whole.
pub fn write(medium: &[u8], sector_size: usize, settings: Settings) -> Image {
    let mut writer = Writer::new(settings, (medium.len() / sector_size) as u64);
    for (data, sector) in medium.chunks_exact(sector_size).zip(0..) {
        writer.sector(sector, DUMPED, data);
    }
    writer.finish()
}

pub struct Writer {
    settings: Settings,
    slots: u64,
    image: Image,
    index: Vec<u8>,
    entries: BTreeMap<u64, u64>,
    pointers: HashMap<Vec<u8>, u64>,
    /// The sectors of the block that will be written next, and their size.
    pending: Vec<u8>,
    pending_size: usize,
    largest_sector: usize,
}

impl Writer {
    pub fn new(settings: Settings, sector_count: u64) -> Self {
        let mut image = Image { bytes: Vec::new(), blocks: Vec::new(), tables: Vec::new() };
        image.bytes.resize(HEADER_LEN.next_multiple_of(1 << ALIGN_SHIFT), 0);
        Self {
            settings,
            slots: sector_count + u64::from(settings.negative + settings.overflow),
            image,
            index: Vec::new(),
            entries: BTreeMap::new(),
            pointers: HashMap::new(),
            pending: Vec::new(),
            pending_size: 0,
            largest_sector: 0,
        }
    }

    /// Negative numbers are those of the lead-in.
    pub fn sector(&mut self, number: i64, status: u8, data: &[u8]) {
        let pointer = self.pointers.get(data).copied().unwrap_or_else(|| self.store(data));
        let slot = number + i64::from(self.settings.negative);
        self.entries.insert(slot as u64, u64::from(status) << 60 | pointer);
    }

    fn store(&mut self, data: &[u8]) -> u64 {
        let shift = self.settings.data_shift;
        if data.len() != self.pending_size || self.pending.len() == data.len() << shift {
            self.flush();
        }
        let block = self.image.bytes.len() >> ALIGN_SHIFT;
        let pointer = (block << shift | (self.pending.len() / data.len())) as u64;
        self.pending.extend(data);
        self.pending_size = data.len();
        self.largest_sector = self.largest_sector.max(data.len());
        if self.settings.deduplicate {
            self.pointers.insert(data.to_vec(), pointer);
        }
        pointer
    }

    fn flush(&mut self) {
        let data = std::mem::take(&mut self.pending);
        if !data.is_empty() {
            let payload = self.block(USER_DATA, self.pending_size, self.settings.codec, &data);
            self.image.blocks.push(payload);
        }
    }

    /// Writes a data block, and returns where its payload is.
    pub fn block(
        &mut self,
        data_type: u16,
        size: usize,
        codec: Codec,
        data: &[u8],
    ) -> Range<usize> {
        let stored = codec.1(data);
        let fields = [
            (data_type.into(), 2),
            (codec.0.into(), 2),
            (size as u64, 4),
            (stored.len() as u64, 4),
            (data.len() as u64, 4),
            (crc64(&stored[if codec.0 == Codec::LZMA.0 { 5 } else { 0 }..]), 8),
            (crc64(data), 8),
        ];
        self.append(b"DBLK", data_type, &fields, &stored)
    }

    /// Writes a table of one level, with an entry for each slot.
    pub fn flat_table(&mut self, data_type: u16, entries: &[u64]) {
        self.table(b"DDT2", data_type, [1, 0, 0], entries);
    }

    /// `shape` is the number of levels, this table's level, and its table shift.
    fn table(
        &mut self,
        id: &[u8; 4],
        data_type: u16,
        shape: [u8; 3],
        entries: &[u64],
    ) -> Range<usize> {
        let data = Vec::from_iter(entries.iter().flat_map(|entry| entry.to_le_bytes()));
        let stored = Codec::ZSTD.1(&data);
        let margin_len = if self.settings.early_tables { 2 } else { 4 };
        let fields = [
            (data_type.into(), 2),
            (Codec::ZSTD.0.into(), 2),
            (shape[0].into(), 1),
            (shape[1].into(), 1),
            (0, 8),
            (self.settings.negative.into(), margin_len),
            (self.slots, 8),
            (self.settings.overflow.into(), margin_len),
            (0, 8),
            (ALIGN_SHIFT.into(), 1),
            (self.settings.data_shift.into(), 1),
            (shape[2].into(), 1),
            (entries.len() as u64, 8),
            (stored.len() as u64, 8),
            (data.len() as u64, 8),
            (crc64(&stored), 8),
            (crc64(&data), 8),
        ];
        self.append(id, data_type, &fields, &stored)
    }

    /// Writes any block: `id`, the `fields` with their widths, and `body`. Returns where that is.
    pub fn append(
        &mut self,
        id: &[u8; 4],
        data_type: u16,
        fields: &[(u64, usize)],
        body: &[u8],
    ) -> Range<usize> {
        self.flush();
        let bytes = &mut self.image.bytes;
        self.index.extend(id);
        self.index.extend(pack(&[(data_type.into(), 2), (bytes.len() as u64, 8)]));
        bytes.extend_from_slice(&[id, &pack(fields)[..], body].concat());
        let range = bytes.len() - body.len()..bytes.len();
        bytes.resize(range.end.next_multiple_of(1 << ALIGN_SHIFT), 0);
        range
    }

    /// Writes the tables from the leaves up. A subtable without entries is left out.
    fn user_table(&mut self) {
        let Settings { levels, table_shift, .. } = self.settings;
        let (mut entries, mut count) = (std::mem::take(&mut self.entries), self.slots);
        let dense = |entries: &BTreeMap<u64, u64>, range: Range<u64>| {
            let mut dense = vec![0; (range.end - range.start) as usize];
            for (slot, entry) in entries.range(range.clone()) {
                dense[(slot - range.start) as usize] = *entry;
            }
            dense
        };
        for level in (1..levels).rev() {
            let mut parents =
                BTreeMap::from_iter(entries.keys().map(|slot| (slot >> table_shift, 0)));
            for (parent, pointer) in &mut parents {
                *pointer = (self.image.bytes.len() >> ALIGN_SHIFT) as u64;
                let share = dense(&entries, parent << table_shift..(parent + 1) << table_shift);
                let payload = self.table(b"DDTS", USER_DATA, [levels, level, 0], &share);
                self.image.tables.push(payload);
            }
            (entries, count) = (parents, count.div_ceil(1 << table_shift));
        }
        let root =
            self.table(b"DDT2", USER_DATA, [levels, 0, table_shift], &dense(&entries, 0..count));
        self.image.tables.push(root);
    }

    pub fn finish(mut self) -> Image {
        self.flush();
        self.user_table();
        let bytes = &mut self.image.bytes;
        let fields = [
            (u64::from_le_bytes(*b"AARUFRMT"), 8),
            (u64::from_le_bytes(*b"zimgtest"), 64),
            (u64::from(u32::from_le_bytes([2, 0, 1, 0])), 4),
            (self.settings.media_type.into(), 4),
            (bytes.len() as u64, 40),
            (ALIGN_SHIFT.into(), 1),
            (self.largest_sector as u64, 18),
            // The feature bit of zstd.
            (1, 8),
        ];
        bytes[..HEADER_LEN].copy_from_slice(&pack(&fields));
        bytes.extend(b"IDX3");
        bytes.extend(pack(&[(self.index.len() as u64 / 14, 8), (crc64(&self.index), 8), (0, 8)]));
        bytes.extend(self.index);
        self.image
    }
}

/// Each number in little-endian order, cut or padded to its width.
pub fn pack(fields: &[(u64, usize)]) -> Vec<u8> {
    let field = |&(value, len): &(u64, usize)| {
        value.to_le_bytes().into_iter().chain(std::iter::repeat(0)).take(len)
    };
    fields.iter().flat_map(field).collect()
}

pub fn crc64(data: &[u8]) -> u64 {
    crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Xz, data)
}
