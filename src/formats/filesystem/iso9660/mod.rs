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
mod xa;

pub(in crate::formats) use checksums::verify;
pub(in crate::formats) use tree::IsoTree;
pub(in crate::formats) use volume::Volume;
