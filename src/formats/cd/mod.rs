//! Compact discs: their sectors, and the sheets that list their tracks.

pub(super) mod cue;
pub(super) mod raw_cd;
