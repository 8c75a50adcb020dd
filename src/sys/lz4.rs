//! liblz4's partial decoder, which `lz4-sys` links but does not declare.

use std::ffi::{c_char, c_int};

use lz4_sys as _;

unsafe extern "C" {
    fn LZ4_decompress_safe_partial(
        source: *const c_char,
        destination: *mut c_char,
        source_len: c_int,
        wanted: c_int,
        capacity: c_int,
    ) -> c_int;
}

/// Decodes a raw block until `out` is full or the block ends, and returns how much was written.
pub(crate) fn decompress_partial(block: &[u8], out: &mut [u8]) -> Option<usize> {
    let (block_len, out_len) = (block.len().try_into().ok()?, out.len().try_into().ok()?);
    // SAFETY: each pointer is valid for the length passed with it, and this function stays within
    // those lengths whatever the input.
    let written = unsafe {
        LZ4_decompress_safe_partial(
            block.as_ptr().cast(),
            out.as_mut_ptr().cast(),
            block_len,
            out_len,
            out_len,
        )
    };
    written.try_into().ok()
}
