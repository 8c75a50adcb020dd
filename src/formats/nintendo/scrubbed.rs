//! A disc whose unused blocks were left out, as in CISO and WBFS. Neither stores the disc's size.

use super::container::Container;
use super::{Console, partition};
use crate::bytes::{Bytes, Extents};
use crate::error::Result;
use crate::formats::split::Parts;

const GAMECUBE_SIZES: &[u64] = &[1_459_978_240];

/// With one layer, and with two.
const WII_SIZES: &[u64] = &[4_699_979_776, 8_511_160_320];

/// Opens the disc whose blocks lie at `places` in the image, or nowhere.
pub(super) fn open(
    format: &'static str,
    mut parts: Parts,
    block_size: u64,
    places: &[Option<u64>],
) -> Result<Container> {
    let file = parts.reaching(places.iter().flatten().max().map_or(0, |at| at + block_size))?;
    let used = &places[..places.iter().rposition(Option::is_some).map_or(0, |last| last + 1)];
    let mut blocks = Extents::default();
    for run in used.chunk_by(|place, next| place.map(|at| at + block_size) == *next) {
        let len = run.len() as u64 * block_size;
        match run[0] {
            Some(at) => blocks.push(file.slice(at, len))?,
            None => blocks.push_zeros(len)?,
        }
    }
    let blocks = blocks.finish(file.cache());
    let size = disc_size(&blocks, block_size)?;
    let mut disc = Extents::default();
    disc.push(blocks.slice(0, blocks.len().min(size)))?;
    disc.push_zeros(size - disc.len())?;
    Ok(Container {
        format,
        disc: disc.finish(file.cache()),
        stored: size.min(used.iter().flatten().count() as u64 * block_size),
        block_size,
        codec: None,
        parts: parts.count(),
    })
}

/// The smallest real disc with room for the partitions and for the start of the last block.
fn disc_size(blocks: &Bytes, block_size: u64) -> Result<u64> {
    let (sizes, partitions_end) = match Console::of(blocks)? {
        Some(Console::Wii) => (WII_SIZES, partition::furthest_end(blocks)),
        Some(Console::GameCube) => (GAMECUBE_SIZES, 0),
        None => return Ok(blocks.len()),
    };
    let mut roomy = sizes.iter().copied().filter(|size| blocks.len() < size + block_size);
    let fitting = roomy.clone().find(|size| partitions_end <= *size);
    Ok(fitting.or(roomy.next()).unwrap_or(blocks.len()))
}
