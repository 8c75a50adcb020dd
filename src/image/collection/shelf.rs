//! One folder of the host, with each image replaced by what it gives.

use std::ops::ControlFlow;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

use super::entry::{Examined, Gives, Host, number};
use crate::error::{ErrorKind, Result};
use crate::tree::{Entry, FileKind, NodeId, Visitor, join, resolve};

#[derive(Default)]
pub(super) struct Shelf {
    /// What the host lists, in byte order.
    real: Vec<Named>,
    /// By the index in `real`. Only files that may be more than themselves are kept.
    examined: HashMap<usize, Arc<Examined>>,
    /// In byte order.
    shown: Vec<Named>,
    /// The shown nodes that are not the host's own.
    pub given: Vec<(NodeId, Given)>,
}

#[derive(Clone, PartialEq)]
struct Named {
    name: Arc<[u8]>,
    node: NodeId,
    kind: FileKind,
}

/// What an image gives: its raw file with this place in [`Gives::RawFiles`], or else its folder.
#[derive(Clone)]
pub(super) struct Given(pub Arc<Examined>, pub Option<usize>);

impl Shelf {
    /// Reads `folder` again, and looks into what has changed. `None` if nothing has.
    pub fn refreshed(&self, host: &Host, folder: NodeId, path: &[u8]) -> Result<Option<Self>> {
        let mut real = Vec::new();
        host.tree.list(folder, 0, &mut |Entry { name, node, kind, .. }| {
            real.push(Named { name: name.into(), node, kind });
            ControlFlow::Continue(())
        })?;
        let is_same = real == self.real;
        let holds = |file: &Examined| {
            let is_there =
                |path, node| resolve(&*host.tree, path, false).is_ok_and(|found| found == node);
            // The host may do better this time.
            let could_not_read =
                matches!(&file.gives, Gives::Fault(error) if error.kind() == ErrorKind::Io);
            (if file.has_looked_around { is_same } else { !could_not_read })
                && file.needs.iter().all(|needed| is_there(&needed.path, needed.node))
        };
        if is_same && self.examined.values().all(|file| holds(file)) {
            return Ok(None);
        }
        let (mut examined, mut to_examine) = (HashMap::new(), Vec::new());
        for (at, entry) in real.iter().enumerate().filter(|(_, it)| it.kind == FileKind::File) {
            let earlier = find(&self.real, &entry.name).filter(|at| self.real[*at] == *entry);
            match earlier.map(|at| self.examined.get(&at)) {
                Some(None) => {}
                Some(Some(file)) if holds(file) => _ = examined.insert(at, file.clone()),
                earlier => to_examine.push((at, earlier.flatten().map(|file| &**file))),
            }
        }
        let names = real.iter().map(|entry| entry.name.clone()).collect();
        examined.extend(in_batches(&to_examine, |batch| {
            let nodes = Vec::from_iter(batch.iter().map(|(at, _)| real[*at].node));
            let files =
                batch.iter().zip(host.tree.open_all(&nodes)).map(|(&(at, earlier), open)| {
                    let Named { name, node, .. } = &real[at];
                    (at, host.examine(join(path, name), *node, open.ok(), &names, earlier))
                });
            let is_more =
                |file: &Examined| file.has_looked_around || !matches!(file.gives, Gives::Itself);
            files.filter(|(_, file)| is_more(file)).map(|(at, file)| (at, Arc::new(file))).collect()
        }));
        let mut shelf = Self { real, examined, ..Self::default() };
        shelf.arrange(path);
        Ok(Some(shelf))
    }

