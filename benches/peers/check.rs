//! Comparing what a contender gives with the source.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use crate::images::{Format, Image};
use crate::process::{Account, output};
use crate::sources::Source;
use crate::store::made_once;

/// Asks this program to print the checksum of a path.
pub const FLAG: &str = "--checksum";

/// Reads as `account`, since a FUSE mount admits only its owner.
pub fn compare(account: Account, Image(format, source): Image, subject: &Path) {
    let found = match (format, source) {
        // Empty files have no bytes to check.
        (_, Source::Names { .. }) => return,
        (Format::ThousandChds | Format::TenThousandChds, _) => subject.join("game-1000.bin"),
        _ => subject.into(),
    };
    let expected = made_once(&format!("{}.checksum", source.name()), |file| {
        std::fs::write(file, checksum(&source.subject_path()).to_string()).unwrap();
    });
    let found = output(account.command("bench").arg(FLAG).arg(found));
    assert_eq!(found.trim(), std::fs::read_to_string(expected).unwrap(), "wrong bytes");
}

/// Of the bytes of a file, or of the names and bytes below a folder.
pub fn checksum(path: &Path) -> u64 {
    let mut digest = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc64Nvme);
    let status = path.metadata().unwrap();
    if status.is_dir() {
        let mut entries: Vec<_> =
            path.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
        entries.sort();
        for entry in entries {
            digest.update(entry.file_name().unwrap().as_encoded_bytes());
            digest.update(&checksum(&entry).to_le_bytes());
        }
    } else if status.len() > 0 {
        let mut file = BufReader::with_capacity(128 << 10, File::open(path).unwrap());
        std::io::copy(&mut file, &mut digest).unwrap();
    }
    digest.finalize()
}
