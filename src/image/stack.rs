//! The layers of one image, from its file to the filesystem inside.
//!
//! Only the outermost is opened at once. The others, and each partition, wait until they are needed.

use std::ffi::OsString;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result, contain_panic, corrupt, invalid_input};
use crate::formats;
use crate::formats::disk::Part;
use crate::formats::layer::{Holds, Input, Layer, RawFile, RawName};
use crate::formats::neighbourhood::Neighbourhood;
use crate::limits::{Limit, effort};
use crate::options::{Options, ViewKind};
use crate::tree::{FileKind, Timestamp, Tree};

const NESTING: Limit = Limit::new("containers inside one another", 8);
const PARTITIONS: Limit = Limit::new("partitions opened in one image, at every depth", 1024);

/// An image's bytes, and all that is known of them before any is parsed.
#[derive(Clone)]
pub(crate) struct Unopened {
    /// The image file, from `offset=`.
    pub image: Bytes,
    pub modified: Timestamp,
    pub neighbourhood: Neighbourhood,
    pub options: Arc<Options>,
}

pub(crate) struct Stack {
    pub image: Bytes,
    pub modified: Timestamp,
    pub neighbourhood: Neighbourhood,
    pub options: Arc<Options>,
    /// What the outermost container serves. Empty for a filesystem image.
    pub raw_files: Vec<RawFile>,
    outermost: Option<Box<dyn Layer>>,
    /// What the outermost layer holds.
    next: Step,
    rest: OnceLock<Rest>,
    nesting: Nesting,
}

/// How deep a stack lies in the image's partitions.
#[derive(Clone, Default)]
struct Nesting {
    layers_above: usize,
    partitions_opened: Arc<AtomicUsize>,
}

#[derive(Clone)]
enum Step {
    Medium(Bytes),
    End(Inside),
}

struct Rest {
    layers: Vec<Box<dyn Layer>>,
    medium: Bytes,
    inside: Inside,
}

/// What the innermost bytes turned out to be.
#[derive(Clone)]
pub(crate) enum Inside {
    Tree(Arc<dyn Tree>),
    Partitions(Vec<Arc<Partition>>),
    /// Nothing that zimg reads. The error says what else, if that is known.
    Unknown(Error),
    /// A known format that had to be refused.
    Refused(Error),
}

pub(crate) struct Partition {
    pub name: Vec<u8>,
    pub bytes: Bytes,
    modified: Timestamp,
    options: Arc<Options>,
    nesting: Nesting,
    stack: OnceLock<Result<Arc<Stack>>>,
}

impl Partition {
    pub fn stack(&self) -> Result<&Arc<Stack>> {
        let open = || {
            PARTITIONS.check(self.nesting.partitions_opened.fetch_add(1, Ordering::Relaxed) + 1)?;
            let unopened = Unopened {
                image: self.bytes.cut_if_known(),
                modified: self.modified,
                neighbourhood: Neighbourhood::default(),
                options: self.options.clone(),
            };
            unopened.open_within(self.nesting.clone(), false)
        };
        self.stack.get_or_init(open).as_ref().map_err(Clone::clone)
    }
}

impl Unopened {
    pub fn open(self) -> Result<Arc<Stack>> {
        self.open_within(Nesting::default(), false)
    }

    /// Reads only as much as tells a container's raw files, and their sizes.
    pub fn open_headers(self) -> Result<Arc<Stack>> {
        self.open_within(Nesting::default(), true)
    }

    fn open_within(self, nesting: Nesting, headers_only: bool) -> Result<Arc<Stack>> {
        let Self { image, modified, neighbourhood, options } = self;
        let mut stack = Stack {
            next: Step::Medium(image.clone()),
            image,
            modified,
            neighbourhood,
            options,
            raw_files: Vec::new(),
            outermost: None,
            rest: OnceLock::new(),
            nesting,
        };
        let input = Input { headers_only, ..stack.input(&stack.image, &stack.neighbourhood) };
        let (outermost, raw_files, next) = stack.step(&input, 0);
        (stack.outermost, stack.raw_files, stack.next) = (outermost, raw_files, next);
        match (&stack.outermost, &stack.next) {
            (None, Step::End(Inside::Refused(error))) if !stack.shows_parts() => Err(error.clone()),
            _ => Ok(Arc::new(stack)),
        }
    }
}

impl Stack {
    /// The outermost first. There are none if the image is in no known format.
    pub fn layers(&self) -> impl Iterator<Item = &dyn Layer> {
        let inner = std::iter::once(()).flat_map(|()| &self.rest().layers);
        let opened = self.outermost.iter().chain(inner).map(|layer| &**layer);
        opened.flat_map(|layer| std::iter::once(layer).chain(layer.implied_layer()))
    }

    /// The innermost bytes.
    pub fn medium(&self) -> &Bytes {
        &self.rest().medium
    }

    pub fn inside(&self) -> &Inside {
        &self.rest().inside
    }

    /// Whether a look at the medium may take long.
    pub fn is_slow_to_enter(&self) -> bool {
        self.outermost.as_ref().is_some_and(|layer| layer.is_slow_to_enter())
    }

