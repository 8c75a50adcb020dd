//! The chain of backing files, each of which holds what those above it have not written.

use super::clusters;
use super::header::{BackingName, Header};
use crate::bytes::Bytes;
use crate::error::{Context, Error, ErrorKind, Result, corrupt, invalid_input, unsupported};
use crate::formats::foreign;
use crate::formats::neighbourhood::{Neighbour, Neighbourhood};
use crate::limits::Limit;
use crate::text::printable;

const CHAIN: Limit = Limit::new("backing files under one qcow2", 100);

#[derive(Default)]
pub(super) struct Backing {
    pub disk: Option<Bytes>,
    /// The bytes in all the files.
    pub stored: u64,
}

pub(super) fn open(header: &Header, neighbourhood: &Neighbourhood) -> Result<Backing> {
    let (mut wanted, mut named) = (header.backing.clone(), neighbourhood.parent());
    if wanted.is_none() && named.is_some() {
        return Err(invalid_input!("parent= is given, but this qcow2 has no backing file"));
    }
    let mut chain = Vec::<(Neighbour, Option<Header>)>::new();
    while let Some(backing) = wanted {
        let child = chain.last().map_or(neighbourhood, |(file, _)| &file.neighbourhood);
        let mut open_next = || {
            CHAIN.check(chain.len() + 1).context("the chain runs in a loop, or is too long")?;
            let file = named.take().map_or_else(|| find(&backing, child), Ok)?;
            read_header(&backing, &file.bytes).map(|header| (file, header))
        };
        let next =
            open_next().context(format_args!("backing file {}", printable(&backing.name)))?;
        wanted = next.1.as_ref().and_then(|header| header.backing.clone());
        chain.push(next);
    }
    Ok(chain.into_iter().rfold(Backing::default(), |below, (Neighbour { bytes, .. }, header)| {
        let stored = below.stored.saturating_add(bytes.len());
        let disk = header.map(|header| clusters::open(&bytes, &header, below.disk));
        Backing { disk: disk.or(Some(bytes)), stored }
    }))
}

fn find(backing: &BackingName, child: &Neighbourhood) -> Result<Neighbour> {
    let missing = || Error::new(ErrorKind::Io, "it is not beside the image");
    let file = child.file(&backing.name).and_then(|file| file.ok_or_else(missing));
    file.map_err(|error| Error::new(error.kind(), format!("{error}; -o parent=PATH names one")))
}

/// `None` for a raw disk. One that is said to be raw is not probed: its guest chose its first bytes.
fn read_header(backing: &BackingName, file: &Bytes) -> Result<Option<Header>> {
    match backing.format.as_deref() {
        Some(b"raw" | b"file" | b"host_device") => Ok(None),
        Some(b"qcow2") => Header::read(file)?.ok_or_else(|| corrupt!("it is no qcow2")).map(Some),
        Some(other) => Err(unsupported!("unsupported format {}", printable(other))),
        None => match foreign::virtual_disk(file) {
            Some(what) => Err(unsupported!("it is {what}, which zimg does not support")),
            None => Header::read(file),
        },
    }
}
