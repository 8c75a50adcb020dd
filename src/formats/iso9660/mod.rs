//! ISO 9660 and its extensions: Rock Ridge, AAIP, Joliet and ISO 9660:1999.

mod aaip;
mod checksums;
mod hard_links;
mod names;
mod node;
mod record;
mod rock_ridge;
mod susp;
mod tree;
mod volume;

pub(super) use checksums::verify;
pub(super) use tree::IsoTree;
pub(super) use volume::Volume;

pub(super) const SECTOR: u64 = 2048;