    fn arrange(&mut self, path: &[u8]) {
        let (mut names_given, mut parts) = (HashSet::new(), HashSet::new());
        let mut replaced = HashSet::new();
        for (at, entry) in self.real.iter().enumerate() {
            let Some(image) = self.examined.get(&at) else { continue };
            let is_free = |name: &[u8]| {
                find(&self.real, name).is_none_or(|other| other == at)
                    && !names_given.contains(name)
            };
            let gifts = match &image.gives {
                Gives::Folder => vec![(entry.name.clone(), None)],
                Gives::RawFiles(files) if files.iter().all(|file| is_free(&file.name)) => files
                    .iter()
                    .zip(0..)
                    .map(|(file, place)| (file.name[..].into(), Some(place)))
                    .collect(),
                _ => continue,
            };
            for (name, place) in gifts {
                let kind = if place.is_some() { FileKind::File } else { FileKind::Directory };
                let node = number((image.id, place));
                names_given.insert(name.clone());
                self.shown.push(Named { name, node, kind });
                self.given.push((node, Given(image.clone(), place)));
            }
            replaced.insert(at);
            parts.extend(image.needs.iter().filter(|needed| needed.is_part).map(|part| &part.path));
        }
        let is_hidden = |at: usize, entry: &Named| {
            replaced.contains(&at) || !parts.is_empty() && parts.contains(&join(path, &entry.name))
        };
        let kept = self.real.iter().enumerate().filter(|(at, entry)| !is_hidden(*at, entry));
        self.shown.extend(kept.map(|(_, entry)| entry.clone()));
        // A later part that looks like an image by itself gives nothing.
        let of_parts =
            self.given.extract_if(.., |(_, Given(image, _))| parts.contains(&image.path));
        let of_parts: HashSet<_> = of_parts.map(|(node, _)| node).collect();
        self.shown.retain(|entry| !of_parts.contains(&entry.node));
        self.shown.sort_unstable_by(|one, other| one.name.cmp(&other.name));
    }

    /// The folders of the host in this one, by name.
    pub fn folders(&self) -> impl Iterator<Item = (NodeId, &[u8])> {
        let folders = self.real.iter().filter(|entry| entry.kind == FileKind::Directory);
        folders.map(|entry| (entry.node, &*entry.name))
    }

    /// The files that are shown as they are for a fault.
    pub fn faults(&self) -> impl Iterator<Item = &Examined> {
        let shown =
            self.examined.iter().filter(|(at, _)| self.lookup(&self.real[**at].name).is_some());
        shown.map(|(_, file)| &**file).filter(|file| matches!(file.gives, Gives::Fault(_)))
    }

    pub fn lookup(&self, name: &[u8]) -> Option<NodeId> {
        find(&self.shown, name).map(|at| self.shown[at].node)
    }

    /// A cursor has an entry's place and a hash of its name, so that a listing goes on rightly
    /// after entries have come or gone.
    pub fn list(&self, cursor: u64, visit: &mut Visitor<'_>) {
        let hash = |entry: &Named| number(&entry.name) as u32;
        let (after, is_last) =
            ((cursor >> 32) as usize, |entry: &Named| hash(entry) == cursor as u32);
        let first = match after.checked_sub(1) {
            Some(last) if !self.shown.get(last).is_some_and(is_last) => {
                self.shown.iter().position(is_last).map_or(last, |moved| moved + 1)
            }
            _ => after,
        };
        let _ = self.shown.iter().zip(1u64..).skip(first).try_for_each(|(entry, after)| {
            let next = after << 32 | u64::from(hash(entry));
            visit(Entry { name: &entry.name, node: entry.node, kind: entry.kind, next })
        });
    }
}

/// What `work` gives for each batch of `items`, in no order. Looking into a file is mostly waiting.
fn in_batches<T: Sync, U: Send>(items: &[T], work: impl Fn(&[T]) -> Vec<U> + Sync) -> Vec<U> {
    const THREADS: usize = 4;
    const BATCH: usize = 16;
    let batches = Mutex::new(items.chunks(BATCH));
    let share = || Vec::from_iter(std::iter::from_fn(|| batches.lock().next()).flat_map(&work));
    std::thread::scope(|scope| {
        // Fewer threads still do all the work.
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, share).ok();
        let others = Vec::from_iter((1..THREADS.min(items.len() / BATCH)).filter_map(start));
        let mut all = share();
        all.extend(
            others.into_iter().flat_map(|other| other.join().expect("examining contains panics")),
        );
        all
    })
}

fn find(entries: &[Named], name: &[u8]) -> Option<usize> {
    entries.binary_search_by(|entry| (*entry.name).cmp(name)).ok()
}
