//! zimg beside its peers. `scripts/bench` runs this as root, in a mount namespace of its own.

#[allow(dead_code)] // The tests use the rest.
#[path = "../../tests/it/aaru/writer.rs"]
mod aaru_writer;
mod contender;
mod images;
mod sources;
mod table;
mod work;

use std::path::Path;
use std::process::Command;

use contender::{Contender, Sample};
use images::Image;
use table::{ROWS, Row, SCALING};
use work::Work;

/// The daemon should stay under the default `cache_size` and 32 MiB more.
const MEMORY_MIB: u64 = 64 + 32;

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, work, path] = &arguments[..]
        && flag == work::FLAG
    {
        return work::run_here(work, Path::new(path));
    }
    prepare_namespace();
    let is_wanted = |name: &str| arguments.is_empty() || arguments.iter().any(|w| name.contains(w));
    let rows: Vec<_> = ROWS.iter().filter(|row| is_wanted(&row.name())).collect();
    let scaling: Vec<_> = SCALING.iter().filter(|row| is_wanted(row.name)).collect();
    rows.iter().for_each(|row| drop(row.image.path()));

    println!("Times are the best (median) of {} runs, in ms. Ratio: best time ÷ zimg's.\n", runs());
    println!(
        "| image, work | zimg | as user | peak MiB | peer | peer's time | ratio | as user | target |"
    );
    println!("| --- | --- | --- | --- | --- | --- | --- | --- | --- |");
    rows.into_iter().for_each(compare);

    println!("\n| zimg against itself | base | other | other ÷ base, for each unit | peak MiB |");
    println!("| --- | --- | --- | --- | --- |");
    for row in scaling {
        let trials = [row.base, row.other].map(|(image, work)| (Contender::Zimg, image, work));
        let [base, other] = &measure(&trials)[..] else { unreachable!("two trials") };
        let ratio = other.best() / base.best() / row.scale;
        println!("| {} | {base} | {other} | {ratio:.2} | {} |", row.name, other.peak_mib());
    }
}

fn compare(row: &Row) {
    let ours = [Contender::Zimg, Contender::ZimgAsUser];
    let everyone = ours.into_iter().chain(row.peers.iter().map(|(peer, _)| *peer));
    let results = measure(&everyone.map(|who| (who, row.image, row.work)).collect::<Vec<_>>());
    let (root, user) = (&results[0], &results[1]);
    let mut ours = format!("{} | {root} | {user} | {}", row.name(), root.peak_mib());
    for ((peer, target), times) in row.peers.iter().zip(&results[2..]) {
        let ratio = times.best() / root.best();
        let target = target.map_or(String::new(), |target| {
            format!("{target}{}", if ratio < target { ", **missed**" } else { "" })
        });
        let (peer, as_user) = (peer.name(), times.best() / user.best());
        println!("| {ours} | {peer} | {times} | {ratio:.2} | {as_user:.2} | {target} |");
        ours = "| | |".into();
    }
}

/// Takes the trials in turn, again and again, so that a slow spell of the machine hits them all.
fn measure(trials: &[(Contender, Image, Work)]) -> Vec<Samples> {
    let mut results: Vec<_> = trials.iter().map(|_| Samples(Vec::new())).collect();
    for round in 0..runs() {
        for ((who, image, work), samples) in trials.iter().zip(&mut results) {
            // Reading everything again takes a slow peer long, and once shows that it is sound.
            let check = round == 0 || matches!(who, Contender::Zimg | Contender::ZimgAsUser);
            samples.0.push(who.run(*image, *work, check));
        }
    }
    results.iter_mut().for_each(|samples| samples.0.sort_by_key(|sample| sample.time));
    results
}

/// The quickest first.
struct Samples(Vec<Sample>);

impl Samples {
    fn best(&self) -> f64 {
        self.0[0].time.as_secs_f64() * 1000.0
    }

    fn peak_mib(&self) -> String {
        match self.0.iter().map(|sample| sample.memory.div_ceil(1 << 20)).max() {
            None | Some(0) => String::new(),
            Some(peak @ ..MEMORY_MIB) => peak.to_string(),
            Some(peak) => format!("{peak}, **missed**"),
        }
    }
}

impl std::fmt::Display for Samples {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let median = self.0[self.0.len() / 2].time.as_secs_f64() * 1000.0;
        let digits = usize::from(median < 20.0);
        write!(f, "{:.digits$} ({median:.digits$})", self.best())
    }
}

fn runs() -> usize {
    std::env::var("RUNS").map_or(7, |runs| runs.parse().expect("RUNS is a number"))
}

/// Makes the namespace look as a usual system does to an ordinary user, and puts the programs where
/// that user can run them.
fn prepare_namespace() {
    let run = images::folder().join("run");
    std::fs::create_dir_all(&run).unwrap();
    shell(
        &run,
        "mount -t tmpfs -o mode=755 tmpfs . && cd \"$PWD\"
        mknod -m 666 fuse c 10 229 && mount --bind fuse /dev/fuse
        mountpoint -q /sys/fs/fuse/connections || mount -t fusectl none /sys/fs/fuse/connections
        mkdir -m 777 mnt out && chown 65534 mnt",
    );
    std::fs::copy(env!("CARGO_BIN_EXE_zimg"), run.join("zimg")).unwrap();
    std::fs::copy(std::env::current_exe().unwrap(), run.join("bench")).unwrap();
}

/// The output of `command`, which must succeed.
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn shell(folder: &Path, script: &str) {
    output(Command::new("sh").args(["-ec", script]).current_dir(folder));
}
