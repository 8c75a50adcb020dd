//! The layers of an image, from the file to the filesystem inside.

use std::ffi::OsString;
use std::sync::Arc;

use super::files::ImageFiles;
use crate::bytes::{Bytes, Cache};
use crate::error::{Error, ErrorKind, Result, contain_panic, corrupt, invalid_input};
use crate::formats::companions::Companions;
use crate::formats::disk::Part;
use crate::formats::layer::{Holds, Input, Layer, RawFile, RawName};
use crate::formats::{self};
use crate::limits::Limit;
use crate::limits::effort;
use crate::options::{Options, ViewKind};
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
        let whole = files.image.bytes(&cache);
        let past_end = || {
            invalid_input!(
                "offset={} lies past the end of the file ({} bytes)",
                options.offset,
                whole.len()
            )
        };
        let image = whole
            .slice(options.offset, whole.len().checked_sub(options.offset).ok_or_else(past_end)?);
        let (seconds, nanos) = files.image.modified()?;
        Self::of(image, files.companions(&cache), Timestamp::new(seconds, nanos), options)
    }

    pub fn of(
        image: Bytes,
        companions: Companions,
        modified: Timestamp,
        options: &Options,
    ) -> Result<Self> {
        let mut stack = Self {
            modified,
            companions,
            layers: Vec::new(),
            raw_files: Vec::new(),
            medium: image.clone(),
            inside: Inside::Unknown(invalid_input!("the medium has no data track")),
            image,
        };
        if let Err(error) = contain_panic(|| effort::bounded(|| stack.descend(options))) {
            if stack.layers.is_empty() {
                return Err(error);
            }
            stack.inside = Inside::Refused(error);
        }
        Ok(stack)
    }

    /// Why no view at all can be shown, if that is so.
    pub fn refusal(&self, options: &Options) -> Option<&Error> {
        let shows_parts = || options.view == ViewKind::Parts && !self.parts(options).is_empty();
        match &self.inside {
            Inside::Unknown(error) if self.layers.is_empty() && !shows_parts() => Some(error),
            // The user has asked for something that is not there: do not show something else.
            Inside::Refused(error) if error.kind() == ErrorKind::InvalidInput => Some(error),
            _ => None,
        }
    }

    pub fn parts(&self, options: &Options) -> Vec<Part> {
        formats::disk::find(&self.medium, options.session_sector)
    }

    pub fn raw_name(&self, file: &RawFile) -> OsString {
        match file.name {
            RawName::Extension(extension) => self.companions.raw_name(extension),
            RawName::Own => self.companions.image_name.clone(),
        }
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
            let (holds, has_trees) = (layer.holds(), layer.has_trees());
            self.layers.push(layer);
            self.companions.forget_siblings();
            match holds? {
                Holds::Tree(tree) => {
                    if let Some(kind) = options.tree.filter(|_| !has_trees) {
                        let name = kind.name();
                        return Err(invalid_input!(
                            "the image has no {name} tree, but only its own"
                        ));
                    }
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
