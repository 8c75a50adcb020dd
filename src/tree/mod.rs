//! A tree of files: what every filesystem gives, and what every command works on.

mod attributes;
mod interface;
mod listing;
mod trail;
mod walk;

pub use attributes::FileKind;
pub(crate) use attributes::{Attributes, Timestamp, split_device};
pub(crate) use interface::{
    ACCESS_ACL, Entry, LINK_BYTES, LONGEST_NAME, NAME_MAX, NodeId, Tree, Visitor, XATTR_BYTES,
    Xattr, is_valid_long_name, is_valid_name,
};
pub(crate) use listing::{Listing, ListingBuilder, SMALL_FOLDER};
pub(crate) use trail::{Trail, join, resolve};
pub(crate) use walk::{Visit, Walk, second_place};
