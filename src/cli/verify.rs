//! `zimg verify`.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::inventory::{Inventory, Item};
use super::progress::Meter;
use super::sweep::{FileReader, Sweep};
use super::{Failure, Outcome};
use crate::error::{Error, ErrorKind, Result, contain_panic};
use crate::formats::audit::{Audit, Covers};
use crate::image::Image;
use crate::image::stack::{Inside, Stack};
use crate::options::Options;
use crate::text::printable;
use crate::tree::{FileKind, Tree};

/// What the checksums of the layers have shown.
#[derive(Default)]
struct Checksums {
    /// A line for each one that held, and for each thing that none could vouch for.
    lines: Vec<String>,
    cover_raw_files: bool,
    cover_tree: bool,
}

pub(super) fn run(image: &Image, options: &Options) -> Outcome {
    let meter = Meter::start();

    let inventory = Inventory::take(&image.view, &[], &meter)?;
    read_metadata(&image.view, &inventory, &meter);
    let mut checksums = Checksums::default();
    test_layers(image.nest.last(), None, &meter, &mut checksums);

    let covered = AtomicUsize::new(0);
    let read = |file: &mut FileReader| {
        file.read(|_, _| Ok(()))?;
        let folders =
            inventory.lineage(file.index).skip(1).map(|index| inventory.items[index].node);
        let mut folders = folders.chain([image.view.root()]);
        let by_layer = match folders.any(|folder| image.view.starts_filesystem(folder)) {
            true => checksums.cover_tree,
            false => checksums.cover_raw_files,
        };
        if file.bytes.len() > 0 && (by_layer || file.bytes.is_checked()?) {
            covered.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    };
    let threads = options.threads();
    Sweep { tree: &image.view, inventory: &inventory, meter: &meter, threads }.run(|| read);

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

/// `partition` is the path of the one that `stack` lies in, if it does.
fn test_layers(stack: &Stack, partition: Option<&str>, meter: &Meter, checksums: &mut Checksums) {
    let about = |what: &str| match partition {
        Some(path) => printable(format!("partition {path}: {what}")),
        None => printable(what),
    };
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
            checksums.lines.push(format!("ok: {subject}"));
            if finding.covers == Covers::AllData && partition.is_none() {
                checksums.cover_tree = true;
                checksums.cover_raw_files |= depth == 0 && !stack.raw_files.is_empty();
            }
        }
        let unchecked = audit.unchecked.iter().map(|what| about(what));
        checksums.lines.extend(unchecked.map(|what| format!("not checked: {what}")));
    }
    match stack.inside() {
        Inside::Refused(error) => checksums.note_refusal(error, &about("the medium inside"), meter),
        Inside::Partitions(partitions) => {
            for inner in partitions {
                let name = printable(&inner.name);
                let path = partition.map_or(name.clone(), |outer| format!("{outer}/{name}"));
                match inner.stack() {
                    Ok(stack) => test_layers(stack, Some(&path), meter, checksums),
                    Err(error) => {
                        checksums.note_refusal(&error, &format!("partition {path}"), meter)
                    }
                }
            }
        }
        Inside::Tree(_) | Inside::Unknown(_) => {}
    }
}

impl Checksums {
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
