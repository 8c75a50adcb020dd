//! The one model of a compact disc.
//!
//! A [`sheet`], a lone [`dump`], AaruFormat and CHD each only say where their [`track`]s lie and how
//! their [`sector`]s are [`stored`]. The [`disc`] does the rest: it finds the [`volume`] to show, serves
//! the tracks as files, and tests the sectors.

pub(crate) mod disc;
pub(crate) mod dump;
mod edc;
pub(crate) mod sector;
pub(crate) mod sheet;
pub(crate) mod stored;
pub(crate) mod track;
pub(crate) mod volume;
pub(crate) mod wave;
