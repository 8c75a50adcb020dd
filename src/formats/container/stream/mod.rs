//! A medium that is compressed as a whole: xz, gzip, zstd, bzip2 or LZ4.

mod bzip2;
mod feed;
mod gzip;
mod lz4;
mod medium;
mod members;
mod xz;
mod zstd;

use medium::Medium;
use members::{HEAD, Header, Scheme, head_at, skippable_frame};
use serde_json::json;

use crate::bytes::{Bytes, Charge};
use crate::error::{ErrorKind, Result};
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer, RawName};

static SCHEMES: [&Scheme; 5] =
    [&self::xz::XZ, &self::gzip::GZIP, &self::zstd::ZSTD, &self::bzip2::BZIP2, &self::lz4::LZ4];

/// A first read of a larger block is a noticeable wait.
const QUICK_TO_ENTER: u64 = 4 << 20;

/// A file that is no longer than this holds up no mount.
const QUICK_TO_UNPACK: u64 = 256 << 10;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let file = &input.bytes;
    let Some((scheme, header)) = identify(file)? else { return Ok(None) };
    let file = &file.measured()?;
    let index = match (scheme.index)(file) {
        // The pass will meet the damage, and serve what comes before it.
        Err(error) if error.kind() == ErrorKind::Corrupt && !scheme.always_has_index => None,
        Ok(Some(index)) if !scheme.always_has_index && !index.has_credible_sizes(scheme, file) => {
            None
        }
        index => index?,
    };
    if index.is_none() && input.headers_only {
        return Ok(None);
    }
    let shape = index.as_ref().map(|index| Shape {
        index: index.kind,
        _memory: file.cache().charge(size_of_val(&index.segments[..])),
        blocks: index.segments.len(),
        largest: index.segments.iter().map(|segment| segment.len).max().unwrap_or(0),
    });
    let medium = Medium::new(file, scheme, index, header.window, input.options.threads())?;
    Ok(Some(Box::new(Compressed {
        scheme,
        shape,
        bytes: medium.bytes(),
        medium,
        stored: file.clone(),
    })))
}

fn identify(file: &Bytes) -> Result<Option<(&'static Scheme, Header)>> {
    let mut at = 0;
    // zstd and LZ4 share these frames, so only what follows them tells the two apart.
    let magic = loop {
        let Ok(magic) = file.read_struct::<[u8; 8]>(at) else { return Ok(None) };
        match skippable_frame(&magic) {
            Some(len) => at += len,
            None => break magic,
        }
    };
    let is_candidate = |scheme: &&&Scheme| {
        (at == 0 || scheme.has_skippable_frames) && !matches!((scheme.header)(&magic), Ok(None))
    };
    let Some(scheme) = SCHEMES.iter().find(is_candidate) else { return Ok(None) };
    Ok((scheme.header)(&head_at(file, at, HEAD)?)?.map(|header| (*scheme, header)))
}

struct Compressed {
    scheme: &'static Scheme,
    /// Absent without an index.
    shape: Option<Shape>,
    medium: Medium,
    bytes: Bytes,
    stored: Bytes,
}

struct Shape {
    index: &'static str,
    blocks: usize,
    largest: u64,
    _memory: Charge,
}

impl Layer for Compressed {
    fn format(&self) -> &'static str {
        self.scheme.name
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::raw_file(
            RawName::Unwrapped,
            self.bytes.clone(),
            self.stored.known_len().unwrap_or(1),
        ))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let mut facts = match &self.shape {
            Some(Shape { index, blocks, largest, .. }) => json!({
                "size": self.bytes.len(),
                "index": index,
                "blocks": blocks,
                "largest_block": largest,
                "can_be_entered": if *blocks > 1 { "at each block" } else { "only at its start" },
            }),
            None => {
                json!({"can_be_entered": "only at its start: it has no index, and its size takes one pass to learn"})
            }
        };
        if self.shape.as_ref().is_none_or(|shape| shape.largest > QUICK_TO_ENTER) {
            facts["to_make_it_faster"] =
                format!("recompress it with {}", self.scheme.better).into();
        }
        Ok(facts)
    }

    fn verify(&self, audit: &mut Audit) {
        let (name, progress) = (self.scheme.name, audit.progress());
        let (mut unchecked, mut faults) = (false, Vec::new());
        progress.expect(self.bytes.known_len().unwrap_or(0));
        self.medium.check_all(|len, outcome| {
            self.shape.is_some().then(|| progress.advance(len));
            match outcome {
                Ok(was_checked) => unchecked |= !was_checked,
                Err(error) => faults.push(error),
            }
        });
        let subject = format!("{name} checksums");
        if unchecked {
            audit.unchecked.push(format!("some or all of the {name} stream has no checksum"));
        } else if faults.is_empty() {
            audit.record(&subject, Covers::AllData, Ok(()));
        }
        faults.into_iter().for_each(|fault| audit.record(&subject, Covers::Part, Err(fault)));
    }

    fn is_slow_to_enter(&self) -> bool {
        self.stored.known_len().is_none_or(|len| len > QUICK_TO_UNPACK)
    }
}
