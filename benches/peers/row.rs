//! The terms in which the table of rows is written.

use crate::contender::Contender;
use crate::images::{Format, Image};
use crate::process::Account;
use crate::sources::Source;
use crate::storage::Storage;
use crate::trial::Task;
use crate::work::Work;

pub struct Row {
    pub task: Task,
    pub peers: Vec<Peer>,
    /// Whether `--quick` runs it, and the floor is timed beside it.
    pub is_headline: bool,
}

pub fn row<const N: usize>(format: Format, source: Source, work: Work, peers: [Peer; N]) -> Row {
    Row { task: task(format, source, work), peers: peers.into(), is_headline: false }
}

pub fn task(format: Format, source: Source, work: Work) -> Task {
    Task { image: Image(format, source), work, storage: Storage::Warm, from_mount: false }
}

impl Row {
    pub fn headline(self) -> Self {
        Self { is_headline: true, ..self }
    }

    pub fn on(self, storage: Storage) -> Self {
        Self { task: Task { storage, ..self.task }, ..self }
    }

    pub fn with_mount(self) -> Self {
        Self { task: Task { from_mount: true, ..self.task }, ..self }
    }

    pub fn name(&self) -> String {
        let Task { image: Image(format, source), work, storage, from_mount } = self.task;
        let parts = [
            Some(format.name()),
            Some(work.name()),
            matches!(source, Source::Names { .. }).then_some("1,000,000 files"),
            (storage != Storage::Warm).then_some(storage.name()),
            from_mount.then_some("from mounting"),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

/// Whether zimg 0.1.0 can do it, and was measured at it.
pub fn is_released(Task { image: Image(format, _), work, storage, .. }: Task) -> bool {
    use Format::*;
    matches!(format, ErofsLz4 | ErofsZstd | ErofsLzma | Zisofs | Iso | Wdf | AaruLzma)
        && !matches!(work, Work::Copy | Work::Search | Work::Start)
        && storage == Storage::Warm
}

/// A target is the least that the peer's time ÷ zimg's should be.
#[derive(Clone, Copy)]
pub struct Peer {
    pub contender: Contender,
    /// Where it reads the same source from another kind of image.
    format: Option<Format>,
    user_target: Option<f64>,
    root_target: Option<f64>,
}

impl Contender {
    pub fn no_target(self) -> Peer {
        Peer { contender: self, format: None, user_target: None, root_target: None }
    }

    /// The target of an ordinary user and of root.
    pub fn both(self, target: f64) -> Peer {
        Peer { root_target: Some(target), ..self.user(target) }
    }

    pub fn user(self, target: f64) -> Peer {
        Peer { user_target: Some(target), ..self.no_target() }
    }
}

impl Peer {
    pub fn root(self, target: f64) -> Self {
        Self { root_target: Some(target), ..self }
    }

    pub fn reading(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    pub fn name(self) -> String {
        let name = self.contender.name();
        self.format.map_or(name.into(), |format| format!("{name} on {}", format.name()))
    }

    pub fn task(self, ours: Task) -> Task {
        Task { image: Image(self.format.unwrap_or(ours.image.0), ours.image.1), ..ours }
    }

    pub fn target(self, account: Account) -> Option<f64> {
        match account {
            Account::User => self.user_target,
            Account::Root => self.root_target,
        }
    }
}

/// Work whose time for each unit should not grow.
pub struct Scaling {
    pub name: &'static str,
    pub base: Task,
    pub other: Task,
    pub unit: &'static str,
    /// How many units each of the two does.
    pub units: [f64; 2],
}
