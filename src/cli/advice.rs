//! Commands that the user may want to type next.

use std::ffi::OsStr;

use super::arguments::ImageArguments;
use crate::image::stack::{Inside, Stack};
use crate::options::ViewKind;
use crate::text::printable;

/// `word` as a shell takes it.
pub(super) fn quoted(word: &OsStr) -> String {
    let (bytes, shown) = (word.as_encoded_bytes(), printable(word.as_encoded_bytes()));
    if bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+,-./:=@_".contains(byte)) {
        shown
    } else if shown.as_bytes() == bytes {
        format!("'{}'", shown.replace('\'', r"'\''"))
    } else {
        format!("$'{}'", bytes.escape_ascii())
    }
}

/// A command, what follows the image in it, and what it is for.
type Step = (&'static str, &'static str, &'static str);

const FOR_FOLDER: [Step; 3] = [
    ("ls -R", "", "list it, with containers as raw files"),
    ("ls", " -o view=contents", "list it, with images as folders"),
    ("mount", " DIR", "mount it on the folder DIR"),
];

pub(super) struct Advice {
    /// With its options.
    image: String,
    /// Options apply to the first image of a path, so no other view of a later one can be had.
    takes_view: bool,
}

impl Advice {
    /// Call it before confinement.
    pub fn new(arguments: &ImageArguments) -> Self {
        let mut image = quoted(arguments.image.as_os_str());
        image.extend(arguments.options.iter().map(|list| format!(" -o {}", quoted(list))));
        Self { image, takes_view: arguments.image.exists() }
    }

    /// The last lines of `zimg info`. Without a `stack`, they are about a folder of images.
    pub fn next_steps(&self, stack: Option<&Stack>) -> String {
        let steps = stack.map_or(FOR_FOLDER.into(), |stack| steps_for(stack, self.takes_view));
        let command = |(verb, rest, _): &Step| format!("zimg {verb} {}{rest}", self.image);
        let width = steps.iter().map(|step| command(step).chars().count()).max().unwrap_or(0);
        let lines = steps.iter().map(|step| format!("  {:width$}  # {}\n", command(step), step.2));
        format!("\nWhat to type next:\n{}", lines.collect::<String>())
    }
}

fn steps_for(stack: &Stack, takes_view: bool) -> Vec<Step> {
    let has_contents = !stack.raw_files.is_empty() && stack.options.view == ViewKind::Default;
    let inner = if has_contents { " contents" } else { "" };
    let mut steps = vec![match stack.inside() {
        Inside::Tree(_) => ("ls", inner, "list its files"),
        Inside::Partitions(_) => ("ls", inner, "list its partitions"),
        _ => ("extract", " DIR", "unpack it into the folder DIR"),
    }];
    if takes_view && stack.layers().any(|layer| layer.tracks().is_some_and(|it| it.is_ok())) {
        steps.push(("ls", " -o view=tracks", "list its tracks"));
    }
    if takes_view && stack.parts().iter().any(|part| part.is_boot_image()) {
        steps.push(("ls -R", " -o view=parts", "list its boot images"));
    }
    steps.push(("verify", "", "test it for damage"));
    steps.push(("mount", "", "mount it on a new folder"));
    steps
}
