//! Whether the process's limits leave room to serve. fuser starts its threads only when it is too
//! late to refuse the mount, and each of them ends the process if it gets no buffer.

use std::thread::Builder;

use parking_lot::RwLock;

use crate::error::{Context, Error, ErrorKind, Result};

/// The address space of the buffer that fuser gives each thread.
const BUFFER: usize = (16 << 20) + (16 << 10);

/// For what else starts, and for the first answers.
const SPARE: usize = 2;

/// Takes what so many threads will need, and gives it back.
pub(super) fn try_out(threads: usize) -> Result<()> {
    let gate = RwLock::new(());
    let outcome = std::thread::scope(|scope| {
        let (closed, mut held) = (gate.write(), Vec::new());
        for _ in 0..threads + SPARE {
            let mut buffer = Vec::<u8>::new();
            buffer
                .try_reserve_exact(BUFFER)
                .map_err(|_| Error::new(ErrorKind::Io, "out of memory"))?;
            held.push((buffer, Builder::new().spawn_scoped(scope, || drop(gate.read()))?));
        }
        drop(closed);
        std::hint::black_box(held).into_iter().for_each(|(_, thread)| drop(thread.join()));
        Ok::<_, Error>(())
    });
    outcome
        .context(format_args!("cannot start {threads} threads; raise the limit, or lower threads="))
}
