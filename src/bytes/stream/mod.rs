//! Random access to data that can be decoded only from the start of a long *segment*.
//!
//! Worker threads decode segments a *piece* at a time, and keep each piece, packed again, in the
//! spill file. A reader states what it needs and waits. So memory does not follow the size of a
//! segment, and nothing is decoded twice. Without a spill file, pieces near a reader go to the
//! cache, and others are decoded again from the nearest decoder that has stopped before them.

mod engine;
mod packing;
mod progress;
mod reader;
mod schedule;

pub(crate) use engine::SEGMENTS;
pub(crate) use packing::{Packing, Segment, Unpacker};
pub(crate) use reader::Stream;
