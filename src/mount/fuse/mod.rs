//! Serving a view to the kernel.

mod idle;
mod lineage;
mod push;
mod reader;
mod reply;
mod requests;
mod room;
mod served;
mod tidy;
mod xattrs;

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use fuser::{Config, INodeNo, Session, SessionACL};
use idle::IdleTimer;
use push::Pusher;
use reader::Reader;
use requests::Requests;
use served::Served;

use crate::bytes::{LOCK_WAITS, News};
use crate::error::{Context, Result};
use crate::host::namespace::UserNamespace;
use crate::image::{Behind, Image};
use crate::options::Options;
use crate::tree::Tree;

/// Threads beyond those that may be reading, so that a slow read never holds up a `stat`.
const SPARE_THREADS: usize = 1;

/// Where an answer can stall, there are this many times the threads, most of them only to wait.
const STALLS: usize = 6;

/// A mount whose connection to the kernel is set up.
pub(crate) struct Connection {
    session: Session<Requests>,
    served: Arc<Served>,
    pusher: Arc<Pusher>,
}

impl Connection {
    /// Answers the kernel's greeting on `device`. With `idle_timeout=`, calls `on_idle` each time
    /// that it runs out.
    pub fn accept(
        device: OwnedFd,
        image: Image,
        options: &Options,
        namespace: Option<UserNamespace>,
        on_idle: impl Fn() + Send + 'static,
    ) -> Result<Self> {
        let idle =
            options.idle_timeout.map(|limit| IdleTimer::start(limit, on_idle)).transpose()?;
        let threads = options.threads();
        let try_out = |factor| room::try_out((threads + SPARE_THREADS) * factor).map(|()| factor);
        let widened = image.may_stall().then(|| try_out(STALLS).ok()).flatten();
        let factor = widened.map_or_else(|| try_out(1), Ok)?;
        let (served, pusher) =
            (Arc::new(Served::new(image, threads, idle)), Arc::<Pusher>::default());
        let mut config = Config::default();
        config.n_threads = Some((threads + SPARE_THREADS) * factor);
        let reader = Reader::new(threads * factor, threads);
        let requests = Requests::new(served.clone(), reader, pusher.clone(), options, namespace);
        // Otherwise the kernel decides who may use the mount.
        let users = if options.allow_root { SessionACL::RootAndOwner } else { SessionACL::All };
        let session = Session::from_fd(requests, device, users, config);
        let connection =
            Self { session: session.context("the kernel refused the connection")?, served, pusher };
        connection.take_back_what_fails();
        connection.close_idle_images();
        Ok(connection)
    }

    /// When a stream fails its check, the kernel must drop what it was given before that.
    fn take_back_what_fails(&self) {
        let (served, kernel) = (Arc::downgrade(&self.served), self.session.notifier());
        let pusher = self.pusher.clone();
        self.served.image.cache().unpacking.listen(move |news| {
            let (News::Retracted, Some(served)) = (news, served.upgrade()) else { return };
            let (kernel, pusher) = (kernel.clone(), pusher.clone());
            let take_back = move || {
                let files = served.unchecked_files.lock().clone();
                files.into_iter().for_each(|file| drop(kernel.inval_inode(INodeNo(file), 0, 0)));
            };
            // The kernel waits for the pages of pending reads, which this thread may be holding up.
            spawn("retract", move || {
                take_back();
                // It may have been read before the check failed, and arrive only now.
                pusher.wait_for_piece();
                take_back();
            });
        });
    }

    fn close_idle_images(&self) {
        let Behind::Folder { collection, .. } = &self.served.image.behind else { return };
        let (served, collection) = (self.served.clone(), collection.clone());
        spawn("tidy", move || {
            served.tidier.run(|unused_for| {
                served.close_files();
                collection.close_idle(unused_for)
            })
        });
    }

    /// Starts the thread that pushes, unless `prepare` fails in it.
    pub fn start_pushing(&self, prepare: impl FnOnce() -> io::Result<()> + Send + 'static) {
        let (served, pusher, kernel) =
            (self.served.clone(), self.pusher.clone(), self.session.notifier());
        let store = move |file, offset, data: &[u8]| kernel.store(INodeNo(file), offset, data);
        spawn("push", move || {
            // Once prepared, a thread can use no descriptor that is opened later, as a folder's are.
            let Err(error) = match served.image.view.can_change() {
                true => push::relay(prepare, store).map(|store| pusher.run(&served, &store)),
                false => prepare().map(|()| pusher.run(&served, &store)),
            };
            tracing::debug!("nothing will be pushed: {error}");
        });
    }

    /// Serves until the unmount.
    pub fn serve(self) -> Result<()> {
        let outcome = self.session.run().context("the connection to the kernel failed");
        let counters = &self.served.image.cache().counters;
        tracing::debug!(
            "totals in bytes: decoded={} decoded_ahead={} unpacked={} pushed={}",
            counters.decoded.get(),
            counters.decoded_ahead.get(),
            counters.unpacked.get(),
            self.pusher.pushed.get(),
        );
        tracing::debug!(
            "totals: reads={} lock_waits={}",
            self.served.reads.get(),
            LOCK_WAITS.get()
        );
        outcome
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) {
    if let Err(error) = std::thread::Builder::new().name(name.into()).spawn(work) {
        tracing::warn!("cannot start a thread: {error}");
    }
}
