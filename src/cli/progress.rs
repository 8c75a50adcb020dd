//! The progress bar of a long command, and the faults that it meets on the way.

use std::sync::atomic::{AtomicU64, Ordering};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::Error;
use crate::formats::audit::Progress;
use crate::host::terminal::BARS;

const TEMPLATE: &str = "{wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left";

/// Draws on standard error, and only if that is a terminal.
pub(super) struct Meter {
    bar: ProgressBar,
    faults: AtomicU64,
}

impl Meter {
    pub fn start() -> Self {
        let style = ProgressStyle::with_template(TEMPLATE).expect("the template is valid");
        let bar =
            BARS.add(ProgressBar::new(0)).with_style(style).with_finish(ProgressFinish::AndClear);
        Self { bar, faults: AtomicU64::new(0) }
    }

    /// Reports a fault that does not end the command.
    pub fn fault(&self, error: &Error) {
        self.faults.fetch_add(1, Ordering::Relaxed);
        self.bar.suspend(|| super::outcome::report(error));
    }

    pub fn has_faults(&self) -> bool {
        self.faults.load(Ordering::Relaxed) > 0
    }

    /// Clears the bar, and returns the number of faults.
    pub fn finish(self) -> u64 {
        self.faults.into_inner()
    }
}

impl Progress for Meter {
    fn expect(&self, bytes: u64) {
        self.bar.inc_length(bytes);
    }

    fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
    }
}
