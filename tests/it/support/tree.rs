//! Source trees, and comparing a mount with one.

use std::collections::BTreeMap;
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::{noise, prose, sha256, shell};

/// Writes files and folders whose names every filesystem can hold, with sizes around the edges of
/// blocks.
pub fn write_plain_tree(root: &Path) {
    std::fs::create_dir_all(root.join("docs/deep/er")).unwrap();
    std::fs::create_dir_all(root.join("empty")).unwrap();
    std::fs::create_dir_all(root.join("many")).unwrap();
    let write = |name: &str, data: Vec<u8>| std::fs::write(root.join(name), data).unwrap();
    for len in [0, 1, 2047, 2048, 4097, 32768, 65537, 300_000] {
        write(&format!("docs/t{len}.txt"), prose(len as u64, len));
    }
    write("docs/deep/er/noise.bin", noise(1, 70_000));
    write(
        "holes.bin",
        [prose(2, 5000), vec![0; 300_000], prose(3, 5000), vec![0; 140_000]].concat(),
    );
    (0..150).for_each(|number| write(&format!("many/f{number}.txt"), prose(number, 100)));
    shell(root, "find . -exec touch -d '2011-02-03 04:05:06 UTC' {} +");
}

/// Adds to that what only a Unix filesystem can hold.
pub fn write_unix_tree(root: &Path) {
    write_plain_tree(root);
    shell(
        root,
        r#"echo one > 'Mixed Case; é語.tar.gz'; echo long > "$(printf 'n%.0s' {1..255})"
        ln docs/t4097.txt hard; ln docs/t4097.txt docs/deep/hard
        ln -s docs/t1.txt relative; ln -s /etc/../x/./y absolute
        ln -s "$(printf 'component/%.0s' {1..60})end" far
        mknod char c 1 3; mknod block b 8 17; mkfifo fifo
        printf '#!/bin/sh\necho ran\n' > script; chmod 4755 script
        chmod 0600 docs/t1.txt; chmod 1777 empty; chown 1234:5678 docs/t2048.txt docs/deep
        find . -exec touch -h -d '2011-02-03 04:05:06 UTC' {} +
        touch -d '1999-12-31 23:59:59 UTC' docs/t2047.txt"#,
    );
}

/// How much of a node is compared. Each level includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Compare {
    /// Names, kinds, bytes and symlink targets.
    Contents,
    /// Modification times, in seconds.
    Times,
    /// Modes, owners and device numbers.
    Modes,
    /// Which files are hard links of one another.
    Links,
    /// Extended attributes, ACLs among them.
    Xattrs,
    Nanoseconds,
}

#[track_caller]
pub fn assert_same_tree(source: impl AsRef<Path>, mounted: impl AsRef<Path>, level: Compare) {
    let (source, mounted) = (snapshot(source.as_ref(), level), snapshot(mounted.as_ref(), level));
    for path in source.keys().chain(mounted.keys()) {
        assert_eq!(mounted.get(path), source.get(path), "{}: mount, source", path.display());
    }
}

/// A description of each node below `root`.
pub fn snapshot(root: &Path, level: Compare) -> BTreeMap<PathBuf, String> {
    let (mut nodes, mut first_names) = (BTreeMap::new(), BTreeMap::new());
    let mut folders = vec![root.to_owned()];
    while let Some(folder) = folders.pop() {
        let mut entries: Vec<_> = std::fs::read_dir(folder).unwrap().map(Result::unwrap).collect();
        entries.sort_by_key(std::fs::DirEntry::file_name);
        for entry in entries {
            let (path, stat) = (entry.path(), entry.metadata().unwrap());
            let name = path.strip_prefix(root).unwrap().to_owned();
            assert_eq!((entry.ino(), entry.file_type().unwrap()), (stat.ino(), stat.file_type()));
            let content = if stat.is_file() {
                format!("{} {}", stat.len(), sha256(std::fs::read(&path).unwrap()))
            } else if stat.is_symlink() {
                format!("{} {:?}", stat.len(), path.read_link().unwrap())
            } else {
                String::new()
            };
            let first_name = first_names.entry(stat.ino()).or_insert(name.clone());
            let facts = [
                format!("{:o} {content}", stat.mode() & libc::S_IFMT),
                format!("time {}", stat.mtime()),
                format!("{:o} {}:{} {:x}", stat.mode(), stat.uid(), stat.gid(), stat.rdev()),
                format!("{first_name:?} {:?}", (!stat.is_dir()).then_some(stat.nlink())),
                if level >= Compare::Xattrs {
                    format!("{:?}", xattrs(&path))
                } else {
                    String::new()
                },
                format!("{} ns", stat.mtime_nsec()),
            ];
            assert!(nodes.insert(name, facts[..=level as usize].join(", ")).is_none());
            if stat.is_dir() {
                folders.push(path);
            }
        }
    }
    nodes
}

pub fn xattrs(path: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut list = vec![0; 1 << 16];
    let len = rustix::fs::llistxattr(path, &mut list[..]).unwrap();
    let names = list[..len].split(|byte| *byte == 0).filter(|name| !name.is_empty());
    let pairs = names.map(|name| {
        let mut value = vec![0; 1 << 16];
        let len = rustix::fs::lgetxattr(path, name, &mut value[..]).unwrap();
        (String::from_utf8_lossy(name).into_owned(), value[..len].to_vec())
    });
    pairs.collect()
}

/// The sorted names in a folder.
pub fn names(folder: impl AsRef<Path>) -> Vec<String> {
    let entries = std::fs::read_dir(&folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    names
}
