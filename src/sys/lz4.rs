//! What liblz4 can do and the `lz4` crate cannot: decode part of a block, and stop at a frame's end.

use std::ffi::{CStr, c_char, c_int};
use std::ptr;

use super::inflate::Step;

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

/// Takes no input beyond its frame, so that the next one can be found.
pub(crate) struct FrameDecoder(lz4_sys::LZ4FDecompressionContext);

impl FrameDecoder {
    pub fn new() -> Option<Self> {
        let mut context = lz4_sys::LZ4FDecompressionContext(ptr::null_mut());
        // SAFETY: the context is valid for writing.
        let code = unsafe {
            lz4_sys::LZ4F_createDecompressionContext(&mut context, lz4_sys::LZ4F_VERSION)
        };
        (code == 0).then(|| Self(context))
    }

    pub fn decode(&mut self, input: &[u8], out: &mut [u8]) -> Result<Step, String> {
        let (mut used, mut made) = (input.len(), out.len());
        let (from, to) = (input.as_ptr(), out.as_mut_ptr());
        // SAFETY: the context is live, and both buffers are valid for their lengths. Without
        // options, the library copies whatever it will need of either.
        let code = unsafe {
            lz4_sys::LZ4F_decompress(self.0, to, &mut made, from, &mut used, ptr::null())
        };
        // SAFETY: both functions take any code, and a name is a static string that ends with a NUL.
        let fault = unsafe {
            (lz4_sys::LZ4F_isError(code) != 0)
                .then(|| CStr::from_ptr(lz4_sys::LZ4F_getErrorName(code)))
        };
        match fault {
            Some(name) => Err(name.to_string_lossy().into()),
            None => Ok(Step { used, made, has_ended: code == 0 }),
        }
    }
}

impl Drop for FrameDecoder {
    fn drop(&mut self) {
        // SAFETY: the context is live, and is not used again.
        unsafe { lz4_sys::LZ4F_freeDecompressionContext(self.0) };
    }
}
