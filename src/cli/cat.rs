//! `zimg cat`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::outcome::{Failure, Outcome, report};
use crate::bytes::DecodeAhead;
use crate::error::{Context, Result};
use crate::image::Image;
use crate::options::Options;
use crate::tree::{FileKind, Tree};

const CHUNK: u64 = 256 << 10;

/// Goes on after a path that cannot be read.
pub(super) fn run(image: &Image, paths: &[PathBuf], options: &Options) -> Outcome {
    let (ahead, mut outcome) = (DecodeAhead::new(options.threads()), Ok(()));
    image.cache().unpacking.expect_finish();
    for path in paths {
        match copy(image, path, &ahead) {
            Ok(written) => written?,
            Err(error) => {
                report(&error);
                outcome = Err(Failure::Reported);
            }
        }
    }
    let subject = if let [path] = paths { path } else { Path::new("the output cannot be trusted") };
    match image.cache().unpacking.finish() {
        // The one path's fault has been told.
        Err(_) if paths.len() == 1 && outcome.is_err() => outcome,
        checked => checked.context(subject.display()).map_err(Failure::from).and(outcome),
    }
}

/// The outer error is the image's, and the inner one the output's.
fn copy(image: &Image, path: &Path, ahead: &DecodeAhead) -> Result<io::Result<()>> {
    let file = image.find(path, FileKind::File)?;
    let bytes = image.view.open_unmeasured(file).context(path.display())?;
    bytes.expect_whole_read()?;
    let (mut out, mut scratch) = (io::stdout().lock(), Vec::new());
    for offset in (0..).step_by(CHUNK as usize) {
        let len = bytes.len_up_to(offset + CHUNK).context(path.display())?.saturating_sub(offset);
        if len == 0 {
            break;
        }
        ahead.note_read(&bytes, offset, len);
        let written =
            bytes.with_range(offset, len as usize, &mut scratch, |data| out.write_all(data));
        if let Err(error) = written.context(path.display())? {
            return Ok(Err(error));
        }
    }
    Ok(out.flush())
}
