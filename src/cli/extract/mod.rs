//! `zimg extract`.
//!
//! Nothing is ever reached by a path. Each node is made by its one name in a folder that was opened
//! a step at a time, without following symlinks, so no name or link can lead out of the destination.

mod draft;
mod folders;
mod metadata;
mod nodes;

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::fs::{AtFlags, Mode};

use self::draft::Draft;
use self::folders::Folders;
use self::metadata::{Restorer, Target};
use super::arguments::Extract;
use super::inventory::{Index, Inventory, Item, ROOT};
use super::outcome::{Failure, Outcome};
use super::progress::Meter;
use super::sweep::{FileReader, Sweep};
use crate::error::{Context, Result, contain_panic, invalid_input};
use crate::host::sandbox::{self, Role};
use crate::image::Image;
use crate::image::source::Source;
use crate::tree::FileKind;

/// A larger file is not decoded only to find that its name is taken.
const WORTH_ASKING: u64 = 256 << 10;

pub(super) fn run(arguments: &Extract) -> Outcome {
    let options = arguments.image.parse_options(false)?;
    let source = arguments.image.open_source(&options)?;
    let is_new = !arguments.dir.exists();
    if is_new && options.sandbox {
        refuse_early(&source)?;
    }
    let destination = open_destination(&arguments.dir).context(arguments.dir.display())?;
    // Each node is made private, or with its final mode.
    rustix::process::umask(Mode::empty());
    let (restorer, nameless_drafts) = (Restorer::new(), draft::can_be_nameless());
    if options.sandbox {
        source.confine(Role::Extractor(destination.as_fd()))?;
    }
    let image = Image::parse(&source)?;
    image.cache().unpacking.expect_finish();

    let meter = Meter::start();
    let inventory = Inventory::take(&image.view, &arguments.paths, &meter)?;
    let threads = options.threads();
    let extraction = Extraction {
        sweep: Sweep { tree: &image.view, inventory: &inventory, meter: &meter, threads },
        made: inventory.items.iter().map(|_| AtomicBool::new(false)).collect(),
        destination,
        restorer: &restorer,
        force: arguments.force,
        nameless_drafts,
    };
    extraction.made[ROOT].store(is_new && arguments.paths.is_empty(), Ordering::Relaxed);
    extraction.run();
    if let Err(error) = image.cache().unpacking.finish() {
        meter.fault(&error.context("what was extracted cannot be trusted, and is removed"));
        extraction.undo();
    }
    let faults = meter.finish();
    restorer.warn_of_omissions();
    tracing::debug!("totals in bytes: decoded={}", image.cache().counters.decoded.get());
    if faults > 0 { Err(Failure::Reported) } else { Ok(()) }
}

/// The destination must be made before the sandbox, and the image parsed after it. A trial in a
/// child process keeps an image that is refused from leaving an empty folder.
fn refuse_early(source: &Source) -> Result<()> {
    source.delegate()?;
    let refusal = || Image::parse(source).err().map(|error| error.to_string());
    match sandbox::isolate(&|| refusal().unwrap_or_default().into_bytes())? {
        reason if reason.is_empty() => Ok(()),
        reason => Err(invalid_input!("{}", String::from_utf8_lossy(&reason))),
    }
}

fn open_destination(path: &Path) -> io::Result<OwnedFd> {
    std::fs::create_dir_all(path)?;
    File::open(path).map(Into::into)
}

struct Extraction<'a> {
    sweep: Sweep<'a>,
    /// For each item, whether what now has its name is this extraction's own.
    made: Vec<AtomicBool>,
    destination: OwnedFd,
    restorer: &'a Restorer,
    force: bool,
    nameless_drafts: bool,
}

