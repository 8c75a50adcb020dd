//! Compact discs: their sectors, and the sheets that list their tracks.

pub(crate) mod cue;
pub(super) mod raw_cd;
