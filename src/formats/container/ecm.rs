//! ECM: a CD dump without those bytes of each sector that can be worked out again.
//!
//! It is a series of records, with no size and no index. So opening it walks them all, and cuts them
//! into spans that can be decoded alone.

use crc_fast::CrcAlgorithm;
use serde_json::json;

use crate::bytes::{Block, Bytes, Decoder, Map, Run};
use crate::error::{Result, corrupt};
use crate::formats::audit::{Audit, Covers, test_crc};
use crate::formats::cd::sector::{self, ADDRESS, Kind, SUBHEADER, SYNC};
use crate::formats::layer::{Holds, Input, Layer, RawName};
use crate::limits::Limit;

const SPANS: Limit = Limit::new("spans of 64 KiB in an ECM file", 1 << 18);
/// A sector of mode 2 takes two. Zeros are records too, of which a hole would give billions.
const RECORDS: Limit = Limit::new("records in an ECM file", 1 << 24);

const MAGIC: &[u8] = b"ECM\0";

/// A span ends with the item that brings it to this many decoded bytes.
const SPAN: u64 = 64 << 10;

/// How much of the file the walk reads at a time.
const WINDOW: u64 = 256 << 10;

const LONGEST_HEADER: usize = 5;

/// So many items of one kind: sectors, or else bytes that are stored as they are.
#[derive(Clone, Copy, Default)]
struct Record {
    sectors: Option<Kind>,
    count: u64,
}

impl Record {
    /// Takes a record's header off `stored`. `None` is the mark of the end.
    fn take(stored: &mut &[u8]) -> Result<Option<Self>> {
        let mut next = || stored.split_off_first().copied().ok_or_else(truncated);
        let mut byte = next()?;
        let sectors =
            [None, Some(Kind::Mode1), Some(Kind::Form1), Some(Kind::Form2)][usize::from(byte & 3)];
        let (mut number, mut shift) = (u64::from(byte >> 2 & 0x1F), 5);
        while byte & 0x80 != 0 && shift < 32 {
            byte = next()?;
            number |= u64::from(byte & 0x7F) << shift;
            shift += 7;
        }
        match u32::try_from(number).ok().filter(|_| byte & 0x80 == 0) {
            Some(u32::MAX) => Ok(None),
            Some(_) => Ok(Some(Self { sectors, count: number + 1 })),
            None => Err(corrupt!("a record's count is out of range")),
        }
    }

    /// How many bytes an item is stored in, and how many it gives. One of mode 2 lacks the prefix.
    fn item_lens(self) -> (u64, u64) {
        let (stored, decoded) = match self.sectors {
            None => (1, 1),
            Some(Kind::Mode1) => (3 + sector::USER_DATA, sector::LEN),
            Some(Kind::Form1) => (4 + sector::USER_DATA, sector::MODE_2_BODY),
            Some(Kind::Form2) => (4 + sector::FORM_2_DATA, sector::MODE_2_BODY),
        };
        (stored as u64, decoded as u64)
    }
}

/// Where decoding can start.
#[derive(Clone, Copy)]
struct Checkpoint {
    stored_at: u64,
    decoded_at: u64,
    /// What is left of the record that this lies in.
    record: Record,
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let file = &input.bytes;
    if input.headers_only || !file.has_magic(0, MAGIC)? {
        return Ok(None);
    }
    let (checkpoints, edc) = walk(file).map_err(|error| error.context("ECM"))?;
    let size = checkpoints[checkpoints.len() - 1].decoded_at;
    let spans = Spans { file: file.clone(), checkpoints };
    let medium = Bytes::from_map(spans, size, file.cache());
    Ok(Some(Box::new(Ecm { medium, stored: file.len(), edc })))
}

