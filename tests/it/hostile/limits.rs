//! The manual's table of limits, against the source.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

type Limits = BTreeSet<(String, u64)>;

fn number(text: &str) -> u64 {
    let digits = |text: &str| text.replace([',', '_'], "").trim().parse::<u64>().expect(text);
    match text.split_once("<<") {
        Some((base, shift)) => digits(base) << digits(shift),
        None => digits(text),
    }
}

fn in_source(path: &Path) -> Limits {
    if path.is_dir() {
        return path.read_dir().unwrap().flat_map(|e| in_source(&e.unwrap().path())).collect();
    }
    let limit = |arguments: &str| {
        let (name, rest) = arguments.split_once('"').unwrap().1.split_once('"').unwrap();
        (name.into(), number(rest.split_once(')').unwrap().0))
    };
    fs::read_to_string(path).unwrap().split("Limit::new(").skip(1).map(limit).collect()
}

fn in_manual(page: &str) -> Limits {
    let table = page.lines().skip_while(|line| *line != "| at most | of |").skip(2);
    let limit = |row: &str| {
        let (max, name) = row.trim_matches(['|', ' ']).split_once(" | ").unwrap();
        (name.into(), number(max))
    };
    table.take_while(|line| !line.is_empty()).map(limit).collect()
}

#[test]
fn the_manual_has_every_limit_and_no_other() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let source = in_source(&root.join("src"));
    let manual = in_manual(&fs::read_to_string(root.join("docs/limits.md")).unwrap());
    assert!(!source.is_empty());
    let (missing, stale) = (&source - &manual, &manual - &source);
    assert!(source == manual, "docs/limits.md lacks {missing:?}, and should not have {stale:?}");
}
