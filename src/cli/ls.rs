//! `zimg ls`.

use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::{Failure, Outcome};
use crate::error::{Context, Result};
use crate::image::Image;
use crate::text::printable;
use crate::tree::{Attributes, FileKind, Tree, Visit, Walk};

/// Prints a line for each entry. A recursive listing gives paths, which `zimg cat` takes.
pub(super) fn run(image: &Image, path: &Path, long: bool, recursive: bool) -> Outcome {
    let (tree, path) = (&image.view, path.as_os_str().as_bytes());
    let node = tree.follow(path, false).context(printable(path))?.node;
    let attributes = tree.attributes(node).context(printable(path))?;
    let visits: Box<dyn Iterator<Item = Visit>> = match attributes.kind {
        FileKind::Directory => Box::new(
            Walk::new(tree, node, if recursive { path } else { b"" }, recursive)
                .waiting_for_sizes(long),
        ),
        _ => {
            let itself = Visit { path: path.into(), depth: 0, node, attributes: Ok(attributes) };
            Box::new(std::iter::once(itself))
        }
    };
    let (mut out, mut outcome) = (BufWriter::new(std::io::stdout().lock()), Ok(()));
    for visit in visits {
        match line(tree, &visit, long) {
            Ok(line) => writeln!(out, "{line}")?,
            Err(error) => {
                out.flush()?;
                let subject = if visit.path.is_empty() { b"." } else { &visit.path[..] };
                super::report(&error.context(printable(subject)));
                outcome = Err(Failure::Reported);
            }
        }
    }
    out.flush()?;
    outcome
}

fn line(tree: &dyn Tree, visit: &Visit, long: bool) -> Result<String> {
    let (attributes, mut name) = (visit.attributes.clone()?, printable(&visit.path));
    if !long {
        return Ok(name);
    }
    let Attributes { links, uid, gid, device: (major, minor), .. } = attributes;
    let size = match attributes.kind {
        FileKind::CharDevice | FileKind::BlockDevice => format!("{major}, {minor}"),
        _ => attributes.size.to_string(),
    };
    if attributes.kind == FileKind::Symlink {
        name = format!("{name} -> {}", printable(tree.link_target(visit.node)?));
    }
    let seconds = attributes.modified.seconds;
    let time = jiff::Timestamp::from_second(seconds)
        .map_or_else(|_| format!("@{seconds}"), |time| time.strftime("%F %H:%M").to_string());
    Ok(format!("{} {links:2} {uid:5} {gid:5} {size:>11} {time} {name}", mode(&attributes)))
}

fn mode(attributes: &Attributes) -> String {
    let mut text = String::from(match attributes.kind {
        FileKind::File => '-',
        FileKind::Directory => 'd',
        FileKind::Symlink => 'l',
        FileKind::CharDevice => 'c',
        FileKind::BlockDevice => 'b',
        FileKind::Fifo => 'p',
        FileKind::Socket => 's',
    });
    let has = |bit: u16| usize::from(attributes.permissions & bit != 0);
    for (shift, special, letters) in
        [(6, 0o4000, b"-xSs"), (3, 0o2000, b"-xSs"), (0, 0o1000, b"-xTt")]
    {
        let execute = letters[has(1 << shift) + 2 * has(special)];
        text.extend([b"-r"[has(4 << shift)], b"-w"[has(2 << shift)], execute].map(char::from));
    }
    text
}
