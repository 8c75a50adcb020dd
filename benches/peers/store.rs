//! The folder in which sources and images are kept from run to run.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::output;

pub fn folder() -> PathBuf {
    std::env::var_os("BENCH_DIR").expect("run scripts/bench").into()
}

/// The path of `name`, which `make` writes unless an earlier run has finished it.
pub fn made_once(name: &str, make: impl FnOnce(&Path)) -> PathBuf {
    let (path, unfinished) = (folder().join(name), folder().join(format!("unfinished-{name}")));
    if !path.exists() {
        eprintln!("Writing {}", path.display());
        output(Command::new("rm").arg("-rf").arg(&unfinished));
        make(&unfinished);
        std::fs::rename(unfinished, &path).unwrap();
        // Or writing it back would compete with what is timed next.
        rustix::fs::sync();
    }
    path
}

/// Runs an entry of `recipes.sh`. `scripts/bench` starts this program in the project's root.
pub fn recipe(kind: &str, from: &Path, to: &Path) {
    output(Command::new("bash").args(["benches/peers/recipes.sh", kind]).args([from, to]));
}
