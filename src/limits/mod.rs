//! Bounds on what an image may ask for.

pub(crate) mod effort;
mod limit;

pub(crate) use limit::Limit;
