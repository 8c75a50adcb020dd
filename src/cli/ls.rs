//! `zimg ls`.

use std::io::{BufWriter, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::outcome::{Failure, Outcome, report};
use crate::error::{Context, Result};
use crate::image::Image;
use crate::text::printable;
use crate::tree::{Attributes, FileKind, Tree, Visit, Walk};

#[derive(Clone, Copy)]
pub(super) struct Style {
    pub long: bool,
    pub recursive: bool,
}

/// Prints a line for each entry. A recursive listing gives paths, which `zimg cat` takes; otherwise
/// each of several folders gets a heading.
pub(super) fn run(image: &Image, paths: &[PathBuf], style: Style) -> Outcome {
    let (tree, root) = (&image.view, [PathBuf::new()]);
    let (mut out, mut outcome) = (BufWriter::new(std::io::stdout().lock()), Ok(()));
    let mut print = |line: Result<String>| match line {
        Ok(line) => writeln!(out, "{line}"),
        Err(error) => {
            outcome = Err(Failure::Reported);
            out.flush().map(|()| report(&error))
        }
    };
    let mut follows_heading = false;
    for (index, path) in if paths.is_empty() { &root } else { paths }.iter().enumerate() {
        let path = path.as_os_str().as_bytes();
        let found =
            tree.follow(path, false).and_then(|it| Ok((it.node, tree.attributes(it.node)?)));
        let (node, attributes) = match found.context(printable(path)) {
            Ok(found) => found,
            Err(error) => {
                print(Err(error))?;
                continue;
            }
        };
        let is_folder = attributes.kind == FileKind::Directory;
        let has_heading = is_folder && paths.len() > 1 && !style.recursive;
        if std::mem::replace(&mut follows_heading, has_heading) || has_heading && index > 0 {
            print(Ok(String::new()))?;
        }
        if has_heading {
            print(Ok(format!("{}:", printable(path))))?;
        }
        let mut show = |visit: Visit| {
            let subject = if visit.path.is_empty() { b"." } else { &visit.path[..] };
            print(line(tree, &visit, style.long).map_err(|error| error.context(printable(subject))))
        };
        if is_folder {
            let walk =
                Walk::new(tree, node, if style.recursive { path } else { b"" }, style.recursive);
            walk.waiting_for_sizes(style.long).try_for_each(show)?;
        } else {
            show(Visit { path: path.into(), depth: 0, node, attributes: Ok(attributes) })?;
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
