//! System calls and C functions that have no safe wrapper. All of zimg's `unsafe` is here.
#![allow(unsafe_code)]

pub(crate) mod accounts;
pub(crate) mod inflate;
pub(crate) mod lz4;
pub(crate) mod memory;
pub(crate) mod mode;
pub(crate) mod process;
pub(crate) mod signals;
pub(crate) mod stdout;
