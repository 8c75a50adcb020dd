//! `zimg verify`.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use hashbrown::HashSet;

use super::inventory::{Inventory, Item};
use super::outcome::{Failure, Outcome};
use super::progress::Meter;
use super::sweep::{FileReader, Sweep};
use crate::error::{Error, ErrorKind, Result, contain_panic};
use crate::formats::audit::{Audit, Covers};
use crate::image::stack::{Inside, Stack};
use crate::image::{Behind, Image};
use crate::options::Options;
use crate::text::printable;
use crate::tree::{FileKind, NodeId, Tree};

/// What the checksums of the layers have shown.
#[derive(Default)]
struct Checksums {
    /// A line for each one that held, and for each thing that none could vouch for.
    lines: Vec<String>,
    /// The raw files, and the roots of the trees, that they cover whole.
    covered: HashSet<NodeId>,
}

/// What the checksums of one image cover whole.
#[derive(Default)]
struct Cover {
    raw_files: bool,
    tree: bool,
}

pub(super) fn run(image: &Image, options: &Options) -> Outcome {
    let (meter, view) = (Meter::start(), &image.view);

    let inventory = Inventory::take(view, &[], &meter)?;
    read_metadata(view, &inventory, &meter);
    let mut checksums = Checksums::default();
    let mut cover = Cover::default();
    match &image.behind {
        Behind::Image { nest, .. } => cover = checksums.test_layers(nest.last(), "", &meter),
        Behind::Folder { collection, .. } => collection.each_image(|path, nodes, stack| {
            let path = printable(path);
            match stack {
                Ok(stack) => {
                    let cover = checksums.test_layers(&stack, &format!("{path}: "), &meter);
                    let nodes = nodes.iter().map(|node| view.outer(*node));
                    let is_covered = |node: &NodeId| {
                        if view.starts_filesystem(*node) { cover.tree } else { cover.raw_files }
                    };
                    checksums.covered.extend(nodes.filter(is_covered));
                }
                Err(error) => checksums.note_refusal(&error, &path, &meter),
            }
        }),
    }

    let covered = AtomicUsize::new(0);
    let read = |file: &mut FileReader| {
        file.read(|_, _| Ok(()))?;
        let lineage = || inventory.lineage(file.index).map(|index| inventory.items[index].node);
        let is_in_tree =
            lineage().skip(1).chain([view.root()]).any(|folder| view.starts_filesystem(folder));
        let by_layer = if is_in_tree { cover.tree } else { cover.raw_files }
            || lineage().any(|node| checksums.covered.contains(&node));
        if file.bytes.len() > 0 && (by_layer || file.bytes.is_checked()?) {
            covered.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    };
    let threads = options.threads();
    Sweep { tree: &image.view, inventory: &inventory, meter: &meter, threads }.run(|| read);

    // A stream on the path to the image may have given its bytes before their check.
    if !meter.has_faults()
        && let Err(error) = image.cache().unpacking.finish()
    {
        meter.fault(&error);
    }
    let faults = meter.finish();
    let files = inventory.select(|item| item.has_data() && item.size > 0).count();
    let mut lines = checksums.lines;
    lines.push(verdict(faults, files, covered.into_inner()));
    let printed = lines.iter().try_for_each(|line| writeln!(std::io::stdout(), "{line}"));
    if faults > 0 { Err(Failure::Reported) } else { Ok(printed?) }
}

fn read_metadata(tree: &dyn Tree, inventory: &Inventory, meter: &Meter) {
    let read = |item: &Item| -> Result<()> {
        if item.kind == FileKind::Symlink {
            tree.link_target(item.node)?;
        }
        tree.xattrs(item.node).map(drop)
    };
    for (index, item) in inventory.items.iter().enumerate() {
        if let Err(error) = contain_panic(|| read(item)) {
            meter.fault(&inventory.blame(index, error));
        }
    }
}

impl Checksums {
    /// `place` comes before each line, and names the image or the partition that `stack` is.
    fn test_layers(&mut self, stack: &Stack, place: &str, meter: &Meter) -> Cover {
        let (about, mut cover) =
            (|what: &str| format!("{place}{}", printable(what)), Cover::default());
        for (depth, layer) in stack.layers().enumerate() {
            let mut audit = Audit::new(meter);
            let verify = || {
                layer.verify(&mut audit);
                Ok(())
            };
            if let Err(error) = contain_panic(verify) {
                meter.fault(&error.context(about(layer.format())));
            }
            for finding in audit.findings {
                let subject = about(&finding.subject);
                if let Err(error) = finding.outcome {
                    meter.fault(&error.context(subject));
                    continue;
                }
                self.lines.push(format!("ok: {subject}"));
                if finding.covers == Covers::AllData {
                    cover.tree = true;
                    cover.raw_files |= depth == 0 && !stack.raw_files.is_empty();
                }
            }
            let unchecked = audit.unchecked.iter().map(|what| about(what));
            self.lines.extend(unchecked.map(|what| format!("not checked: {what}")));
        }
        match stack.inside() {
            Inside::Refused(error) => self.note_refusal(error, &about("the medium inside"), meter),
            Inside::Partitions(partitions) => {
                for inner in partitions {
                    let name = format!("{place}partition {}", printable(&inner.name));
                    match inner.stack() {
                        Ok(stack) => _ = self.test_layers(stack, &format!("{name}: "), meter),
                        Err(error) => self.note_refusal(&error, &name, meter),
                    }
                }
            }
            Inside::Tree(_) | Inside::Unknown(_) => {}
        }
        cover
    }

    fn note_refusal(&mut self, error: &Error, subject: &str, meter: &Meter) {
        let error = error.clone().context(subject);
        match error.kind() {
            ErrorKind::Unsupported => self.lines.push(printable(format!("not checked: {error}"))),
            _ => meter.fault(&error),
        }
    }
}

/// `files` leaves out the empty ones, and `covered` counts those that a checksum vouches for.
fn verdict(faults: u64, files: usize, covered: usize) -> String {
    match (faults, covered) {
        (1, _) => "damaged: 1 fault".into(),
        (2.., _) => format!("damaged: {faults} faults"),
        (0, 0) => "readable: everything decodes, but no file's data has a checksum".into(),
        _ if covered == files => "verified: the data of every file matches a checksum".into(),
        _ => format!(
            "readable: everything decodes, but checksums cover the data of only {covered} of {files} files"
        ),
    }
}
