//! The one bound on memory, under many readers of large blocks that lie inside one another.

use std::fs;
use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use rustix::process::{Resource, Rlimit, prlimit};

use crate::support::*;

const MIB: u64 = 1 << 20;

/// A CSO whose blocks must be decoded, though they are no smaller for it.
fn in_blocks(data: &[u8], block_len: u64) -> Vec<u8> {
    let deflate = |block: &[u8]| {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::none());
        encoder.write_all(block).and_then(|()| encoder.finish()).unwrap()
    };
    let blocks = Vec::from_iter(data.chunks(block_len as usize).map(deflate));
    let sizes = [(data.len() as u64).to_le_bytes(), (block_len | 1 << 32).to_le_bytes()].concat();
    let mut file = [&b"CISO\x18\0\0\0"[..], &sizes].concat();
    let mut at = file.len() + 4 * (blocks.len() + 1);
    for len in blocks.iter().map(Vec::len).chain([0]) {
        file.extend((at as u32).to_le_bytes());
        at += len;
    }
    [file, blocks.concat()].concat()
}

/// Reads `file` in sixteen places at once, under a cap, and returns the server's peak.
fn peak_under_16_readers(image: &Path, file: &str, plain: &[u8], cap: u64) -> u64 {
    let mount = Mount::new(image, "threads=16,cache_size=8M");
    // This limit counts what is merely reserved too: each thread's stack, and its buffer for requests.
    mount.wait_until_idle();
    let reserved =
        mount.server_status("VmData").trim_end_matches(" kB").parse::<u64>().unwrap() << 10;
    let limit = Some(reserved + 2 * cap);
    prlimit(Some(mount.server()), Resource::Data, Rlimit { current: limit, maximum: limit })
        .unwrap();
    std::thread::scope(|scope| {
        for reader in 0..16 {
            let (file, at) = (mount.join(file), (reader * 7 % 16) * (plain.len() / 16));
            scope.spawn(move || {
                assert!(read_at(file, at as u64, 9000).unwrap() == plain[at..][..9000])
            });
        }
    });
    mount.server_peak()
}

#[test]
fn large_blocks_three_layers_deep_stay_within_the_bound() {
    const BLOCK: u64 = 8 * MIB;
    let (dir, plain) = (scratch(), noise(0, 16 * BLOCK as usize));
    let image = (0..3).fold(plain.clone(), |data, _| in_blocks(&data, BLOCK));
    fs::write(dir.path().join("a.cso"), image).unwrap();
    // Each of the three layers has a block as it is stored and as it is decoded; two more are kept.
    let bound = (8 + 32) * MIB + (3 * 2 + 2) * BLOCK;
    let peak = peak_under_16_readers(&dir.path().join("a.cso/a.iso/a.iso"), "a.iso", &plain, bound);
    assert!(peak < bound, "{peak} of {bound}");
}

#[test]
fn streams_three_layers_deep_stay_within_the_bound() {
    let (dir, plain) = (scratch(), noise(0, 96 << 20));
    fs::write(dir.path().join("a"), &plain).unwrap();
    shell(
        &dir,
        "for name in a a.zst a.zst.zst; do
        split -b 12M $name piece; zstd -1 --zstd=wlog=23 -c piece* >$name.zst; rm piece*; done",
    );
    let bound = (8 + 32) * MIB + 3 * 8 * MIB;
    let peak = peak_under_16_readers(
        &dir.path().join("a.zst.zst.zst/a.zst.zst/a.zst"),
        "a",
        &plain,
        bound,
    );
    assert!(peak < bound, "{peak} of {bound}");
}
