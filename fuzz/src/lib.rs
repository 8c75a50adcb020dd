//! What the fuzz targets share. They differ in their options, and in the seeds that `scripts/fuzz`
//! gives them.

use std::cell::RefCell;
use std::sync::Arc;

pub use libfuzzer_sys;
pub use zimg::hostile::{excuse_flac_panics, exercise};

/// How many bytes libFuzzer may change at a time.
const WINDOW: usize = 32;

/// In an input, this and a little-endian `u32` stand for so many zeros. `scripts/fuzz` writes the seeds
/// that way, since libFuzzer copies each input whole, and most of a large image is empty.
const ZEROS: &[u8] = b"<zeros>";

const LONGEST_IMAGE: usize = 16 << 20;

/// Testing an image's checksums takes longer than all the rest, so only one input in so many has that.
const VERIFIED: usize = 8;

thread_local! {
    /// Used again and again: under the sanitizer, new memory is slow.
    static IMAGE: RefCell<Arc<Vec<u8>>> = RefCell::default();
}

/// Defines a target that opens each input with one of these `-o` texts.
#[macro_export]
macro_rules! target {
    ($($options:literal),+) => {
        $crate::libfuzzer_sys::fuzz_target!(init: $crate::excuse_flac_panics(), |input: &[u8]| {
            $crate::run(input, &[$($options),+])
        });
        $crate::libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], len: usize, max: usize, seed: u32| {
            $crate::mutate(data, len, max, seed)
        });
    };
}

/// The same input always gets the same treatment, so that a finding can be run again.
pub fn run(input: &[u8], options: &[&str]) {
    let lot = crc_fast::crc32_iscsi(input) as usize;
    IMAGE.with_borrow_mut(|image| {
        expand(input, Arc::make_mut(image));
        let options = options[lot / VERIFIED % options.len()];
        let _ = exercise(image, options, lot.is_multiple_of(VERIFIED));
    });
}

fn expand(mut input: &[u8], image: &mut Vec<u8>) {
    image.clear();
    while let Some(at) = memchr::memmem::find(input, ZEROS)
        && let Some((count, rest)) = input[at + ZEROS.len()..].split_first_chunk()
    {
        image.extend(&input[..at]);
        image.resize(LONGEST_IMAGE.min(image.len() + u32::from_le_bytes(*count) as usize), 0);
        input = rest;
    }
    image.extend(input);
}

/// Mostly changes a few bytes in place. Left alone, libFuzzer spends its time on padding and file
/// data, and its insertions move everything that an image points to.
pub fn mutate(data: &mut [u8], len: usize, max: usize, seed: u32) -> usize {
    let mut random = fastrand::Rng::with_seed(seed.into());
    if len < WINDOW || len > max || random.u8(..16) == 0 {
        return libfuzzer_sys::fuzzer_mutate(data, len, max);
    }
    let field = zimg::hostile::likely_field(&data[..len], || random.usize(..len));
    let start = field.saturating_sub(WINDOW / 2).min(len - WINDOW);
    libfuzzer_sys::fuzzer_mutate(&mut data[start..][..WINDOW], WINDOW, WINDOW);
    len
}