/// The start of each span and the end of the last, and the EDC of all that they give.
fn walk(file: &Bytes) -> Result<(Vec<Checkpoint>, u32)> {
    let mut at =
        Checkpoint { stored_at: MAGIC.len() as u64, decoded_at: 0, record: Record::default() };
    let (mut checkpoints, mut span_end) = (vec![at], SPAN);
    let (mut window, mut window_at, mut records) = (Vec::new(), 0, 0);
    loop {
        if at.record.count == 0 {
            records = RECORDS.check(records + 1)?;
            if at.stored_at + LONGEST_HEADER as u64 > window_at + window.len() as u64 {
                window.resize(WINDOW.min(file.len() - at.stored_at) as usize, 0);
                file.read_at(at.stored_at, &mut window)?;
                window_at = at.stored_at;
            }
            let mut rest = &window[(at.stored_at - window_at) as usize..];
            let record = Record::take(&mut rest)?;
            let after = window_at + (window.len() - rest.len()) as u64;
            let Some(record) = record else {
                checkpoints.push(at);
                return Ok((checkpoints, u32::from_le_bytes(file.read_struct(after)?)));
            };
            (at.stored_at, at.record) = (after, record);
        }
        let (stored_len, decoded_len) = at.record.item_lens();
        let count = at.record.count.min((span_end - at.decoded_at).div_ceil(decoded_len));
        at.stored_at += count * stored_len;
        at.decoded_at += count * decoded_len;
        at.record.count -= count;
        if at.stored_at > file.len() {
            return Err(truncated());
        }
        if at.decoded_at >= span_end {
            SPANS.check(checkpoints.len())?;
            checkpoints.push(at);
            span_end = at.decoded_at + SPAN;
        }
    }
}

fn truncated() -> crate::Error {
    corrupt!("truncated: the file ends before the mark of its end")
}

struct Spans {
    file: Bytes,
    checkpoints: Vec<Checkpoint>,
}

impl Map for Spans {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let next = self.checkpoints.partition_point(|point| point.decoded_at <= offset);
        let (start, end) = (self.checkpoints[next - 1], self.checkpoints[next]);
        let block = Block {
            below: &self.file,
            at: start.stored_at,
            stored_len: end.stored_at - start.stored_at,
            len: end.decoded_at - start.decoded_at,
            decoder: self,
        };
        Ok(block.run_from(offset - start.decoded_at))
    }
}

impl Decoder for Spans {
    fn name(&self) -> &'static str {
        "ECM"
    }

    fn decode(&self, at: u64, mut stored: &[u8], mut out: &mut [u8]) -> Result<()> {
        let changed = || corrupt!("the records have changed");
        let mut record =
            self.checkpoints[self.checkpoints.partition_point(|point| point.stored_at < at)].record;
        while !out.is_empty() {
            if record.count == 0 {
                record = Record::take(&mut stored)?.ok_or_else(changed)?;
            }
            let (stored_len, decoded_len) = record.item_lens();
            let count =
                if record.sectors.is_some() { 1 } else { record.count.min(out.len() as u64) };
            let items = stored.split_off(..(count * stored_len) as usize).ok_or_else(changed)?;
            let decoded =
                out.split_off_mut(..(count * decoded_len) as usize).ok_or_else(changed)?;
            match record.sectors {
                Some(kind) => rebuild(kind, items, decoded),
                None => decoded.copy_from_slice(items),
            }
            record.count -= count;
        }
        Ok(())
    }
}

fn rebuild(kind: Kind, stored: &[u8], out: &mut [u8]) {
    let mut whole = [0; sector::LEN];
    let (head, data) = stored.split_at(if kind == Kind::Mode1 { 3 } else { 4 });
    if kind == Kind::Mode1 {
        whole[..SYNC.len()].copy_from_slice(SYNC);
        whole[ADDRESS.start..sector::MODE_AT].copy_from_slice(head);
        whole[sector::MODE_AT] = 1;
    } else {
        whole[SUBHEADER].chunks_mut(4).for_each(|copy| copy.copy_from_slice(head));
    }
    whole[kind.data_start()..kind.suffix_start()].copy_from_slice(data);
    sector::write_suffix(&mut whole, kind);
    out.copy_from_slice(&whole[sector::LEN - out.len()..]);
}

struct Ecm {
    medium: Bytes,
    stored: u64,
    edc: u32,
}

impl Layer for Ecm {
    fn format(&self) -> &'static str {
        "ecm"
    }

    fn holds(&self) -> Result<Holds> {
        let stored = self.stored.min(self.medium.len());
        Ok(Holds::raw_file(RawName::Unwrapped, self.medium.clone(), stored))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        Ok(json!({"size": self.medium.len(), "edc": format!("{:08x}", self.edc)}))
    }

    fn verify(&self, audit: &mut Audit) {
        let outcome =
            test_crc(CrcAlgorithm::Crc32CdRomEdc, self.edc, &self.medium, audit.progress());
        audit.record("ECM EDC of the whole", Covers::AllData, outcome);
    }
}