    /// Whether the container says nothing of its medium, which may be an archive or any other file.
    pub fn is_only_wrapped(&self) -> bool {
        self.raw_files.iter().any(|file| matches!(file.name, RawName::Unwrapped))
    }

    /// Why no view at all can be shown, if that is so.
    pub fn refusal(&self) -> Option<&Error> {
        match self.inside() {
            Inside::Unknown(error) if self.outermost.is_none() && !self.shows_parts() => {
                Some(error)
            }
            // The user has asked for something that is not there: do not show something else.
            Inside::Refused(error) if error.kind() == ErrorKind::InvalidInput => Some(error),
            _ => None,
        }
    }

    /// `view=parts` needs no more of an image than its tables.
    fn shows_parts(&self) -> bool {
        self.options.view == ViewKind::Parts && !self.parts().is_empty()
    }

    pub fn parts(&self) -> Vec<Part> {
        let cd = self.layers().find_map(Layer::cd_volume);
        formats::parts::find(self.medium(), cd.map_or(self.options.session_sector, |cd| cd.start))
    }

    pub fn raw_name(&self, file: &RawFile) -> OsString {
        let own = self.neighbourhood.image_name();
        match &file.name {
            RawName::Extension(extension) => self.neighbourhood.raw_name(extension),
            RawName::Own => own.into(),
            RawName::Unwrapped => {
                let stem = Path::new(own).file_stem();
                stem.filter(|stem| crate::tree::is_valid_name(stem.as_encoded_bytes()))
                    .unwrap_or(own)
                    .into()
            }
            RawName::Exact(name) => name.clone(),
        }
    }

    fn rest(&self) -> &Rest {
        self.rest.get_or_init(|| {
            let (mut layers, mut medium) = (Vec::new(), self.image.clone());
            let (mut next, neighbourhood) = (self.next.clone(), self.neighbourhood.inside());
            loop {
                medium = match next {
                    Step::Medium(inner) => inner,
                    Step::End(inside) => return Rest { layers, medium, inside },
                };
                let cd =
                    layers.last().or(self.outermost.as_ref()).and_then(|above| above.cd_volume());
                let input = Input { cd, ..self.input(&medium, &neighbourhood) };
                let layer;
                (layer, _, next) = self.step(&input, layers.len() + 1);
                layers.extend(layer);
            }
        })
    }

    fn input<'a>(&'a self, bytes: &Bytes, neighbourhood: &'a Neighbourhood) -> Input<'a> {
        let (options, modified) = (&*self.options, self.modified);
        Input {
            bytes: bytes.clone(),
            options,
            neighbourhood,
            modified,
            headers_only: false,
            cd: None,
        }
    }

    /// Opens `input`, which lies under `depth` layers of this stack.
    fn step(&self, input: &Input, depth: usize) -> (Option<Box<dyn Layer>>, Vec<RawFile>, Step) {
        let mut opened = None;
        let open = || {
            let depth = NESTING.check(self.nesting.layers_above + depth)?;
            match formats::detect(input)? {
                Some(layer) => self.look_into(&**opened.insert(layer), depth),
                None if input.headers_only => Ok((Vec::new(), Step::Medium(input.bytes.clone()))),
                None => Ok((Vec::new(), Step::End(Inside::Unknown(formats::unrecognised(input))))),
            }
        };
        let (raw_files, next) = contain_panic(|| effort::bounded(open))
            .unwrap_or_else(|error| (Vec::new(), Step::End(Inside::Refused(error))));
        (opened, raw_files, next)
    }

    fn look_into(&self, layer: &dyn Layer, depth: usize) -> Result<(Vec<RawFile>, Step)> {
        let inside = match (layer.holds()?, self.options.tree.filter(|_| !layer.has_trees())) {
            (Holds::Medium { raw_files, medium }, _) => {
                let none =
                    || Step::End(Inside::Unknown(invalid_input!("the medium has no data track")));
                return Ok((raw_files, medium.map_or_else(none, Step::Medium)));
            }
            (_, Some(kind)) => {
                let name = kind.name();
                return Err(invalid_input!("the image has no {name} tree, but only its own"));
            }
            (Holds::Tree(tree), None) if tree.kind(tree.root())? != FileKind::Directory => {
                return Err(corrupt!("corrupt root: it is not a folder"));
            }
            (Holds::Tree(tree), None) => Inside::Tree(tree),
            (Holds::Partitions(partitions), None) => {
                let options = Arc::new(self.options.for_inner_image());
                let partition = |formats::layer::Partition { name, bytes }| {
                    let nesting = Nesting { layers_above: depth + 1, ..self.nesting.clone() };
                    let (modified, options) = (self.modified, options.clone());
                    Arc::new(Partition {
                        name,
                        bytes,
                        modified,
                        options,
                        nesting,
                        stack: OnceLock::new(),
                    })
                };
                Inside::Partitions(partitions.into_iter().map(partition).collect())
            }
        };
        Ok((Vec::new(), Step::End(inside)))
    }
}
