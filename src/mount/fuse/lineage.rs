//! Where the nodes that the kernel knows were found. Requests name a node by its number alone.

use std::hash::BuildHasher;
use std::ops::ControlFlow;

use hashbrown::{DefaultHashBuilder, HashMap};
use parking_lot::Mutex;

use crate::bytes::BusyLock;
use crate::error::{Result, contain_panic};
use crate::image::view::ROOT;
use crate::text::printable;
use crate::tree::{NodeId, Tree, Walk, second_place};

/// Further folders are served, but not checked for a second place. So many take 13 MiB.
const FOLDERS_REMEMBERED: usize = 450_000;

/// One generation of recent nodes. So many take 2.6 MiB.
const GENERATION: usize = 57_000;

/// A path in the log has at most this many names.
const NAMES_LOGGED: usize = 64;

/// A file's place in the order of listing.
pub(super) type Turn = u64;

#[derive(Default)]
pub(super) struct Lineage {
    /// Each folder's parent, and the hash of its name there.
    folders: Mutex<HashMap<NodeId, (NodeId, u64)>>,
    places: BusyLock<Recent<Place>>,
    faults: Mutex<Recent<()>>,
    hasher: DefaultHashBuilder,
}

#[derive(Clone, Copy)]
pub(super) struct Place {
    pub folder: NodeId,
    /// Listing the folder from here meets the node: at once, if that is how it was found.
    pub cursor: u64,
    /// Only for a file that was found by listing.
    pub turn: Option<Turn>,
}

impl Lineage {
    pub fn note_place(&self, node: NodeId, place: Place) {
        self.places.lock().insert(node, place);
    }

    pub fn place(&self, node: NodeId) -> Option<Place> {
        self.places.lock().get(node)
    }

    /// Gives `folder` the first place in which it is met, and refuses it any other. Loops and
    /// shared folders would make a walk of the mount endless.
    pub fn claim_folder(&self, folder: NodeId, parent: NodeId, name: &[u8]) -> Result<()> {
        let place = (parent, self.hasher.hash_one(name));
        let mut folders = self.folders.lock();
        match folders.get(&folder) {
            Some(first) if *first == place => {}
            None if folder != ROOT => {
                if folders.len() < FOLDERS_REMEMBERED {
                    folders.insert(folder, place);
                }
            }
            _ => return Err(second_place()),
        }
        Ok(())
    }

    pub fn parent(&self, node: NodeId) -> Option<NodeId> {
        let of_folder = self.folders.lock().get(&node).map(|(parent, _)| *parent);
        of_folder.or_else(|| self.place(node).map(|place| place.folder))
    }

    /// As [`parent`](Self::parent), but searches the tree for a folder that has been forgotten, or
    /// whose handle comes from an earlier mount.
    pub fn seek_parent(&self, tree: &dyn Tree, folder: NodeId) -> Option<NodeId> {
        if folder == ROOT {
            return Some(ROOT);
        }
        self.parent(folder).or_else(|| {
            let mut trail = vec![ROOT];
            Walk::new(tree, ROOT, b"", true).waiting_for_sizes(false).find(|visit| {
                trail.truncate(visit.depth + 1);
                trail.push(visit.node);
                visit.node == folder
            })?;
            // The kernel asks for each of these next.
            for pair in trail.windows(2) {
                self.note_place(pair[1], Place { folder: pair[0], cursor: 0, turn: None });
            }
            trail.into_iter().nth_back(1)
        })
    }

    /// The kernel retries, and so do programs: one line for each node is enough.
    pub fn is_first_fault(&self, node: NodeId) -> bool {
        let mut faults = self.faults.lock();
        let is_first = faults.get(node).is_none();
        faults.insert(node, ());
        is_first
    }

    /// The path of `node` as far as it is known, and otherwise its inode number.
    pub fn describe(&self, tree: &dyn Tree, mut node: NodeId) -> String {
        let mut path = String::new();
        for _ in 0..NAMES_LOGGED {
            let Some((parent, name)) = self.name(tree, node) else { break };
            path = format!("/{name}{path}");
            node = parent;
        }
        match node {
            ROOT if path.is_empty() => "/".into(),
            ROOT => path,
            _ => format!("(inode {node}){path}"),
        }
    }

    fn name(&self, tree: &dyn Tree, node: NodeId) -> Option<(NodeId, String)> {
        let parent = self.parent(node).filter(|_| node != ROOT)?;
        let place = self.place(node).filter(|place| place.folder == parent);
        let mut name = None;
        let _ = contain_panic(|| {
            tree.list(parent, place.map_or(0, |place| place.cursor), &mut |entry| {
                name = (entry.node == node).then(|| printable(entry.name));
                if name.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })
        });
        Some((parent, name?))
    }
}

/// A map that forgets what was put in it long ago.
struct Recent<T> {
    current: HashMap<NodeId, T>,
    previous: HashMap<NodeId, T>,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self { current: HashMap::new(), previous: HashMap::new() }
    }
}

impl<T: Copy> Recent<T> {
    fn insert(&mut self, node: NodeId, value: T) {
        if self.current.len() >= GENERATION {
            std::mem::swap(&mut self.current, &mut self.previous);
            self.current.clear();
        }
        self.current.insert(node, value);
    }

    fn get(&self, node: NodeId) -> Option<T> {
        self.current.get(&node).or_else(|| self.previous.get(&node)).copied()
    }
}
