//! The layers of an image, from the file to the filesystem inside.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use crate::bytes::{Bytes, Cache};
use crate::error::{Error, Result, contain_panic, corrupt, invalid_input};
use crate::files::{Companions, ImageFiles};
use crate::formats::{self, Holds, Input, Layer, RawFile};
use crate::limit::Limit;
use crate::options::Options;
use crate::tree::{FileKind, Timestamp, Tree};

const NESTING: Limit = Limit::new("containers inside one another", 8);

pub(crate) struct Stack {
    /// The image file, from `offset=`.
    pub image: Bytes,
    pub modified: Timestamp,
    pub companions: Companions,
    /// The outermost first. Empty if the image is in no known format.
    pub layers: Vec<Box<dyn Layer>>,
    /// What the outermost container serves. Empty for a filesystem image.
    pub raw_files: Vec<RawFile>,
    /// The innermost bytes.
    pub medium: Bytes,
    pub inside: Inside,
}

/// What the innermost bytes turned out to be.
pub(crate) enum Inside {
    Tree(Arc<dyn Tree>),
    /// Nothing that zimg reads. The error says what else, if that is known.
    Unknown(Error),
    /// A known format that had to be refused.
    Refused(Error),
}

impl Stack {
    pub fn open(files: &ImageFiles, options: &Options) -> Result<Self> {
        let cache = Cache::new(options.cache_size);
        let whole = Bytes::from_host(files.image.clone(), &cache);
        let past_end = || {
            invalid_input!(
                "offset={} lies past the end of the file ({} bytes)",
                options.offset,
                whole.len()
            )
        };
        let image = whole
            .slice(options.offset, whole.len().checked_sub(options.offset).ok_or_else(past_end)?);
        let metadata = files.image.metadata()?;
        let mut stack = Self {
            modified: Timestamp::new(metadata.mtime(), metadata.mtime_nsec() as u32),
            companions: files.companions(&cache),
            layers: Vec::new(),
            raw_files: Vec::new(),
            medium: image.clone(),
            inside: Inside::Unknown(invalid_input!("the medium has no data track")),
            image,
        };
        if let Err(error) = contain_panic(|| stack.descend(options)) {
            if stack.layers.is_empty() {
                return Err(error);
            }
            stack.inside = Inside::Refused(error);
        }
        Ok(stack)
    }

    fn descend(&mut self, options: &Options) -> Result<()> {
        loop {
            NESTING.check(self.layers.len())?;
            let input = Input {
                bytes: self.medium.clone(),
                options,
                companions: &self.companions,
                modified: self.modified,
            };
            let Some(layer) = formats::detect(&input)? else {
                self.inside = Inside::Unknown(formats::unrecognised(&input));
                return Ok(());
            };
            let holds = layer.holds();
            self.layers.push(layer);
            self.companions.forget_siblings();
            match holds? {
                Holds::Tree(tree) => {
                    if tree.attributes(tree.root())?.kind != FileKind::Directory {
                        return Err(corrupt!("corrupt root: it is not a folder"));
                    }
                    self.inside = Inside::Tree(tree);
                    return Ok(());
                }
                Holds::Medium { raw_files, medium } => {
                    if self.layers.len() == 1 {
                        self.raw_files = raw_files;
                    }
                    let Some(medium) = medium else { return Ok(()) };
                    self.medium = medium;
                }
            }
        }
    }
}
