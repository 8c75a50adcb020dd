//! What the fuzz targets share. They differ in their options, and in the seeds that `scripts/fuzz`
//! gives them.

pub use libfuzzer_sys;
pub use zimg::hostile::{excuse_flac_panics, exercise};

/// How many bytes libFuzzer may change at a time.
const WINDOW: usize = 32;

/// Defines a target that opens each input once with each of these `-o` texts.
#[macro_export]
macro_rules! target {
    ($($options:literal),+) => {
        $crate::libfuzzer_sys::fuzz_target!(init: $crate::excuse_flac_panics(), |image: &[u8]| {
            $(let _ = $crate::exercise(image, $options);)+
        });
        $crate::libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], len: usize, max: usize, seed: u32| {
            $crate::mutate(data, len, max, seed)
        });
    };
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