impl Extraction<'_> {
    fn run(&self) {
        let (inventory, is_folder) =
            (self.sweep.inventory, |item: &Item| item.kind == FileKind::Directory);
        self.each(inventory.select(is_folder).skip(1), Self::make_folder);
        self.sweep.run(|| {
            let mut folders = self.folders();
            move |file: &mut FileReader| self.make_file(&mut folders, file)
        });
        self.each(inventory.select(|item| !is_folder(item) && !item.has_data()), Self::make_other);
        // Last, and from the inside: filling a folder moves its time, and its mode may shut it.
        self.each(inventory.select(is_folder).rev(), Self::finish_folder);
    }

    /// Removes all that it has made. A folder that holds something else stays.
    fn undo(&self) {
        let made = || (ROOT + 1..self.made.len()).filter(|index| self.is_made(*index));
        let is_folder = |index: &Index| self.item(*index).kind == FileKind::Directory;
        self.each(made().filter(is_folder), |_, folders, index| {
            rustix::fs::fchmod(folders.open(index)?, Mode::RWXU).context("cannot empty it")
        });
        self.each(made().rev(), |this, folders, index| {
            let Item { parent, name, kind, .. } = this.item(index);
            let flags =
                if *kind == FileKind::Directory { AtFlags::REMOVEDIR } else { AtFlags::empty() };
            match rustix::fs::unlinkat(folders.open(*parent)?, &**name, flags) {
                Err(rustix::io::Errno::NOTEMPTY) => Ok(()),
                removed => removed.context("cannot remove it"),
            }
        });
    }

    fn each(
        &self,
        indices: impl Iterator<Item = Index>,
        step: fn(&Self, &mut Folders, Index) -> Result<()>,
    ) {
        let mut folders = self.folders();
        for index in indices {
            if let Err(error) = contain_panic(|| step(self, &mut folders, index)) {
                self.sweep.meter.fault(&self.sweep.inventory.blame(index, error));
            }
        }
    }

    fn folders(&self) -> Folders<'_> {
        Folders::new(self.destination.as_fd(), self.sweep.inventory)
    }

    fn item(&self, index: Index) -> &Item {
        &self.sweep.inventory.items[index]
    }

    fn is_made(&self, index: Index) -> bool {
        self.made[index].load(Ordering::Relaxed)
    }

    fn note_made(&self, index: Index) {
        self.made[index].store(true, Ordering::Relaxed);
    }

    fn make_folder(&self, folders: &mut Folders, index: Index) -> Result<()> {
        let item = self.item(index);
        if nodes::make_folder(folders.open(item.parent)?, &item.name, self.force)? {
            self.note_made(index);
        }
        Ok(())
    }

    fn finish_folder(&self, folders: &mut Folders, index: Index) -> Result<()> {
        if !self.is_made(index) {
            return Ok(());
        }
        let (tree, node, folder) = (self.sweep.tree, self.item(index).node, folders.open(index)?);
        self.restorer.restore(tree, node, Target::Open(folder))?;
        if index == ROOT {
            // The destination stays open to its owner, though most images have a read-only root.
            let mode = Mode::from_raw_mode(tree.attributes(node)?.permissions.into());
            let _ = rustix::fs::fchmod(folder, mode | Mode::RWXU);
        }
        Ok(())
    }

    fn make_file(&self, folders: &mut Folders, reader: &mut FileReader) -> Result<()> {
        let (index, item) = (reader.index, self.item(reader.index));
        let folder = folders.open(item.parent)?;
        if item.size > WORTH_ASKING && !self.force && nodes::is_taken(folder, &item.name) {
            return Err(nodes::already_exists());
        }
        let draft = Draft::new(folder, self.nameless_drafts)?;
        nodes::fill_file(&draft.file, reader)?;
        self.restorer.restore(self.sweep.tree, item.node, Target::Open(draft.file.as_fd()))?;
        draft.name(&item.name, self.force)?;
        self.note_made(index);
        Ok(())
    }

    /// Makes a symlink, a special file, or a later name of any of them.
    fn make_other(&self, folders: &mut Folders, index: Index) -> Result<()> {
        let item = self.item(index);
        let first = item.same_as.filter(|first| self.is_made(*first));
        if first.is_some_and(|first| self.link(folders, first, item).is_some()) {
            self.note_made(index);
            return Ok(());
        }
        // Not every filesystem has hard links, and Landlock before Linux 5.19 allows none across folders.
        self.make_anew(folders, index)?;
        first.inspect(|_| self.restorer.omit("hard links"));
        Ok(())
    }

    fn make_anew(&self, folders: &mut Folders, index: Index) -> Result<()> {
        let (tree, item) = (self.sweep.tree, self.item(index));
        if item.kind == FileKind::File {
            return self.sweep.run_one(index, |file| self.make_file(folders, file));
        }
        let (folder, attributes) = (folders.open(item.parent)?, tree.attributes(item.node)?);
        let target = (item.kind == FileKind::Symlink).then(|| tree.link_target(item.node));
        let target = target.transpose()?;
        let mut is_forbidden = false;
        let create = |name: &[u8]| match &target {
            Some(target) => rustix::fs::symlinkat(&target[..], folder, name),
            None => nodes::create_special(folder, name, &attributes)
                .inspect_err(|errno| is_forbidden = *errno == rustix::io::Errno::PERM),
        };
        let restore =
            |(), name: &[u8]| self.restorer.restore(tree, item.node, Target::Named(folder, name));
        match nodes::make(folder, &item.name, self.force, create, restore) {
            Ok(()) => self.note_made(index),
            Err(_) if is_forbidden => self.restorer.omit("devices and other special files"),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn link(&self, folders: &mut Folders, first: Index, item: &Item) -> Option<()> {
        let first = self.item(first);
        let mut first_folders = self.folders();
        let (from, to) = (first_folders.open(first.parent).ok()?, folders.open(item.parent).ok()?);
        let create =
            |name: &[u8]| rustix::fs::linkat(from, &*first.name, to, name, AtFlags::empty());
        nodes::make(to, &item.name, self.force, create, |(), _| Ok(())).ok()
    }
}
