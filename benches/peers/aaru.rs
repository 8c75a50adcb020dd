//! The AaruFormat image, and the time that one thread takes to decode it.

use std::path::Path;
use std::time::{Duration, Instant};

use liblzma::stream::{Action, Filters, Stream};

use crate::aaru_writer::{self, Settings};
use crate::sources::LARGE_BYTES;
use crate::store::folder;

/// What a block decodes to.
const BLOCK: usize = 2 << 20;
/// Lists where each block's payload starts and ends.
const BLOCK_LIST: &str = "aaru-blocks.json";

pub fn write(medium: &Path, path: &Path) {
    let settings = Settings { data_shift: (BLOCK / 512).ilog2() as u8, ..Settings::DISK };
    let image = aaru_writer::write(&std::fs::read(medium).unwrap(), 512, settings);
    let blocks: Vec<_> = image.blocks.iter().map(|block| [block.start, block.end]).collect();
    std::fs::write(folder().join(BLOCK_LIST), serde_json::to_vec(&blocks).unwrap()).unwrap();
    std::fs::write(path, image.bytes).unwrap();
}

/// liblzma alone, on an image that is already in memory.
pub fn decode(image: &Path) -> Duration {
    let stored = std::fs::read(image).unwrap();
    let blocks: Vec<[usize; 2]> =
        serde_json::from_slice(&std::fs::read(folder().join(BLOCK_LIST)).unwrap()).unwrap();
    let (mut block, mut total, start) = (vec![0; BLOCK], 0, Instant::now());
    for [from, to] in blocks {
        let (properties, payload) = stored[from..to].split_at(5);
        let mut filters = Filters::new();
        let mut stream =
            Stream::new_raw_decoder(filters.lzma1_properties(properties).unwrap()).unwrap();
        stream.process(payload, &mut block, Action::Run).unwrap();
        total += stream.total_out();
    }
    assert_eq!(total, LARGE_BYTES);
    start.elapsed()
}
