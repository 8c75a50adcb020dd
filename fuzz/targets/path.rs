//! The input is what a user types: a path into the nested fixture, and options.
#![no_main]

use std::sync::{Arc, LazyLock};

static IMAGE: LazyLock<Arc<Vec<u8>>> = LazyLock::new(|| {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/nested/live.sqfs.xz");
    std::process::Command::new("xz").args(["-dc", fixture]).output().unwrap().stdout.into()
});

zimg_fuzz::libfuzzer_sys::fuzz_target!(|path: &str| {
    let options = format!("subdir={path}");
    if options.parse::<zimg::Options>().is_ok() {
        let _ = zimg_fuzz::exercise(&IMAGE, &options, false);
    }
});
