//! `zimg cat`.

use std::io::Write;
use std::path::Path;

use super::Outcome;
use crate::bytes::DecodeAhead;
use crate::error::Context;
use crate::image::Image;
use crate::options::Options;
use crate::tree::{FileKind, Tree};

const CHUNK: u64 = 256 << 10;

pub(super) fn run(image: &Image, path: &Path, options: &Options) -> Outcome {
    let file = image.find(path, FileKind::File)?;
    let bytes = image.view.open(file).context(path.display())?;
    let (ahead, mut scratch) = (DecodeAhead::new(options.threads()), Vec::new());
    let mut out = std::io::stdout().lock();
    for offset in (0..bytes.len()).step_by(CHUNK as usize) {
        let len = CHUNK.min(bytes.len() - offset);
        ahead.note_read(&bytes, offset, len);
        let written =
            bytes.with_range(offset, len as usize, &mut scratch, |data| out.write_all(data));
        written.context(path.display())??;
    }
    out.flush()?;
    Ok(image.cache().unpacking.finish().context(path.display())?)
}
