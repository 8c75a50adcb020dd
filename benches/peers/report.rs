//! The cells of the Markdown tables.

use std::fmt::{Display, Formatter, Result};

use crate::images::Image;
use crate::measure::Outcome;

const MISSED: &str = ", **missed**";

pub fn line(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}

pub fn heading(cells: &[String]) {
    println!();
    line(cells);
    line(&vec!["---".into(); cells.len()]);
}

impl Display for Outcome {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Timed(samples) => {
                let [best, median] =
                    [0, samples.len() / 2].map(|at| samples[at].time.as_secs_f64() * 1000.0);
                let digits = usize::from(median < 20.0);
                write!(f, "{best:.digits$} ({median:.digits$})")
            }
            Self::StoppedAt(limit) => write!(f, "over {}", limit.as_millis()),
            Self::Failed => write!(f, "**failed**"),
        }
    }
}

/// The ratio and the target.
pub fn verdict(ours: &Outcome, theirs: &Outcome, target: Option<f64>) -> [String; 2] {
    let ratio = match ours {
        Outcome::Timed(_) => theirs.best().zip(ours.best()).map(|(theirs, ours)| theirs / ours),
        _ => None,
    };
    let bound = if matches!(theirs, Outcome::StoppedAt(_)) { "over " } else { "" };
    let target = target.map(|target| {
        let is_met = ratio.is_some_and(|ratio| ratio >= target);
        format!("{}{}", (target * 100.0).round() / 100.0, if is_met { "" } else { MISSED })
    });
    [ratio.map(|ratio| format!("{bound}{ratio:.2}")), target].map(Option::unwrap_or_default)
}

/// In place of a verdict: how far above the floor zimg is.
pub fn above_floor(ours: &Outcome, floor: &Outcome) -> [String; 2] {
    let factor = ours.best().zip(floor.best()).map(|(ours, floor)| ours / floor);
    [factor.map(|factor| format!("zimg takes {factor:.2}×")).unwrap_or_default(), String::new()]
}

pub fn memory(peak_mib: u64, image: Image) -> String {
    match peak_mib {
        0 => String::new(),
        peak if peak < image.memory_bound_mib() => peak.to_string(),
        peak => format!("{peak}{MISSED}"),
    }
}

pub fn time_for_each(outcome: &Outcome, units: f64) -> String {
    match outcome.best().map(|seconds| seconds * 1e6 / units) {
        Some(micros @ 10_000.0..) => format!("{:.0} ms", micros / 1000.0),
        Some(micros) => format!("{micros:.1} µs"),
        None => String::new(),
    }
}
