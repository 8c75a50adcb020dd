//! Scratch folders, fixtures and made-up file contents.

use std::fs::File;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use tempfile::TempDir;

/// A folder that goes when it is dropped, and that any user may enter.
pub fn scratch() -> TempDir {
    let folder = tempfile::Builder::new().prefix("zimg-test-").tempdir().unwrap();
    std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    folder
}

pub fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

/// Unpacks `tests/fixtures/NAME.xz` into `folder`.
pub fn fixture(name: &str, folder: impl AsRef<Path>) -> PathBuf {
    let packed = File::open(fixtures().join(format!("{name}.xz"))).unwrap();
    let path = folder.as_ref().join(Path::new(name).file_name().unwrap());
    let mut unpacked = liblzma::read::XzDecoder::new(packed);
    std::io::copy(&mut unpacked, &mut File::create(&path).unwrap()).unwrap();
    path
}

/// Bytes that do not compress.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut data = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut data);
    data
}

/// Bytes that compress about as prose does, and that differ from place to place.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut word = || (0..random.usize(2..10)).map(|_| random.lowercase()).collect::<String>();
    let words: Vec<_> = (0..300).map(|_| word() + " ").collect();
    let mut data = Vec::with_capacity(len + 16);
    while data.len() < len {
        data.extend_from_slice(words[random.usize(..words.len())].as_bytes());
    }
    data.truncate(len);
    data
}

pub fn sha256(data: impl AsRef<[u8]>) -> String {
    Sha256::digest(data).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Overwrites part of a file.
pub fn patch(path: impl AsRef<Path>, at: u64, bytes: &[u8]) {
    File::options().write(true).open(path).unwrap().write_all_at(bytes, at).unwrap();
}

/// Where `wanted` first is in the file.
#[track_caller]
pub fn position(path: impl AsRef<Path>, wanted: &[u8]) -> u64 {
    let data = std::fs::read(path).unwrap();
    data.windows(wanted.len()).position(|window| window == wanted).expect("no such bytes") as u64
}

/// `len` bytes of a file, from `at`.
pub fn read_at(path: impl AsRef<Path>, at: u64, len: usize) -> std::io::Result<Vec<u8>> {
    let mut data = vec![0; len];
    File::open(path)?.read_exact_at(&mut data, at).map(|()| data)
}

#[track_caller]
pub fn assert_eio<T>(outcome: std::io::Result<T>) {
    assert_eq!(outcome.err().and_then(|error| error.raw_os_error()), Some(libc::EIO));
}

/// The small zisofs image that the demo mounts.
pub fn sample() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/sample.iso")
}

/// The sums and names in `tests/fixtures/FAMILY/SHA256SUMS`.
pub fn fixture_sums(family: &str) -> Vec<(String, String)> {
    let sums = std::fs::read_to_string(fixtures().join(family).join("SHA256SUMS")).unwrap();
    let pairs = sums.lines().map(|line| line.split_once("  ").unwrap());
    pairs.map(|(sum, name)| (sum.into(), name.into())).collect()
}
