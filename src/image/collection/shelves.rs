//! The folders that have been met, each read again when what is known of it has grown old.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};

use super::entry::Host;
use super::shelf::{Given, Shelf};
use crate::error::{Error, ErrorKind, Result};
use crate::tree::{NodeId, join};

const FRESH_FOR: Duration = Duration::from_secs(1);

/// Once a folder is being read again, others wait at most so long before they make do with the old.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Shelves(RwLock<Known>);

struct Known {
    folders: HashMap<NodeId, Arc<Folder>>,
    given: HashMap<NodeId, Given>,
}

struct Folder {
    path: Vec<u8>,
    /// Absent until it is first read.
    latest: Mutex<Option<(Arc<Shelf>, Instant)>>,
    /// Held by the thread that reads it.
    reading: Mutex<()>,
    /// When it was first found to be old, since it was last read.
    found_old: Mutex<Option<Instant>>,
}

impl Folder {
    fn new(path: Vec<u8>) -> Arc<Self> {
        let (latest, reading, found_old) = Default::default();
        Arc::new(Self { path, latest, reading, found_old })
    }

    fn shelf(&self) -> Option<(Arc<Shelf>, bool)> {
        let latest = self.latest.lock();
        latest.as_ref().map(|(shelf, read)| (shelf.clone(), read.elapsed() < FRESH_FOR))
    }
}

pub(super) fn gone() -> Error {
    Error::new(ErrorKind::Io, "it has changed or gone since it was found")
}

impl Shelves {
    pub fn new(root: NodeId) -> Self {
        let folders = HashMap::from([(root, Folder::new(Vec::new()))]);
        Self(Known { folders, given: HashMap::new() }.into())
    }

    pub fn given(&self, node: NodeId) -> Option<Given> {
        self.0.read().given.get(&node).cloned()
    }

    /// Those that have been read.
    pub fn all(&self) -> Vec<Arc<Shelf>> {
        self.0.read().folders.values().filter_map(|folder| Some(folder.shelf()?.0)).collect()
    }

    pub fn of(&self, host: &Host, node: NodeId) -> Result<Arc<Shelf>> {
        let folder = self.0.read().folders.get(&node).cloned().ok_or_else(gone)?;
        let _reading = match folder.shelf() {
            Some((shelf, true)) => return Ok(shelf),
            // A new image that is slow to look into must not hold up those beside it.
            Some((shelf, false)) => {
                let since = *folder.found_old.lock().get_or_insert_with(Instant::now);
                match folder.reading.try_lock_until(since + PATIENCE) {
                    Some(reading) => reading,
                    None => return Ok(shelf),
                }
            }
            None => folder.reading.lock(),
        };
        let (mut shelf, is_fresh) = folder.shelf().unwrap_or_default();
        if !is_fresh {
            if let Some(new) = shelf.refreshed(host, node, &folder.path)? {
                self.0.write().replace(&folder.path, &shelf, &new);
                shelf = Arc::new(new);
            }
            *folder.latest.lock() = Some((shelf.clone(), Instant::now()));
        }
        *folder.found_old.lock() = None;
        Ok(shelf)
    }
}

impl Known {
    fn replace(&mut self, path: &[u8], old: &Shelf, new: &Shelf) {
        let kept: HashSet<_> = new.folders().map(|(node, _)| node).collect();
        let mut left = Vec::new();
        self.forget(old, &mut left);
        left.retain(|node| !kept.contains(node));
        while let Some(node) = left.pop() {
            if let Some((shelf, _)) = self.folders.remove(&node).and_then(|folder| folder.shelf()) {
                self.forget(&shelf, &mut left);
            }
        }
        self.given.extend(new.given.iter().cloned());
        for (node, name) in new.folders() {
            self.folders.entry(node).or_insert_with(|| Folder::new(join(path, name)));
        }
    }

    /// Forgets what the images of `shelf` give, and adds its folders to `below`.
    fn forget(&mut self, shelf: &Shelf, below: &mut Vec<NodeId>) {
        shelf.given.iter().for_each(|(node, _)| drop(self.given.remove(node)));
        below.extend(shelf.folders().map(|(node, _)| node));
    }
}
