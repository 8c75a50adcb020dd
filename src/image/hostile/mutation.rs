//! Damages each fixture some hundreds of times, in a process whose memory and time are capped.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, setrlimit};

use super::{excuse_flac_panics, exercise, likely_field};
use crate::options::Options;

const MUTANTS: u64 = 200;
const MEMORY_BYTES: u64 = 1 << 30;
/// Of processor time, so that a busy machine does not fail the test.
const SECONDS: u64 = 120;

/// Names the fixture to the capped process.
const FIXTURE_VARIABLE: &str = "ZIMG_MUTATED_FIXTURE";
const TEST_NAME: &str = "image::hostile::mutation::a_damaged_fixture_gives_a_tree_or_an_error";

/// A fixture is opened with those of these under which it has files.
const OPTIONS: [&str; 11] = [
    "",
    "tree=joliet,nocase",
    "tree=iso9660",
    "tree=udf",
    "tree=hfsplus",
    "view=parts",
    "view=tracks",
    "subdir=s_sparsechunk.0",
    "subdir=child.chd",
    "subdir=a.wdf",
    "subdir=a.cue",
];

#[test]
#[ignore = "slow; scripts/test runs it"]
fn a_damaged_fixture_gives_a_tree_or_an_error() {
    if let Some(fixture) = std::env::var_os(FIXTURE_VARIABLE) {
        return try_mutants(fixture.as_ref());
    }
    let fixtures = fixtures();
    assert!(!fixtures.is_empty());
    let left = Mutex::new(fixtures.iter());
    let work = || {
        let taken = std::iter::from_fn(|| left.lock().next());
        Vec::from_iter(taken.filter_map(|fixture| run_capped(fixture).err()))
    };
    let failures: Vec<_> = std::thread::scope(|scope| {
        let workers = Vec::from_iter((0..Options::default().threads()).map(|_| scope.spawn(work)));
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn fixtures() -> Vec<PathBuf> {
    let entries = |folder: &Path| folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    entries(&root.join("tests/fixtures"))
        .flat_map(|family| entries(&family))
        .filter(|path| is_packed(path))
        .chain([root.join("docs/sample.iso")])
        .collect()
}

fn is_packed(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "xz")
}

/// Runs this test again, for one fixture.
fn run_capped(fixture: &Path) -> Result<(), String> {
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", TEST_NAME, "--ignored", "--nocapture"])
        .env(FIXTURE_VARIABLE, fixture)
        .output()
        .unwrap();
    let progress = String::from_utf8_lossy(&output.stdout);
    match progress.lines().rfind(|line| line.starts_with("mutant ")) {
        Some(_) if output.status.success() => Ok(()),
        last => Err(format!(
            "{}, {}: {}\n{}",
            fixture.display(),
            last.unwrap_or("undamaged"),
            output.status,
            String::from_utf8_lossy(&output.stderr)
        )),
    }
}

fn try_mutants(fixture: &Path) {
    for (resource, cap) in [(Resource::Data, MEMORY_BYTES), (Resource::Cpu, SECONDS)] {
        setrlimit(resource, Rlimit { current: Some(cap), maximum: Some(cap) }).unwrap();
    }
    // A panic fails the test even where the library would turn it into an error.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::exit(1);
    }));
    excuse_flac_panics();
    let mut image = std::fs::read(fixture).unwrap();
    if is_packed(fixture) {
        let packed = std::mem::take(&mut image);
        liblzma::read::XzDecoder::new(&packed[..]).read_to_end(&mut image).unwrap();
    }
    let image = Arc::new(image);
    let has_files = |options: &&str| exercise(&image, options, true).is_ok_and(|files| files > 0);
    let mut useful: Vec<_> = OPTIONS.into_iter().filter(has_files).collect();
    if useful.is_empty() {
        // Some fixtures are empty volumes, and some need the `nod` feature.
        assert!(
            exercise(&image, "", true).is_ok() || !cfg!(feature = "nod"),
            "the fixture is refused"
        );
        useful.push("");
    }
    for (seed, options) in (0..MUTANTS).zip(useful.into_iter().cycle()) {
        println!("\nmutant {seed} with -o '{options}'");
        let mutant = Arc::new(mutant(&image, &mut Rng::with_seed(seed)));
        if let Err(refusal) = exercise(&mutant, options, true) {
            let message = refusal.to_string();
            assert!(!message.is_empty() && !message.contains('\n'), "unclear: {message:?}");
        }
    }
}

fn mutant(image: &[u8], random: &mut Rng) -> Vec<u8> {
    let field = |random: &mut Rng| likely_field(image, || random.usize(..image.len()));
    if random.u8(..8) == 0 {
        return image[..field(random)].to_vec();
    }
    let mut mutant = image.to_vec();
    for _ in 0..random.u8(1..=4) {
        // The high bytes of a number are the zeros on either side.
        let at = field(random).saturating_add_signed(random.i8(-3..=3).into()).min(image.len() - 1);
        let (other, width) = (&image[field(random)..], 1 << random.u8(..4));
        let value = match random.u8(..5) {
            0 => vec![image[at] ^ 1 << random.u8(..8)],
            1 => vec![random.u8(..)],
            2 => vec![0; width],
            3 => vec![0xFF; width],
            _ => other[..width.min(other.len())].to_vec(),
        };
        mutant[at..].iter_mut().zip(value).for_each(|(byte, value)| *byte = value);
    }
    mutant
}
