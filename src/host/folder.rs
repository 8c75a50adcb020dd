//! A folder of the host, as a [`Tree`].
//!
//! Unlike an image, it can change. A file's number comes from its identity, size and time, so one
//! that has changed is another node, and the old node can no longer be opened.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;
use zerocopy::{FromBytes, IntoBytes};

use super::file::{HostFile, despite_leases};
use super::gate::{Answer, Ask, Gate, Links};
use super::opener::Opener;
use super::status::Status;
use crate::bytes::{Bytes, Cache};
use crate::error::{Context, Error, ErrorKind, Result};
use crate::tree::{
    ACCESS_ACL, Attributes, Entry, FileKind, NodeId, Tree, Visitor, Xattr, is_valid_name, join,
};

const ROOT: NodeId = 0;

/// What was learnt of a node is believed for so long.
const FRESH_FOR: Duration = Duration::from_secs(1);

pub(crate) struct HostFolder {
    opener: Mutex<Opener>,
    cache: Arc<Cache>,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    nodes: HashMap<NodeId, Node>,
    /// By a folder's path, what each name in it was last seen to be.
    names: HashMap<Vec<u8>, HashMap<Vec<u8>, NodeId>>,
}

impl Known {
    /// Forgets `node` and all below it, unless it has been found under another path since.
    fn forget(&mut self, path: Vec<u8>, node: NodeId) {
        let mut left = vec![(path, node)];
        while let Some((path, node)) = left.pop() {
            if self.nodes.get(&node).is_some_and(|known| *known.path == *path) {
                self.nodes.remove(&node);
            }
            let below = self.names.remove(&path).into_iter().flatten();
            left.extend(below.map(|(name, node)| (join(&path, &name), node)));
        }
    }
}

#[derive(Clone)]
struct Node {
    path: Arc<[u8]>,
    attributes: Attributes,
    seen: Instant,
    /// Once it has been asked for. Empty if there is none.
    acl: Option<Arc<[u8]>>,
}

impl HostFolder {
    pub fn new(path: &Path, links: Links, cache: &Arc<Cache>) -> Result<Self> {
        let opener = Opener::Here(Gate::new(path, links).map_err(io::Error::from)?);
        let folder = Self { opener: opener.into(), cache: cache.clone(), known: Mutex::default() };
        folder.find(b"")?;
        Ok(folder)
    }

    /// Leaves opening to a child process, so that this one can be confined.
    pub fn delegate(&self) -> Result<()> {
        self.opener.lock().delegate().context("cannot start a process")
    }

    /// Gives up the means to reach any further file.
    pub fn seal(&self) {
        self.opener.lock().seal();
    }

    /// Shows the mount with this device number as an empty folder.
    pub fn avoid(&self, device: (u32, u32)) -> Result<()> {
        Ok(self.ask(Ask::Avoid, <[u32; 2]>::from(device).as_bytes()).map(drop)?)
    }

    fn ask(&self, ask: Ask, path: &[u8]) -> io::Result<Answer> {
        despite_leases(|| self.opener.lock().ask(ask, path))
    }

    /// The file in `answer`, if it is still the one that was found as `file`.
    fn accept(&self, file: NodeId, (_, descriptor): Answer) -> Result<Bytes> {
        let too_many = || Error::new(ErrorKind::Io, "too many open files");
        let opened = HostFile::new(descriptor.ok_or_else(too_many)?)?;
        match opened.identity().is_some_and(|identity| number(identity) == file) {
            true => Ok(opened.into_bytes(&self.cache)),
            false => Err(changed()),
        }
    }

    fn node(&self, node: NodeId) -> Result<Node> {
        self.known.lock().nodes.get(&node).cloned().ok_or_else(changed)
    }

    fn find(&self, path: &[u8]) -> io::Result<NodeId> {
        let status = Status::read_from_bytes(&self.ask(Ask::Status, path)?.0).ok();
        Ok(self.note(path, &status.ok_or(io::ErrorKind::InvalidData)?))
    }

    fn forget_all_but(&self, folder: &[u8], is_there: impl Fn(&[u8]) -> bool) {
        let mut known = self.known.lock();
        let Some(names) = known.names.get_mut(folder) else { return };
        for (name, node) in Vec::from_iter(names.extract_if(|name, _| !is_there(name))) {
            known.forget(join(folder, &name), node);
        }
    }

