//! A path that goes on inside images: resolve, open, and again.

use std::sync::Arc;

use super::stack::{Stack, Unopened};
use super::view::{self, View};
use crate::error::{Context, Result, contain_panic, invalid_input};
use crate::formats::neighbourhood::Neighbourhood;
use crate::limits::Limit;
use crate::text::printable;
use crate::tree::{FileKind, Trail, Tree};

const IMAGES: Limit = Limit::new("images on one path", 8);

/// The images on a path.
pub(crate) struct Nest {
    /// The outermost first, each with its path in the one before it.
    pub images: Vec<(Vec<u8>, Arc<Stack>)>,
    /// The folder at which the path ends, in the last image.
    folder: Option<Trail>,
}

impl Nest {
    pub fn open(first: Unopened, inside: &[u8]) -> Result<Self> {
        let options = Arc::new(first.options.for_inner_image());
        let mut nest = Self { images: vec![(Vec::new(), first.open()?)], folder: None };
        let mut names =
            inside.split(|byte| *byte == b'/').filter(|name| !name.is_empty()).peekable();
        while names.peek().is_some() {
            let view = Arc::new(nest.view()?);
            let (path, trail) = contain_panic(|| up_to_a_file(&view, &mut names)).within(&nest)?;
            let open = || {
                let attributes = view.attributes(trail.node)?;
                match attributes.kind {
                    FileKind::Directory => return Ok(None),
                    FileKind::File => IMAGES.check(nest.images.len() + 1)?,
                    _ => return Err(invalid_input!("is neither a folder nor an image")),
                };
                let inner = Unopened {
                    image: view.open(trail.node)?,
                    modified: attributes.modified,
                    neighbourhood: Neighbourhood::of(view.clone(), &path),
                    options: options.clone(),
                };
                inner.open().map(Some)
            };
            match contain_panic(open).context(printable(&path)).within(&nest)? {
                Some(stack) => nest.images.push((path, stack)),
                None => nest.folder = Some(trail),
            }
        }
        Ok(nest)
    }

    pub fn last(&self) -> &Arc<Stack> {
        &self.images[self.images.len() - 1].1
    }

    /// What the path shows.
    pub fn view(&self) -> Result<View> {
        let stack = self.last();
        let tree = contain_panic(|| view::lay_out(stack)).within(self)?;
        let mut view = View::new(tree, &stack.options, stack.image.cache());
        self.folder.iter().for_each(|folder| view.enter(folder));
        Ok(view)
    }
}

/// Names the last image of a nest as the place of a failure.
pub(crate) trait Within {
    fn within(self, nest: &Nest) -> Self;
}

impl<T> Within for Result<T> {
    fn within(self, nest: &Nest) -> Self {
        nest.images[1..].iter().rfold(self, |outcome, (path, _)| outcome.context(printable(path)))
    }
}

/// Takes `names` for as long as they lead to folders, and the one after that.
fn up_to_a_file<'a>(
    view: &View,
    names: &mut impl Iterator<Item = &'a [u8]>,
) -> Result<(Vec<u8>, Trail)> {
    let (mut path, mut trail) = (Vec::new(), view.follow(b"", true)?);
    while view.kind(trail.node)? == FileKind::Directory
        && let Some(name) = names.next()
    {
        path.extend(Some(b'/').filter(|_| !path.is_empty()).iter().chain(name));
        trail.follow(view, name, true).context(printable(&path))?;
    }
    Ok((path, trail))
}
