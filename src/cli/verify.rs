//! `zimg verify`.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::inventory::{Inventory, Item};
use super::progress::Meter;
use super::sweep::{FileReader, Sweep};
use super::{Failure, Outcome};
use crate::error::{ErrorKind, Result, contain_panic};
use crate::formats::audit::{Audit, Covers};
use crate::image::Image;
use crate::image::stack::Inside;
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
    let checksums = test_layers(image, &meter);

    let covered = AtomicUsize::new(0);
    let read = |file: &mut FileReader| {
        file.read(|_, _| Ok(()))?;
        let by_layer = match image.view.is_grafted(inventory.items[file.index].node) {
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

fn test_layers(image: &Image, meter: &Meter) -> Checksums {
    let mut checksums = Checksums::default();
    for (depth, layer) in image.stack.layers.iter().enumerate() {
        let mut audit = Audit::new(meter);
        let verify = || {
            layer.verify(&mut audit);
            Ok(())
        };
        if let Err(error) = contain_panic(verify) {
            meter.fault(&error.context(layer.format()));
        }
        for finding in audit.findings {
            let subject = printable(finding.subject);
            if let Err(error) = finding.outcome {
                meter.fault(&error.context(subject));
                continue;
            }
            checksums.lines.push(format!("ok: {subject}"));
            if finding.covers == Covers::AllData {
                checksums.cover_tree = true;
                checksums.cover_raw_files |= depth == 0 && !image.stack.raw_files.is_empty();
            }
        }
        let unchecked = audit.unchecked.iter().map(printable);
        checksums.lines.extend(unchecked.map(|what| format!("not checked: {what}")));
    }
    if let Inside::Refused(error) = &image.stack.inside {
        let error = error.clone().context("the medium inside");
        match error.kind() {
            ErrorKind::Unsupported => {
                checksums.lines.push(printable(format!("not checked: {error}")))
            }
            _ => meter.fault(&error),
        }
    }
    checksums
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
