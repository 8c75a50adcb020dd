//! Does to an image all that a user could, within a budget: the harness of the fuzz targets and of
//! the mutation test. Any error is a fair answer. A panic is a finding.

#[cfg(test)]
mod mutation;

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use crate::bytes::{Bytes, Cache, Storage};
use crate::error::Result;
use crate::formats::audit::{Audit, Progress};
use crate::formats::layer::Layer;
use crate::formats::neighbourhood::Neighbourhood;
use crate::image::nest::Nest;
use crate::image::stack::Unopened;
use crate::image::view;
use crate::options::Options;
use crate::tree::{FileKind, NodeId, Timestamp, Tree, Walk, is_valid_long_name, resolve};

const NODES_VISITED: usize = 200;
const BYTES_PER_READ: u64 = 9000;
/// Once so much has been decoded, no further file is read.
const BYTES_DECODED: u64 = 512 << 10;
const BYTES_VERIFIED: u64 = 256 << 10;

type File = Arc<Vec<u8>>;

/// These lie beside every image, for a cue sheet or a `.gdi` to name.
static SIBLINGS: LazyLock<[(&str, File); 2]> = LazyLock::new(|| {
    let disc = include_bytes!("../../../docs/sample.iso");
    [("sample.iso", Arc::new(disc.to_vec())), ("sound.raw", Arc::new(vec![1; 20 * 2352]))]
});

/// Stands for a file of the host, and unlike [`Bytes::from_memory`] needs no copy for each use.
impl Storage for Vec<u8> {
    fn len(&self) -> u64 {
        self[..].len() as u64
    }

    fn read_at(&self, offset: u64, buf: &mut [u8]) -> Result<()> {
        buf.copy_from_slice(&self[offset as usize..][..buf.len()]);
        Ok(())
    }

    fn check_unchanged(&self) -> Result<()> {
        Ok(())
    }
}

/// Opens `image` with the `-o` text `options`, and uses it; as `zimg verify` does too, if it `verifies`.
/// Returns how many files gave their bytes, or why the image was refused.
pub fn exercise(image: &File, options: &str, verifies: bool) -> Result<usize> {
    let options: Options = options.parse().expect("the options are valid");
    let cache = Cache::new(options.cache_size);
    let in_memory = |data: &File| Bytes::from_storage(data.clone(), &cache);
    let mut folder = view::ForestBuilder::new();
    for (name, data) in &*SIBLINGS {
        let file = view::File::Whole { bytes: in_memory(data), stored: 0 };
        folder.add_file(view::ROOT, name.as_bytes(), file)?;
    }
    let (modified, inside) = (Timestamp::default(), options.subdir.clone().unwrap_or_default());
    let neighbourhood = Neighbourhood::of(folder.finish(modified), b"image");
    let first =
        Unopened { image: in_memory(image), modified, neighbourhood, options: options.into() };
    let nest = Nest::open(first, inside.as_os_str().as_encoded_bytes())?;
    for layer in nest.last().layers() {
        let _ = (layer.format(), layer.facts());
        if verifies {
            verify(layer);
        }
    }
    nest.last().parts().iter().for_each(|part| drop(part.facts()));

    let view = nest.view()?;
    let mut files_read = 0;
    for visit in Walk::new(&view, view.root(), b"", true).take(NODES_VISITED) {
        let Ok(attributes) = visit.attributes else { continue };
        let _ = resolve(&view, &visit.path, true);
        let _ = view.xattrs(visit.node);
        match attributes.kind {
            FileKind::Directory => list(&view, visit.node),
            FileKind::Symlink => drop(view.link_target(visit.node)),
            FileKind::File if cache.counters.decoded.get() < BYTES_DECODED => {
                let Ok(file) = view.open(visit.node) else { continue };
                assert_eq!(file.len(), attributes.size, "a file is not as long as it says");
                files_read += usize::from(read(&file));
            }
            _ => {}
        }
    }
    Ok(files_read)
}

/// Makes the panic hook pass over those of the FLAC decoder, which are its way to refuse some frames.
pub fn excuse_flac_panics() {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| place.file().contains("/flac-codec-")) {
            hook(panic);
        }
    }));
}

fn list(tree: &dyn Tree, folder: NodeId) {
    let _ = tree.lookup(folder, b"No Such Name");
    // A program may seek to any place in a folder.
    for cursor in [0, 1, 4097, (1 << 62) - 1] {
        let _ = tree.list(folder, cursor, &mut |entry| {
            assert!(is_valid_long_name(entry.name), "a name could lead out of its folder");
            assert!((cursor + 1..1 << 62).contains(&entry.next), "a listing does not advance");
            ControlFlow::Break(())
        });
    }
}

/// Reads the start, the middle and the end, and says whether all three could be read.
fn read(file: &Bytes) -> bool {
    let read_at = |offset: u64, len: u64| {
        let mut data = vec![0xAA; len.min(file.len() - offset) as usize];
        file.read_at(offset, &mut data).map(|()| data)
    };
    let tail = file.len().saturating_sub(BYTES_PER_READ);
    let hole = file.next_hole(tail);
    if let Ok(data) = read_at(hole, 1) {
        assert!(data.iter().all(|byte| *byte == 0), "a hole holds data");
    }
    let _ = (file.next_data(tail), file.tail_location());
    let _ = file.slice(tail, file.len() - tail).is_checked();

    let mut offsets = vec![0, tail / 2, tail];
    offsets.dedup();
    let readable = offsets.iter().filter(|&&offset| {
        let Ok(whole) = read_at(offset, BYTES_PER_READ) else { return false };
        let rest = &whole[whole.len() / 3..];
        if let Ok(again) = read_at(offset + whole.len() as u64 / 3, rest.len() as u64) {
            assert!(again == rest, "two reads of the same bytes differ");
        }
        true
    });
    readable.count() == offsets.len()
}

/// Checksums take as long as the medium is large, which a small image may rightly make it.
fn verify(layer: &dyn Layer) {
    struct Budget(AtomicU64);
    struct Spent;

    impl Progress for Budget {
        fn expect(&self, _bytes: u64) {}

        fn advance(&self, bytes: u64) {
            if self.0.fetch_add(bytes, Ordering::Relaxed) > BYTES_VERIFIED {
                // Unlike a panic, this passes the hook by.
                resume_unwind(Box::new(Spent));
            }
        }
    }

    let budget = Budget(AtomicU64::new(0));
    match catch_unwind(AssertUnwindSafe(|| layer.verify(&mut Audit::new(&budget)))) {
        Err(panic) if !panic.is::<Spent>() => resume_unwind(panic),
        _ => {}
    }
}

/// An offset that is worth changing, from those that `draw` offers. Headers and tables mix zeros
/// with other bytes, which padding, text and compressed data seldom do.
pub fn likely_field(image: &[u8], mut draw: impl FnMut() -> usize) -> usize {
    let is_field = |at: &usize| {
        image[*at] != 0 && image[at.saturating_sub(4)..image.len().min(at + 5)].contains(&0)
    };
    let tries = (image.len() / 256).max(16);
    std::iter::repeat_with(&mut draw).take(tries).find(is_field).unwrap_or_else(draw)
}
