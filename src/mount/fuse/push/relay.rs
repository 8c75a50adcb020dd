//! Leaving the last step of a push to another thread.

use std::io;
use std::sync::mpsc::sync_channel;

use crate::tree::NodeId;

/// Gives a `store` that hands its bytes on to a new thread, which begins with `prepare`.
pub(in crate::mount::fuse) fn relay(
    prepare: impl FnOnce() -> io::Result<()> + Send + 'static,
    store: impl Fn(NodeId, u64, &[u8]) -> io::Result<()> + Send + 'static,
) -> io::Result<impl Fn(NodeId, u64, &[u8]) -> io::Result<()>> {
    let ((to_store, pieces), (tell, outcomes)) =
        (sync_channel::<(_, _, Vec<u8>)>(0), sync_channel(0));
    std::thread::Builder::new().name("store".into()).spawn(move || {
        let _ = tell.send(prepare());
        pieces.iter().try_for_each(|(file, offset, data)| tell.send(store(file, offset, &data)))
    })?;
    let outcome = move || outcomes.recv().map_err(io::Error::other)?;
    outcome()?;
    Ok(move |file, offset, data: &[u8]| {
        to_store.send((file, offset, data.to_vec())).map_err(io::Error::other)?;
        outcome()
    })
}
