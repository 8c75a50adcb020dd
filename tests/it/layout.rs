//! The shape of the source: imports point one way.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Each may import only those before it. docs/architecture.md has the same list.
const ORDER: &str = "text error limits sys options bytes tree host formats::cd formats::container \
    formats::disk formats::filesystem formats::nintendo image mount cli";

type Imports = BTreeMap<String, BTreeSet<String>>;

/// The text of each file without its comments and unit tests, by the path of its module.
fn read_modules(path: &Path, module: &str, modules: &mut BTreeMap<String, String>) {
    for entry in path.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = entry.file_stem().unwrap().to_str().unwrap();
        let inner = if name == "mod" { module.into() } else { format!("{module}::{name}") };
        if entry.is_dir() {
            read_modules(&entry, &inner, modules);
        } else if name != "tests" {
            let text = std::fs::read_to_string(&entry).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            let code = lines.map(|line| line.split("//").next().unwrap());
            // The path in `pub(in …)` imports nothing.
            modules.insert(inner, code.collect::<Vec<_>>().join(" ").replace("(in ", "(in_"));
        }
    }
}

/// Every path in `code`, with braces multiplied out.
fn paths(code: &str) -> Vec<String> {
    let is_in_path = |character: char| character.is_alphanumeric() || "_:".contains(character);
    let (mut paths, mut open) = (Vec::new(), vec![String::new()]);
    for token in code.split_inclusive(|character| !is_in_path(character)) {
        let word = token.trim_end_matches(|character| !is_in_path(character));
        let path = format!("{}{word}", open.last().unwrap());
        match token.chars().last() {
            Some('{') if word.ends_with("::") => open.push(path),
            Some('}') if open.len() > 1 => paths.extend(open.pop().map(|_| path)),
            _ => paths.push(path),
        }
    }
    paths.retain(|path| path.contains("::") && !path.ends_with("::"));
    paths
}

/// For each file, the files that its paths lead to.
fn imports() -> Imports {
    let mut modules = BTreeMap::new();
    read_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "crate", &mut modules);
    let target = |module: &str, path: &str| {
        let mut names: Vec<_> = module.split("::").collect();
        for name in path.split("::") {
            match name {
                "crate" => names.truncate(1),
                "super" => _ = names.pop(),
                "self" => {}
                name => names.push(name),
            }
        }
        let prefixes = (1..=names.len()).rev().map(|len| names[..len].join("::"));
        prefixes.into_iter().find(|prefix| modules.contains_key(prefix)).filter(|to| to != module)
    };
    let of = |module, code| paths(code).iter().filter_map(|path| target(module, path)).collect();
    modules.iter().map(|(module, code)| (module.clone(), of(module, code))).collect()
}

#[test]
fn no_folder_imports_one_below_it() {
    let order: Vec<_> = ORDER.split_whitespace().collect();
    let rank = |module: &str| {
        let is_within = |folder| format!("{module}::").starts_with(&format!("crate::{folder}::"));
        // The files in `formats` itself lie before and after its folders.
        let first_of_formats = || order.iter().position(|name| name.starts_with("formats"));
        let own = order.iter().position(|folder| is_within(*folder));
        (own.or_else(|| first_of_formats().filter(|_| is_within("formats"))), own.is_some())
    };
    let mut wrong = Vec::new();
    for (from, targets) in imports().iter().filter(|(from, _)| *from != "crate::lib") {
        let (from_rank, is_listed) = rank(from);
        assert!(from_rank.is_some() || from == "crate::main", "{from} is in no listed folder");
        let is_sibling = |to: &str| !is_listed && to.starts_with("crate::formats");
        let below = targets.iter().filter(|to| rank(to).0 > from_rank && !is_sibling(to));
        wrong.extend(below.map(|to| format!("{from} imports {to}")));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut left = imports();
    assert!(left["crate::bytes::read"].contains("crate::bytes::map"), "imports are not found");
    // A file that imports none of the others, or that none of them imports, is in no circle.
    let is_free = |left: &Imports, file: &String| {
        left[file].iter().all(|to| !left.contains_key(to))
            || left.values().all(|targets| !targets.contains(file))
    };
    while let Some(free) = left.keys().find(|file| is_free(&left, file)).cloned() {
        left.remove(&free);
    }
    let files: BTreeSet<_> = left.keys().cloned().collect();
    left.values_mut().for_each(|targets| targets.retain(|to| files.contains(to)));
    assert!(left.is_empty(), "{left:#?}");
}
