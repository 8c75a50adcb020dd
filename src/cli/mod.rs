//! The command line.

mod advice;
mod arguments;
mod cat;
mod extract;
mod generate;
mod info;
mod inventory;
mod invocation;
mod ls;
mod mount;
mod opening;
mod outcome;
mod progress;
mod sweep;
mod verify;

use std::process::ExitCode;

use arguments::Command;
use outcome::{Failure, Outcome, report};

use crate::error::contain_panic;

/// Runs `zimg`, or the mount(8) helper if the program was called by that name.
pub fn run_command_line() -> ExitCode {
    crate::sys::memory::tune_allocator();
    crate::sys::signals::survive_file_size_limit();
    let (verbose, command) = match invocation::parse(std::env::args_os().collect()) {
        Ok(parsed) => parsed,
        Err(usage) => {
            let _ = usage.print();
            return u8::from(usage.use_stderr()).into();
        }
    };
    crate::host::log::start(verbose);
    let (status, error) = match contain_panic(|| Ok(run(command))).unwrap_or_else(|e| Err(e.into()))
    {
        Ok(()) | Err(Failure::OutputClosed) => (0, None),
        Err(Failure::Usage(error)) => (1, Some(error)),
        Err(Failure::Mount(error)) => (32, error),
        Err(Failure::Other(error)) => (2, Some(error)),
        Err(Failure::Reported) => (2, None),
    };
    error.inspect(report);
    status.into()
}

fn run(command: Command) -> Outcome {
    match command {
        Command::Info { .. }
        | Command::Ls { .. }
        | Command::Cat { .. }
        | Command::Generate { .. }
            if crate::sys::stdout::was_closed() =>
        {
            Err(std::io::Error::from(rustix::io::Errno::BADF).into())
        }
        Command::Mount(arguments) => mount::run(&arguments),
        Command::Helper(arguments) => mount::run_as_helper(&arguments),
        Command::Umount { dir, lazy } => Ok(crate::mount::daemon::unmount(&dir, lazy)?),
        Command::Info { image, json } => info::run(&image, json),
        Command::Ls { image, paths, long, recursive } => {
            ls::run(&image.open()?.0, &paths, ls::Style { long, recursive })
        }
        Command::Cat { image, paths } => {
            let (image, options) = image.open()?;
            cat::run(&image, &paths, &options)
        }
        Command::Extract(arguments) => extract::run(&arguments),
        Command::Verify { image } => {
            let (image, options) = image.open()?;
            verify::run(&image, &options)
        }
        Command::Generate { document } => generate::run(document),
    }
}
