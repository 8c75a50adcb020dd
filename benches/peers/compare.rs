//! Measures a row, and prints its lines.

use crate::contender::Contender;
use crate::measure::{Outcome, in_turns};
use crate::process::Account;
use crate::report;
use crate::row::{Peer, Row, Scaling, is_released};
use crate::settings::Settings;
use crate::table::BASELINE_TARGET;
use crate::trial::Trial;

pub fn peers_heading(settings: &Settings) {
    let mut cells = vec!["image, work".into(), "peak MiB".into(), "peer".into()];
    for account in &settings.accounts {
        let zimg = if *account == Account::Root { "zimg as root" } else { "zimg as user" };
        cells.extend([zimg, "peer's time", "ratio", "target"].map(String::from));
    }
    report::heading(&cells);
}

/// Those that are timed beside zimg in `row`.
pub fn peers(row: &Row, settings: &Settings) -> Vec<Peer> {
    let mut peers = if settings.with_peers { row.peers.clone() } else { Vec::new() };
    if settings.with_floor && row.is_headline {
        peers.push(Contender::Floor.no_target());
    }
    if settings.baseline.is_some() && is_released(row.task) {
        peers.push(Contender::Baseline.both(BASELINE_TARGET));
    }
    peers
}

pub fn with_peers(row: &Row, settings: &Settings) {
    let (peers, mut trials) = (peers(row, settings), Vec::new());
    // For zimg and then for each peer: which trial fills each account's columns.
    let mut places = Vec::new();
    for peer in [Contender::Zimg.no_target()].iter().chain(&peers) {
        let (contender, task) = (peer.contender, peer.task(row.task));
        let first = trials.len();
        let accounts = match contender {
            _ if contender.runs_only_as_root() => &[Account::Root],
            _ => &settings.accounts[..],
        };
        trials.extend(accounts.iter().map(|&account| Trial { contender, account, task }));
        places.push([first, trials.len() - 1]);
    }
    let outcomes = in_turns(&trials, settings.runs);
    let ours = &outcomes[..settings.accounts.len()];
    let peak = ours.iter().map(Outcome::peak_mib).max().unwrap_or(0);

    for at in 0..peers.len().max(1) {
        let once = |cell| if at == 0 { cell } else { String::new() };
        let peer = peers.get(at);
        let mut cells = vec![once(row.name()), once(report::memory(peak, row.task.image))];
        cells.push(peer.map(|peer| peer.name()).unwrap_or_default());
        for (column, (account, ours)) in settings.accounts.iter().zip(ours).enumerate() {
            cells.push(once(ours.to_string()));
            let Some(peer) = peer else {
                cells.resize(cells.len() + 3, String::new());
                continue;
            };
            let theirs = &outcomes[places[at + 1][column]];
            cells.push(theirs.to_string());
            cells.extend(match peer.contender {
                Contender::Floor => report::above_floor(ours, theirs),
                _ => report::verdict(ours, theirs, peer.target(*account)),
            });
        }
        report::line(&cells);
    }
}

pub fn scaling_heading(settings: &Settings) {
    let mut cells =
        vec!["zimg against itself", "base", "other", "for each unit", "other ÷ base", "peak MiB"];
    if settings.baseline.is_some() {
        cells.extend(["baseline's other", "ratio", "target"]);
    }
    report::heading(&cells.into_iter().map(String::from).collect::<Vec<_>>());
}

pub fn with_itself(row: &Scaling, settings: &Settings) {
    let trial = |contender, task| Trial { contender, account: settings.accounts[0], task };
    let mut trials = vec![trial(Contender::Zimg, row.base), trial(Contender::Zimg, row.other)];
    if settings.baseline.is_some() && is_released(row.other) {
        trials.push(trial(Contender::Baseline, row.other));
    }
    let outcomes = in_turns(&trials, settings.runs);
    let (base, other, [few, many]) = (&outcomes[0], &outcomes[1], row.units);
    let growth = other.best().zip(base.best()).map(|(other, base)| other / many / (base / few));
    let each = [report::time_for_each(base, few), report::time_for_each(other, many)];
    let peaks = [base, other].map(|outcome| report::memory(outcome.peak_mib(), row.other.image));
    let mut cells = vec![
        row.name.into(),
        base.to_string(),
        other.to_string(),
        format!("{}: {}", row.unit, each.join("; ")),
        growth.map(|growth| format!("{growth:.2}")).unwrap_or_default(),
        peaks.join("; "),
    ];
    if let Some(baseline) = outcomes.get(2) {
        cells.push(baseline.to_string());
        cells.extend(report::verdict(other, baseline, Some(BASELINE_TARGET)));
    }
    report::line(&cells);
}
