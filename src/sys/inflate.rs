//! A gzip decoder whose state can be copied, which only zlib's C interface offers.

use std::ffi::{CStr, c_int};

use libz_rs_sys::{self as zlib, z_stream};

/// 15 bits of window, and 16 to expect a gzip header and trailer.
const GZIP: c_int = 15 + 16;

/// The stream is boxed since its state may point back at it.
pub(crate) struct Inflater(Box<z_stream>);

// SAFETY: the stream owns its state, and its other pointers are used only during `inflate`.
unsafe impl Send for Inflater {}

/// What one call has done.
pub(crate) struct Step {
    pub used: usize,
    pub made: usize,
    /// The member has ended, and its checks have held.
    pub has_ended: bool,
}

impl Inflater {
    pub fn for_gzip() -> Option<Self> {
        let (mut stream, size) = (Box::new(z_stream::default()), size_of::<z_stream>() as c_int);
        // SAFETY: the stream is valid and has the default allocator, and the version is the library's.
        let code = unsafe { zlib::inflateInit2_(&mut *stream, GZIP, zlib::zlibVersion(), size) };
        (code == zlib::Z_OK).then(|| Self(stream))
    }

    pub fn inflate(&mut self, input: &[u8], out: &mut [u8]) -> Result<Step, String> {
        let [input_len, out_len] = [input.len(), out.len()].map(|len| len.min(1 << 30) as u32);
        let stream = &mut *self.0;
        (stream.next_in, stream.avail_in) = (input.as_ptr(), input_len);
        (stream.next_out, stream.avail_out) = (out.as_mut_ptr(), out_len);
        // SAFETY: the stream is initialised, and both buffers are valid for the lengths just set.
        let code = unsafe { zlib::inflate(stream, zlib::Z_NO_FLUSH) };
        let [used, made] =
            [input_len - stream.avail_in, out_len - stream.avail_out].map(|len| len as usize);
        match code {
            zlib::Z_OK | zlib::Z_BUF_ERROR | zlib::Z_STREAM_END => {
                Ok(Step { used, made, has_ended: code == zlib::Z_STREAM_END })
            }
            _ if stream.msg.is_null() => Err(format!("error {code}")),
            // SAFETY: a message is a static string that ends with a NUL.
            _ => Err(unsafe { CStr::from_ptr(stream.msg) }.to_string_lossy().into()),
        }
    }

    pub fn fork(&mut self) -> Option<Self> {
        let mut copy = Box::new(z_stream::default());
        // SAFETY: the source is initialised, and the copy is valid for writing.
        let code = unsafe { zlib::inflateCopy(&mut *copy, &*self.0) };
        (code == zlib::Z_OK).then(|| Self(copy))
    }
}

impl Drop for Inflater {
    fn drop(&mut self) {
        // SAFETY: the stream is initialised, and is not used again.
        unsafe { zlib::inflateEnd(&mut *self.0) };
    }
}
