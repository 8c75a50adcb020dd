//! Bytes, as a map.
//!
//! A format does not read file data. It implements [`Map`], which says what lies at an offset:
//! zeros, bytes stored in the layer beneath, or part of an encoded [`Block`]. [`Bytes`] turns those
//! answers into data, so caching, decoding ahead and finding holes are written once.

mod ahead;
mod block;
mod budget;
mod cache;
pub(crate) mod codec;
mod counters;
mod extents;
mod growing;
mod input;
mod map;
mod parse;
mod read;
mod spill;
mod storage;
mod stream;
mod survey;
mod unpacking;
mod unreadable;

pub(crate) use ahead::DecodeAhead;
pub(crate) use budget::Charge;
pub(crate) use cache::{Cache, Weigh};
pub(crate) use counters::{BusyLock, Counter, LOCK_WAITS};
pub(crate) use extents::Extents;
pub(crate) use map::{Block, Bytes, Decoder, Map, Run, Watch};
pub(crate) use parse::Fields;
pub(crate) use read::WIDE_READ;
pub(crate) use spill::Spill;
pub(crate) use storage::Storage;
pub(crate) use stream::{Packing, SEGMENTS, Segment, Stream, Unpacker};
pub(crate) use survey::Location;
pub(crate) use unpacking::{News, Provisional};
