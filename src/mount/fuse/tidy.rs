//! Closing what a folder mount no longer reads, without ever waking an idle mount.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::Thread;
use std::time::Duration;

/// An image closes after between one and two of these without a read.
const ROUND: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Tidier {
    was_used: AtomicBool,
    thread: OnceLock<Thread>,
}

impl Tidier {
    pub fn note_use(&self) {
        if !self.was_used.load(Ordering::Relaxed) && !self.was_used.swap(true, Ordering::SeqCst) {
            self.thread.get().inspect(|thread| thread.unpark());
        }
    }

    /// `tidy` closes what has been unused for so long, and says whether anything is left open.
    pub fn run(&self, tidy: impl Fn(Duration) -> bool) -> ! {
        self.thread.get_or_init(std::thread::current);
        let mut has_open = false;
        loop {
            if self.was_used.swap(false, Ordering::SeqCst) || has_open {
                std::thread::sleep(ROUND);
                has_open = tidy(ROUND);
            } else {
                std::thread::park();
            }
        }
    }
}
