//! The four headers that a table can have, and the entries that go with each.

use super::super::index::{self, DataType, Id};
use super::super::payload::{PLAIN, Payload};
use crate::bytes::codec::Codec;
use crate::bytes::{Bytes, Fields};
use crate::error::{Result, corrupt};

const LONGEST: u64 = 85;

static FRAMING: Codec = Codec {
    name: "AaruFormat table",
    decode: |framed, out| Header::parse(framed, framed.len() as u64)?.payload.decode(framed, out),
    is_checked: |framed| {
        Header::parse(framed, framed.len() as u64).is_ok_and(|header| header.payload.crc != 0)
    },
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Version1,
    /// Version 2, with 85 bytes.
    Current,
    /// Version 2, with 81 bytes.
    Early,
    /// Version 2 as its specification first had it, with 63 bytes.
    Draft,
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub id: Id,
    pub layout: Layout,
    pub payload: Payload,
    pub entry_count: u64,
    pub entry_len: usize,
    pub levels: u8,
    /// The slots before sector 0.
    pub negative: u64,
    /// All the slots. The draft does not say.
    pub slots: Option<u64>,
    /// The slots after the last sector.
    pub overflow: u64,
    pub align_shift: u8,
    pub data_shift: u8,
    pub table_shift: u8,
}

impl Header {
    pub fn read(file: &Bytes, at: u64) -> Result<Self> {
        let room = file.len().saturating_sub(at);
        let stored = &mut [0; LONGEST as usize][..room.min(LONGEST) as usize];
        file.read_metadata(at, stored)?;
        Self::parse(stored, room).map_err(|error| error.context(format_args!("at byte {at}")))
    }

    /// No field names the layout, so this takes the first whose lengths agree and fit in `room`.
    fn parse(stored: &[u8], room: u64) -> Result<Self> {
        let layouts: &[_] = match stored.struct_at(0) {
            Ok(index::TABLE_1) => &[Layout::Version1],
            Ok(index::TABLE_2 | index::SUBTABLE | index::EARLY_SUBTABLE) => {
                &[Layout::Current, Layout::Early, Layout::Draft]
            }
            _ => return Err(corrupt!("there is no table")),
        };
        let mut readings = layouts.iter().filter_map(|layout| Self::parse_as(*layout, stored).ok());
        readings
            .find(|header| header.is_plausible(room))
            .ok_or_else(|| corrupt!("the table's header fits no known layout, or it is truncated"))
    }

    fn parse_as(layout: Layout, stored: &[u8]) -> Result<Self> {
        let mut fields = Reader { stored, at: 0 };
        let id = fields.next(4)? as u32;
        let (data_type, codec) = (DataType(fields.next(2)? as u16), fields.next(2)? as u16);
        let mut header = Self {
            id: id.to_le_bytes(),
            layout,
            payload: Payload {
                header_len: 0,
                codec,
                stored_len: 0,
                len: 0,
                stored_crc: 0,
                crc: 0,
                framing: &FRAMING,
            },
            entry_count: 0,
            entry_len: 8,
            levels: 1,
            negative: 0,
            slots: None,
            overflow: 0,
            align_shift: 0,
            data_shift: 0,
            table_shift: 0,
        };
        match layout {
            Layout::Version1 => {
                header.data_shift = fields.byte()?;
                header.entry_len = if data_type == DataType::USER { 8 } else { 4 };
            }
            Layout::Current => header.read_geometry(&mut fields, 4)?,
            Layout::Early => header.read_geometry(&mut fields, 2)?,
            Layout::Draft => header.read_draft_geometry(&mut fields)?,
        }
        header.read_lengths(&mut fields)?;
        Ok(header)
    }

    /// `margin_len` is the width of the counts of negative and overflow slots.
    fn read_geometry(&mut self, fields: &mut Reader, margin_len: usize) -> Result<()> {
        let levels = fields.byte()?;
        fields.skip_place_in_parent();
        self.negative = fields.next(margin_len)?;
        self.slots = Some(fields.next(8)?);
        self.overflow = fields.next(margin_len)?;
        let _first_slot = fields.next(8)?;
        self.align_shift = fields.byte()?;
        self.data_shift = fields.byte()?;
        self.table_shift = fields.byte()?;
        self.levels = if self.table_shift == 0 { 1 } else { levels };
        Ok(())
    }

    fn read_draft_geometry(&mut self, fields: &mut Reader) -> Result<()> {
        self.levels = fields.byte()?;
        fields.skip_place_in_parent();
        self.negative = fields.next(2)?;
        let _first_slot = fields.next(8)?;
        self.align_shift = fields.byte()?;
        self.data_shift = fields.byte()?;
        self.table_shift = self.data_shift;
        self.entry_len = match fields.byte()? {
            size_type @ 0..=3 => usize::from(size_type) + 2,
            other => return Err(corrupt!("unknown entry size {other}")),
        };
        Ok(())
    }

    fn read_lengths(&mut self, fields: &mut Reader) -> Result<()> {
        let length_len = if self.layout == Layout::Draft { 4 } else { 8 };
        let payload = &mut self.payload;
        self.entry_count = fields.next(8)?;
        payload.stored_len = fields.next(length_len)?;
        payload.len = fields.next(length_len)?;
        payload.stored_crc = fields.next(8)?;
        payload.crc = fields.next(8)?;
        payload.header_len = fields.at as u64;
        if self.layout == Layout::Version1 {
            self.slots = Some(self.entry_count);
            if payload.codec == PLAIN {
                payload.stored_len = payload.len;
            }
        }
        Ok(())
    }

    fn is_plausible(&self, room: u64) -> bool {
        let Payload { header_len, codec, stored_len, len, .. } = self.payload;
        self.entry_count > 0
            && self.entry_count.checked_mul(self.entry_len as u64) == Some(len)
            && (1..=room.saturating_sub(header_len)).contains(&stored_len)
            && (codec != PLAIN || stored_len == len)
    }
}

/// Reads little-endian fields in order.
struct Reader<'a> {
    stored: &'a [u8],
    at: usize,
}

impl Reader<'_> {
    fn next(&mut self, len: usize) -> Result<u64> {
        let field = self.stored.bytes_at(self.at, len)?;
        self.at += len;
        Ok(little_endian(field))
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.next(1)? as u8)
    }

    /// The table's level, and its parent's offset.
    fn skip_place_in_parent(&mut self) {
        self.at += 9;
    }
}

/// A number of up to eight bytes.
pub(super) fn little_endian(bytes: &[u8]) -> u64 {
    match bytes.try_into() {
        Ok(word) => u64::from_le_bytes(word),
        Err(_) => bytes.iter().rfold(0, |value, byte| value << 8 | u64::from(*byte)),
    }
}
