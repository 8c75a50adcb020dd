//! The process that parses the image.

use std::os::fd::AsFd;
use std::sync::Arc;

use super::channel::{Channel, Message};
use crate::bytes::News;
use crate::error::{Error, ErrorKind, Result, contain_panic};
use crate::host::namespace::UserNamespace;
use crate::host::sandbox::Role;
use crate::image::Image;
use crate::image::source::Source;
use crate::mount::fuse::Connection;
use crate::options::Options;
use crate::sys::process;

pub(super) fn run(files: Source, options: &Options, supervisor: Channel) -> ! {
    let supervisor = Arc::new(supervisor);
    let log = supervisor.clone();
    crate::host::log::redirect(move |level, line| log.send(Message::Log(level, line.into())));
    process::leave_terminal();
    if let Err(error) = contain_panic(|| serve(files, options, &supervisor)) {
        supervisor.send(Message::Failed(error.to_string()));
        process::exit_at_once(1);
    }
    process::exit_at_once(0)
}

fn serve(files: Source, options: &Options, supervisor: &Arc<Channel>) -> Result<()> {
    let namespace = UserNamespace::current();
    if options.sandbox {
        files.confine(Role::Server)?;
    }
    let to_tell = supervisor.clone();
    files.cache.unpacking.listen(move |news| {
        if let News::Waiting(bytes) = news {
            to_tell.send(Message::Waiting(bytes));
        }
    });
    files.be_eager();
    let image = Image::parse(&files)?;
    drop(files);
    supervisor.send(Message::Opened);
    let lost = || Error::new(ErrorKind::Io, "the server got no connection: too many open files?");
    let (device, mounted) = supervisor.receive_device().ok_or_else(lost)?;
    mounted.device.map(|device| image.note_mounted(device)).transpose()?;
    let to_tell = supervisor.clone();
    let on_idle = move || to_tell.send(Message::Idle);
    let connection = Connection::accept(device, image, options, namespace, on_idle)?;
    if mounted.can_abort {
        // Should that thread be stuck when the server is killed, the channel must close regardless.
        let channel = supervisor.clone();
        connection.start_pushing(move || process::close_for_this_thread(channel.as_fd()));
    }
    supervisor.send(Message::Serving);
    connection.serve()
}
