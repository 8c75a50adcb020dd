//! Serving a view to the kernel.

mod idle;
mod lineage;
mod push;
mod reader;
mod reply;
mod requests;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use fuser::{Config, Errno, Session, SessionACL};
use idle::IdleTimer;
use lineage::Lineage;
use push::Pusher;
use reader::Reader;
use requests::Requests;

use crate::bytes::DecodeAhead;
use crate::error::{Context, Error, Result, contain_panic};
use crate::image::Image;
use crate::options::Options;
use crate::tree::NodeId;

/// Threads beyond those that may be reading, so that a slow read never holds up a `stat`.
const SPARE_THREADS: usize = 1;

/// What the threads of one mount share.
struct Served {
    image: Image,
    lineage: Lineage,
    reader: Reader,
    ahead: DecodeAhead,
    pusher: Pusher,
    idle: Option<Arc<IdleTimer>>,
}

/// A mount whose connection to the kernel is set up.
pub(crate) struct Connection {
    session: Session<Requests>,
    served: Arc<Served>,
}

impl Connection {
    /// Answers the kernel's greeting on `device`. With `idle_timeout=`, calls `on_idle` each time
    /// that it runs out.
    pub fn accept(
        device: OwnedFd,
        image: Image,
        options: &Options,
        on_idle: impl Fn() + Send + 'static,
    ) -> Result<Self> {
        let idle =
            options.idle_timeout.map(|limit| IdleTimer::start(limit, on_idle)).transpose()?;
        let served = Arc::new(Served {
            image,
            lineage: Lineage::default(),
            reader: Reader::new(options.threads()),
            ahead: DecodeAhead::new(options.threads()),
            pusher: Pusher::default(),
            idle,
        });
        let mut config = Config::default();
        config.n_threads = Some(options.threads() + SPARE_THREADS);
        let requests = Requests::new(served.clone(), options);
        // The kernel decides who may use the mount.
        let session = Session::from_fd(requests, device, SessionACL::All, config);
        Ok(Self { session: session.context("the kernel refused the connection")?, served })
    }

    /// Starts the thread that pushes, unless `prepare` fails in it.
    pub fn start_pushing(&self, prepare: impl FnOnce() -> io::Result<()> + Send + 'static) {
        let (served, kernel) = (self.served.clone(), self.session.notifier());
        let push = move || match prepare() {
            Ok(()) => served.push_forever(&kernel),
            Err(error) => tracing::debug!("nothing will be pushed: {error}"),
        };
        if let Err(error) = std::thread::Builder::new().name("push".into()).spawn(push) {
            tracing::warn!("cannot start a thread: {error}");
        }
    }

    /// Serves until the unmount.
    pub fn serve(self) -> Result<()> {
        let outcome = self.session.run().context("the connection to the kernel failed");
        let counters = &self.served.image.cache().counters;
        tracing::debug!(
            "totals in bytes: decoded={} decoded_ahead={} pushed={}",
            counters.decoded.get(),
            counters.decoded_ahead.get(),
            self.served.pusher.pushed.get(),
        );
        outcome
    }
}

impl Served {
    /// Does the work of a request about `node`. Whatever goes wrong is logged, and is EIO.
    fn attempt<T>(&self, node: NodeId, work: impl FnOnce() -> Result<T>) -> Result<T, Errno> {
        if let Some(idle) = &self.idle {
            idle.note_use();
        }
        contain_panic(work).map_err(|error| self.report(node, node, &error))
    }

    /// Logs a fault of `node` under the path of `place`.
    fn report(&self, node: NodeId, place: NodeId, error: &Error) -> Errno {
        if self.lineage.is_first_fault(node) {
            tracing::error!("{}: {error}", self.lineage.describe(&self.image.view, place));
        }
        Errno::EIO
    }
}
