//! Showing a long wait on standard error, if that is a terminal.

use std::sync::LazyLock;

use indicatif::{HumanBytes, MultiProgress, ProgressBar};
use parking_lot::Mutex;

/// Every bar is drawn through this, so that none overwrites another.
pub(crate) static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

static SPINNER: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Says that so many bytes have been unpacked, or with `None`, that the wait is over.
pub(crate) fn show_wait(unpacked: Option<u64>) {
    let mut spinner = SPINNER.lock();
    match unpacked {
        Some(bytes) => {
            let bar = spinner.get_or_insert_with(|| BARS.add(ProgressBar::new_spinner()));
            bar.set_message(format!("unpacking the stream: {} so far", HumanBytes(bytes)));
            bar.tick();
        }
        None => spinner.take().iter().for_each(ProgressBar::finish_and_clear),
    }
}