    fn note(&self, path: &[u8], status: &Status) -> NodeId {
        let node = match status.kind() {
            _ if path.is_empty() => ROOT,
            FileKind::Directory => number(path),
            _ => number((status.device, status.inode, status.size, status.modified)),
        };
        let (attributes, seen) = (status.attributes(), Instant::now());
        let mut known = self.known.lock();
        let mut halves = path.rsplitn(2, |byte| *byte == b'/');
        let (name, folder) = (halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
        if node != ROOT
            && let Some(old) = known.names.entry_ref(folder).or_default().insert(name.into(), node)
            && old != node
        {
            known.forget(path.into(), old);
        }
        let same = known.nodes.get(&node).filter(|old| old.attributes == attributes);
        let acl =
            same.and_then(|old| old.acl.clone()).or((status.lacks_acl != 0).then(Arc::default));
        known.nodes.insert(node, Node { path: path.into(), attributes, seen, acl });
        node
    }
}

fn number(identity: impl Hash) -> NodeId {
    let mut hasher = DefaultHasher::new();
    identity.hash(&mut hasher);
    hasher.finish() >> 2
}

fn changed() -> Error {
    Error::new(ErrorKind::Io, "the file has changed since it was found")
}

impl Tree for HostFolder {
    fn root(&self) -> NodeId {
        ROOT
    }

    fn attributes(&self, node: NodeId) -> Result<Attributes> {
        let known = self.node(node)?;
        match known.seen.elapsed() > FRESH_FOR && self.find(&known.path).is_ok() {
            true => Ok(self.node(node)?.attributes),
            false => Ok(known.attributes),
        }
    }

    fn lookup(&self, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        use io::ErrorKind::{NotADirectory, NotFound};
        let path = join(&self.node(folder)?.path, name);
        match is_valid_name(name).then(|| self.find(&path)).transpose() {
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
            found => Ok(found?),
        }
    }

    /// In byte order. Each call reads the folder afresh, so take all of it at once.
    fn list(&self, folder: NodeId, cursor: u64, visit: &mut Visitor<'_>) -> Result<()> {
        let path = self.node(folder)?.path;
        let (list, mut entries) = (self.ask(Ask::List, &path)?.0, Vec::new());
        let mut rest = &list[..];
        while let Ok((status, after)) = Status::read_from_prefix(rest) {
            let mut halves = after.splitn(2, |byte| *byte == 0);
            entries.push((halves.next().unwrap_or_default(), status));
            rest = halves.next().unwrap_or_default();
        }
        entries.sort_unstable_by_key(|(name, _)| *name);
        self.forget_all_but(&path, |name| {
            entries.binary_search_by_key(&name, |entry| entry.0).is_ok()
        });
        let _ = entries.iter().zip(1..).skip(cursor as usize).try_for_each(|(entry, next)| {
            let (name, status) = entry;
            let node = self.note(&join(&path, name), status);
            visit(Entry { name, node, kind: status.kind(), next })
        });
        Ok(())
    }

    fn link_target(&self, link: NodeId) -> Result<Vec<u8>> {
        Ok(self.ask(Ask::LinkTarget, &self.node(link)?.path)?.0)
    }

    /// The ACL alone, which says who may read.
    fn xattrs(&self, node: NodeId) -> Result<Vec<Xattr>> {
        self.attributes(node)?;
        let known = self.node(node)?;
        let value = match known.acl {
            Some(acl) => acl.to_vec(),
            None => self.ask(Ask::Acl, &known.path)?.0,
        };
        if let Some(now) =
            self.known.lock().nodes.get_mut(&node).filter(|now| now.seen == known.seen)
        {
            now.acl = Some(value[..].into());
        }
        Ok(Vec::from_iter((!value.is_empty()).then(|| Xattr { name: ACCESS_ACL.into(), value })))
    }

    fn open(&self, file: NodeId) -> Result<Bytes> {
        self.accept(file, self.ask(Ask::Open, &self.node(file)?.path)?)
    }

    fn open_all(&self, files: &[NodeId]) -> Vec<Result<Bytes>> {
        let nodes = Vec::from_iter(files.iter().map(|file| self.node(*file)));
        let paths = nodes.iter().map(|node| node.as_ref().map_or(&[][..], |node| &node.path));
        let answers = self.opener.lock().open_all(&Vec::from_iter(paths));
        std::iter::zip(files, answers).map(|(file, answer)| self.accept(*file, answer?)).collect()
    }
}
