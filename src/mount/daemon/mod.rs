//! The processes behind a mount.
//!
//! The *server* parses the image and answers the kernel, confined. The *supervisor* parses nothing
//! and keeps the right to mount: it reports readiness, relays the server's log, and unmounts when
//! it is told to or when the server dies. The *watchdog* sleeps unless the supervisor is killed.

mod by_name;
mod channel;
mod fusermount;
mod kernel;
mod launch;
mod mount;
mod mountinfo;
mod point;
mod server;
mod supervisor;
#[cfg(test)]
mod tests;
mod watchdog;

pub(crate) use by_name::{remount, unmount};
pub(crate) use launch::{run_detached, run_in_foreground};
pub(crate) use point::{Point, Target};
