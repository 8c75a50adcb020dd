//! Noticing that nothing uses the mount, for `idle_timeout=`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::error::{Context, Result};

pub(super) struct IdleTimer {
    limit: Duration,
    state: Mutex<State>,
}

struct State {
    last_use: Instant,
    /// Files and folders that are open or mapped.
    handles: u64,
}

impl IdleTimer {
    pub fn start(limit: Duration, on_idle: impl Fn() + Send + 'static) -> Result<Arc<Self>> {
        let state = Mutex::new(State { last_use: Instant::now(), handles: 0 });
        let timer = Arc::new(Self { limit, state });
        let watched = timer.clone();
        let watch = move || {
            loop {
                let left = watched.time_left();
                if left.is_zero() {
                    on_idle();
                    // The unmount fails if some process has its working folder here.
                    watched.note_use();
                }
                std::thread::sleep(left);
            }
        };
        std::thread::Builder::new().name("idle".into()).spawn(watch).context("no thread")?;
        Ok(timer)
    }

    /// How long the kernel may answer a `stat` by itself, and so hide a use.
    pub fn cache_lifetime(&self) -> Duration {
        (self.limit / 4).min(Duration::from_secs(1))
    }

    fn time_left(&self) -> Duration {
        let state = self.state.lock();
        let unused_for = if state.handles > 0 { Duration::ZERO } else { state.last_use.elapsed() };
        self.limit.saturating_add(self.cache_lifetime()).saturating_sub(unused_for)
    }

    pub fn note_use(&self) {
        self.count_handles(0);
    }

    pub fn count_handles(&self, change: i64) {
        let mut state = self.state.lock();
        state.handles = state.handles.saturating_add_signed(change);
        state.last_use = Instant::now();
    }
}
