//! The parent of a CHD, which holds the hunks that the child did not need to store.

use std::cmp::Reverse;
use std::os::unix::ffi::OsStrExt;

use super::header::{Header, Sha1, hex};
use super::hunks::Hunks;
use crate::bytes::Bytes;
use crate::error::{Context, Error, ErrorKind, Result, invalid_input};
use crate::formats::neighbourhood::{Neighbour, Neighbourhood};
use crate::limits::Limit;

const ANCESTORS: Limit = Limit::new("ancestors of a CHD", 16);

/// The hunks of the parent that `header` names, with those of all further ancestors behind them.
pub(super) fn open(header: &Header, neighbourhood: &Neighbourhood) -> Result<Option<Bytes>> {
    let (mut ancestors, mut named) = (Vec::<(Neighbour, Header)>::new(), neighbourhood.parent());
    let mut wanted = header.parent_sha1;
    while let Some(sha1) = wanted {
        ANCESTORS.check(ancestors.len() + 1)?;
        let child = ancestors.last().map_or(neighbourhood, |(last, _)| &last.neighbourhood);
        let found = match named.take_if(|named| header_if(named, &sha1).is_some()) {
            Some(named) => Some(named),
            None => find_beside(child, &sha1).or_else(|| find_beside(neighbourhood, &sha1)),
        };
        let found = found.and_then(|found| header_if(&found, &sha1).map(|header| (found, header)));
        let (parent, header) = found.ok_or_else(|| missing(&sha1, named.is_some()))?;
        wanted = header.parent_sha1;
        ancestors.push((parent, header));
    }
    ancestors.iter().try_rfold(None, |parent, (ancestor, header)| {
        let name = ancestor.neighbourhood.image_name().display();
        Hunks::open(&ancestor.bytes, header, parent)
            .map(Some)
            .context(format_args!("its parent {name}"))
    })
}

fn missing(sha1: &Sha1, is_named: bool) -> Error {
    let sha1 = hex(sha1);
    if is_named {
        return invalid_input!("parent= is not the parent of this CHD, whose SHA-1 is {sha1}");
    }
    let advice = "put it in the same folder, or name it with -o parent=PATH";
    Error::new(ErrorKind::Io, format!("this CHD needs its parent, whose SHA-1 is {sha1}; {advice}"))
}

fn header_if(file: &Neighbour, sha1: &Sha1) -> Option<Header> {
    Header::read(&file.bytes).ok()?.filter(|header| header.sha1 == Some(*sha1))
}

/// A parent is another edition of the same title as a rule, so the likest names are tried first.
fn find_beside(child: &Neighbourhood, sha1: &Sha1) -> Option<Neighbour> {
    let own = child.image_name().as_bytes();
    let mut names = child.names(b"").ok()?;
    names.retain(|name| name != own && name.to_ascii_lowercase().ends_with(b".chd"));
    names.sort_by_cached_key(|name| {
        (
            Reverse(name.iter().zip(own).take_while(|(one, other)| one == other).count()),
            name.clone(),
        )
    });
    let mut files = names.iter().filter_map(|name| child.file(name).ok()?);
    files.find(|file| header_if(file, sha1).is_some())
}
