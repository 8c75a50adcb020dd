//! What one file of a folder turns out to be.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;

use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result, contain_panic};
use crate::formats::neighbourhood::{Names, Neighbourhood};
use crate::image::stack::{Stack, Unopened};
use crate::image::view;
use crate::options::{Options, ViewKind};
use crate::text::printable;
use crate::tree::{NodeId, Tree};

/// The host's folder, and how the images in it are to be read.
pub(super) struct Host {
    pub tree: Arc<dyn Tree>,
    pub options: Arc<Options>,
}

/// A regular file that has been looked into.
pub(super) struct Examined {
    /// Changes with the file, and with each other file that it needs.
    pub id: NodeId,
    pub path: Vec<u8>,
    pub node: NodeId,
    pub gives: Gives,
    pub needs: Vec<Needed>,
    /// Whether another file beside it could change the outcome.
    pub has_looked_around: bool,
}

pub(super) enum Gives {
    Itself,
    /// It is shown as it is, too.
    Fault(Error),
    RawFiles(Vec<Raw>),
    Folder,
}

pub(super) struct Raw {
    pub name: Vec<u8>,
    /// Among all that the container serves.
    pub index: usize,
    pub size: u64,
    pub stored: u64,
}

#[derive(Hash, PartialEq)]
pub(super) struct Needed {
    pub path: Vec<u8>,
    pub node: NodeId,
    pub is_part: bool,
}

/// Below 2⁶², as the host's own are, and the same on every mount.
pub(super) fn number(identity: impl Hash) -> NodeId {
    let mut hasher = DefaultHasher::new();
    identity.hash(&mut hasher);
    hasher.finish() >> 2
}

impl Host {
    /// `earlier` is what was found the last time, whose warning is not repeated. The file is opened
    /// here unless it is `open` already.
    pub fn examine(
        &self,
        path: Vec<u8>,
        node: NodeId,
        open: Option<Bytes>,
        beside: &Names,
        earlier: Option<&Examined>,
    ) -> Examined {
        let neighbourhood =
            Neighbourhood::in_collection(self.tree.clone(), &path, Some(beside.clone()));
        let look = || self.look_into(self.unopened(node, open, neighbourhood.clone())?);
        let (gives, needs) =
            contain_panic(look).unwrap_or_else(|error| (Gives::Fault(error), Vec::new()));
        if let Gives::Fault(error) = &gives
            && !earlier.is_some_and(|earlier| matches!(earlier.gives, Gives::Fault(_)))
        {
            tracing::warn!("{} is shown as it is: {error}", printable(&path));
        }
        let has_looked_around = neighbourhood.was_asked();
        Examined { id: number((&path, node, &needs)), path, node, gives, needs, has_looked_around }
    }

    fn look_into(&self, image: Unopened) -> Result<(Gives, Vec<Needed>)> {
        if self.options.view == ViewKind::Contents {
            let stack = image.clone().open()?;
            if view::contents(&stack).is_ok() {
                return Ok((Gives::Folder, needs(&stack)));
            }
        }
        let stack = image.open_headers()?;
        let listed = stack.raw_files.iter().enumerate().filter(|(_, file)| !file.is_alternative);
        let raw = Vec::from_iter(listed.map(|(index, file)| Raw {
            name: stack.raw_name(file).into_vec(),
            index,
            size: file.bytes.len(),
            stored: file.stored,
        }));
        Ok(if raw.is_empty() {
            (Gives::Itself, Vec::new())
        } else {
            (Gives::RawFiles(raw), needs(&stack))
        })
    }

    /// Opens `image` in full, as it was when it was examined.
    pub fn open(&self, image: &Examined) -> Result<Arc<Stack>> {
        let neighbourhood = Neighbourhood::in_collection(self.tree.clone(), &image.path, None);
        let stack = self.unopened(image.node, None, neighbourhood)?.open()?;
        // Who may read it was worked out from those files, and its size too.
        if !needs(&stack).iter().all(|needed| image.needs.contains(needed)) {
            return Err(Error::new(
                ErrorKind::Io,
                "its other files have changed since it was listed",
            ));
        }
        Ok(stack)
    }

    fn unopened(
        &self,
        node: NodeId,
        open: Option<Bytes>,
        neighbourhood: Neighbourhood,
    ) -> Result<Unopened> {
        let image = open.map_or_else(|| self.tree.open(node), Ok)?;
        let modified = self.tree.attributes(node)?.modified;
        Ok(Unopened { image, modified, neighbourhood, options: self.options.clone() })
    }
}

fn needs(stack: &Stack) -> Vec<Needed> {
    let used = stack.neighbourhood.used().into_iter();
    used.map(|used| Needed { path: used.path, node: used.node, is_part: used.is_part }).collect()
}
