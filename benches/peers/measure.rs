//! Timing trials in turns.

use std::panic::catch_unwind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::trial::{Sample, Trial};
use crate::{namespace, store};

pub static ANY_FAILED: AtomicBool = AtomicBool::new(false);

pub enum Outcome {
    /// The quickest first.
    Timed(Vec<Sample>),
    StoppedAt(Duration),
    Failed,
}

impl Outcome {
    /// In seconds. For a contender that was stopped, the least that it could have been.
    pub fn best(&self) -> Option<f64> {
        match self {
            Self::Timed(samples) => Some(samples[0].time.as_secs_f64()),
            Self::StoppedAt(limit) => Some(limit.as_secs_f64()),
            Self::Failed => None,
        }
    }

    pub fn peak_mib(&self) -> u64 {
        let Self::Timed(samples) = self else { return 0 };
        samples.iter().map(|sample| sample.memory.div_ceil(1 << 20)).max().unwrap_or(0)
    }
}

/// Takes the trials in turn, again and again, so that a slow spell of the machine hits them all.
pub fn in_turns(trials: &[Trial], runs: usize) -> Vec<Outcome> {
    let mut outcomes: Vec<_> = trials.iter().map(|_| Outcome::Timed(Vec::new())).collect();
    for round in 0..runs {
        for (trial, outcome) in trials.iter().zip(&mut outcomes) {
            let Outcome::Timed(samples) = outcome else { continue };
            match catch_unwind(|| run(*trial, round)) {
                Ok(Some(sample)) => {
                    samples.push(sample);
                    samples.sort_by_key(|sample| sample.time);
                }
                Ok(None) if samples.is_empty() => *outcome = Outcome::StoppedAt(trial.limit()),
                Ok(None) => samples.push(Sample { time: trial.limit(), memory: 0 }),
                Err(_) => {
                    let log = std::fs::read_to_string(namespace::log()).unwrap_or_default();
                    eprintln!("{} failed. {log}", trial.contender.name());
                    ANY_FAILED.store(true, Ordering::Relaxed);
                    *outcome = Outcome::Failed;
                }
            }
        }
    }
    outcomes
}

fn run(trial: Trial, round: usize) -> Option<Sample> {
    if trial.contender.is_zimg() {
        return trial.run(round == 0);
    }
    // Reading everything again takes a slow peer long, and once shows that it is sound.
    let name = format!("{} by {}", trial.task.image.file_name(), trial.contender.name());
    let sound = store::folder().join("checked").join(name);
    let sample = trial.run(!sound.exists())?;
    if trial.task.work != crate::work::Work::Mount {
        std::fs::create_dir_all(sound.parent().unwrap()).unwrap();
        std::fs::write(sound, "").unwrap();
    }
    Some(sample)
}
