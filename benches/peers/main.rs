//! zimg beside its peers. `scripts/bench` runs this as root, in namespaces of its own.

mod aaru;
#[allow(dead_code)] // The tests use the rest.
#[path = "../../tests/it/aaru/writer.rs"]
mod aaru_writer;
mod cd;
mod check;
mod compare;
mod contender;
mod floor;
mod images;
mod measure;
mod namespace;
mod process;
mod report;
mod row;
mod settings;
mod sources;
mod storage;
mod store;
mod table;
mod trial;
mod work;

use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::Ordering;

use settings::Settings;
use trial::Task;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [work::FLAG, work, path, scratch] => work::run_here(work, path.as_ref(), scratch.as_ref()),
        [check::FLAG, path] => println!("{}", check::checksum(Path::new(path))),
        [floor::FLAG, source, point] => floor::serve(source.as_ref(), point.as_ref()),
        _ => benchmark(&Settings::new(arguments)),
    }
    ExitCode::from(u8::from(measure::ANY_FAILED.load(Ordering::Relaxed)))
}

fn benchmark(settings: &Settings) {
    let selects = |name: &str, task: Task| {
        let released = if row::is_released(task) { "released" } else { "" };
        settings.selects(&format!("{name} {} {released}", task.storage.name()))
    };
    let (mut rows, mut scaling) = (table::rows(), table::scaling());
    rows.retain(|row| {
        (row.is_headline || !settings.only_headlines) && selects(&row.name(), row.task)
    });
    let scaling_name = |row: &row::Scaling| format!("scaling, {}", row.name);
    scaling.retain(|row| !settings.only_headlines && selects(&scaling_name(row), row.other));
    assert!(rows.len() + scaling.len() > 0, "no row has those words; --list names them all");
    if settings.only_lists {
        rows.iter().for_each(|row| println!("{}", row.name()));
        return scaling.iter().for_each(|row| println!("{}", scaling_name(row)));
    }

    for row in &rows {
        row.task.image.path();
        compare::peers(row, settings)
            .iter()
            .for_each(|peer| drop(peer.task(row.task).image.path()));
    }
    scaling.iter().flat_map(|row| [row.base, row.other]).for_each(|task| drop(task.image.path()));
    if settings.only_makes {
        return;
    }

    namespace::prepare(&settings.zimg, settings.baseline.as_deref());
    println!("Times are the best (median) of {} runs, in ms.", settings.runs);
    if !rows.is_empty() {
        compare::peers_heading(settings);
        rows.iter().for_each(|row| compare::with_peers(row, settings));
    }
    if !scaling.is_empty() {
        compare::scaling_heading(settings);
        scaling.iter().for_each(|row| compare::with_itself(row, settings));
    }
}
