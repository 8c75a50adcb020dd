//! The file's header, and what else describes the image to a person.

use encoding_rs::{Encoding, UTF_8, UTF_16LE};
use zerocopy::little_endian::{I64, U16, U32, U64};
use zerocopy::{FromBytes, IntoBytes};

use super::index::{self, Index};
use super::media::MediaType;
use crate::bytes::Bytes;
use crate::error::{Result, corrupt, unsupported};

const MAGICS: [&[u8]; 2] = [b"AARUFRMT", b"DICMFRMT"];

/// What both versions have.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub(super) struct Header {
    _magic: [u8; 8],
    application: [u8; 64],
    /// May be 2 on an image of version 1.
    pub major: u8,
    minor: u8,
    application_major: u8,
    application_minor: u8,
    media_type: U32,
    index_at: U64,
    created: I64,
    _written: I64,
}

/// What version 2 adds.
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
struct Extension {
    _guid: [u8; 16],
    _alignment_shift: u8,
    largest_sector: U16,
    _compatible_features: [U64; 2],
    incompatible_features: U64,
}

impl Extension {
    const ZSTD: u64 = 0x1;

    fn read(file: &Bytes) -> Result<Self> {
        file.read_struct(size_of::<Header>() as u64)
    }
}

impl Header {
    /// The header of `file`, if it has the magic.
    pub fn read(file: &Bytes) -> Result<Option<Self>> {
        if !file.has_magic(0, MAGICS[0])? && !file.has_magic(0, MAGICS[1])? {
            return Ok(None);
        }
        let header: Self =
            file.read_struct(0).map_err(|error| error.context("AaruFormat header"))?;
        if header.major > 2 {
            let Self { major, minor, .. } = header;
            return Err(unsupported!("unsupported AaruFormat version {major}.{minor}"));
        }
        if !(1..file.len()).contains(&header.index_at()) {
            return Err(corrupt!("truncated, or never finished: the image has no index"));
        }
        Ok(Some(header))
    }

    /// For version 2 only.
    pub fn check_features(file: &Bytes) -> Result<()> {
        match Extension::read(file)?.incompatible_features.get() & !Extension::ZSTD {
            0 => Ok(()),
            unknown => Err(unsupported!("unsupported feature: incompatible bits {unknown:#x}")),
        }
    }

    /// May be 0. Early builds of version 2 use the field for something else.
    pub fn largest_sector(file: &Bytes) -> Result<u16> {
        Ok(Extension::read(file)?.largest_sector.get())
    }

    pub fn index_at(&self) -> u64 {
        self.index_at.get()
    }

    pub fn media_type(&self) -> MediaType {
        MediaType(self.media_type.get())
    }

    pub fn application(&self, is_version_1: bool) -> String {
        // Early builds of version 2 still wrote UTF-16.
        let encoding = if is_version_1 || self.application[1] == 0 { UTF_16LE } else { UTF_8 };
        let name = text(&self.application, encoding);
        format!("{name} {}.{}", self.application_major, self.application_minor)
    }

    pub fn created(&self) -> Option<jiff::Timestamp> {
        const TICKS_IN_SECOND: i64 = 10_000_000;
        const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;
        let ticks = Some(self.created.get()).filter(|ticks| *ticks > 0)?;
        jiff::Timestamp::from_second(ticks / TICKS_IN_SECOND - SECONDS_FROM_1601_TO_1970).ok()
    }
}

/// The medium's title, if the metadata block has one that can be read.
pub(super) fn title(file: &Bytes, index: &Index) -> Option<String> {
    const LONGEST: usize = 1024;
    let block = file.slice(index.find_any(index::METADATA)?, file.len());
    let [at, len] = block.read_struct::<[U32; 2]>(32).ok()?;
    let stored = block.read_vec(at.into(), LONGEST.min(len.get() as usize)).ok()?;
    Some(text(&stored, UTF_16LE)).filter(|title| !title.is_empty())
}

fn text(padded: &[u8], encoding: &'static Encoding) -> String {
    let (text, _) = encoding.decode_without_bom_handling(padded);
    text.split('\0').next().unwrap_or_default().into()
}
