//! The images of a folder that are open: those read last, until they lie idle.

use std::num::NonZero;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use lru::LruCache;
use parking_lot::Mutex;

use super::entry::{Examined, Gives, Host};
use crate::bytes::Watch;
use crate::error::{ErrorKind, Result, contain_panic};
use crate::image::stack::Stack;
use crate::image::view;
use crate::tree::{NodeId, Tree};

const MOST: NonZero<usize> = NonZero::new(32).unwrap();

pub(super) struct Opened {
    pub stack: Arc<Stack>,
    /// Only for an image that is shown as a folder.
    pub tree: Option<Arc<dyn Tree>>,
    pub files: Vec<Watch>,
}

/// One thread opens an image, and holds up only those that want the same one.
type Opening = Arc<OnceLock<Result<Arc<Opened>>>>;

pub(super) struct OpenImages(Mutex<LruCache<NodeId, (Opening, Instant)>>);

impl OpenImages {
    pub fn new() -> Self {
        Self(LruCache::new(MOST).into())
    }

    pub fn get(&self, host: &Host, image: &Examined) -> Result<Arc<Opened>> {
        let mut open = self.0.lock();
        let opening = open.get(&image.id).map(|(opening, _)| opening.clone()).unwrap_or_default();
        let closed = open.push(image.id, (opening.clone(), Instant::now()));
        drop(open);
        if let Some((_, (closing, _))) = closed.filter(|(id, _)| *id != image.id)
            && let Some(Ok(opened)) = closing.get()
        {
            opened.stack.image.cache().unpacking.before_closing();
        }
        let outcome = opening.get_or_init(|| contain_panic(|| open_now(host, image))).clone();
        // The host may do better next time, with descriptors to spare.
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Io) {
            self.close_idle(Duration::from_secs(1));
            self.0.lock().pop(&image.id);
        }
        outcome
    }

    /// Returns whether any are left open.
    pub fn close_idle(&self, unused_for: Duration) -> bool {
        let (mut closed, mut open) = (Vec::new(), self.0.lock());
        while open.peek_lru().is_some_and(|(_, (_, used))| used.elapsed() >= unused_for) {
            closed.push(open.pop_lru());
        }
        !open.is_empty()
    }
}

fn open_now(host: &Host, image: &Examined) -> Result<Arc<Opened>> {
    let stack = host.open(image)?;
    let tree = matches!(image.gives, Gives::Folder).then(|| view::contents(&stack)).transpose()?;
    let others = stack.neighbourhood.used().into_iter().map(|used| used.watch);
    Ok(Arc::new(Opened { files: others.chain([stack.image.watch()]).collect(), stack, tree }))
}
