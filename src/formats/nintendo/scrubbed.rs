//! A disc whose unused blocks were left out, as in CISO and WBFS. Neither stores the disc's size.

use super::console::Console;
use super::container::Container;
use super::lossless::Recipe;
use super::partition;
use super::volume::Volume;
use crate::bytes::{Bytes, Extents};
use crate::error::Result;
use crate::formats::split::Parts;

/// Opens the disc whose blocks lie at `places` in the image, or nowhere. If the image is a lossless
/// one, it says at `recipe_at` how to make the others.
pub(super) fn open(
    format: &'static str,
    mut parts: Parts,
    block_size: u64,
    places: &[Option<u64>],
    recipe_at: Option<u64>,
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
    let recipe = recipe_at.map(|at| Recipe::read(&file, at, block_size)).transpose()?.flatten();
    let size = match recipe.as_ref().and_then(|recipe| recipe.size) {
        Some(size) => size,
        None => disc_size(&blocks, block_size)?,
    };
    let mut disc = Extents::default();
    disc.push(blocks.slice(0, blocks.len().min(size)))?;
    disc.push_zeros(size - disc.len())?;
    let disc = disc.finish(file.cache());
    Ok(Container {
        format,
        crc32: recipe.as_ref().and_then(|recipe| recipe.crc32),
        disc: match recipe {
            Some(recipe) => recipe.restore(disc, used)?,
            None => disc,
        },
        stored: size.min(used.iter().flatten().count() as u64 * block_size),
        block_size: Some(block_size),
        codec: None,
        parts: parts.count(),
    })
}

/// The smallest real disc with room for what the tables name and for the start of the last block.
fn disc_size(blocks: &Bytes, block_size: u64) -> Result<u64> {
    let Some(console) = Console::of(blocks)? else { return Ok(blocks.len()) };
    let named_end = match console {
        Console::Wii => partition::furthest_end(blocks),
        Console::GameCube => Volume::reach(console, blocks.clone()).unwrap_or(0),
    };
    let sizes = console.disc_sizes().iter().copied();
    let mut roomy = sizes.filter(|size| blocks.len() < size + block_size);
    let fitting = roomy.clone().find(|size| named_end <= *size);
    Ok(fitting.or(roomy.next().map(|size| size.max(blocks.len()))).unwrap_or(blocks.len()))
}
