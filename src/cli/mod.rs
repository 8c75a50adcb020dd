//! The command line.

mod arguments;
mod cat;
mod extract;
mod generate;
mod info;
mod inventory;
mod ls;
mod mount;
mod progress;
mod sweep;
mod verify;

use std::io;
use std::path::Path;
use std::process::ExitCode;

use arguments::{Command, Helper, ImageArguments, Zimg};
use clap::Parser;
use tracing::Level;

use crate::bytes::News;
use crate::error::{Error, Result, contain_panic};
use crate::host::sandbox::Role;
use crate::host::terminal;
use crate::image::Image;
use crate::image::source::Source;
use crate::options::Options;
use crate::sys::process::inherited_descriptors;

/// Why a command did not succeed, which decides its exit status.
enum Failure {
    Usage(Error),
    /// `None` if the daemon has already said why.
    Mount(Option<Error>),
    Other(Error),
    /// The command went on after faults, each of which it has reported.
    Reported,
    /// Nobody reads the output any more, which is no fault.
    OutputClosed,
}

type Outcome = std::result::Result<(), Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

/// An error in writing the output: all others come as an [`Error`].
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Other(Error::from(error).context("cannot write the output")),
        }
    }
}

/// Runs `zimg`, or the mount(8) helper if the program was called by that name.
pub fn run_command_line() -> ExitCode {
    crate::sys::memory::tune_allocator();
    let name = std::env::args_os().next().unwrap_or_default();
    let is_helper = Path::new(&name).file_stem().is_some_and(|stem| {
        let stem = stem.as_encoded_bytes();
        stem == b"mount" || stem.starts_with(b"mount.")
    });
    let parsed = match is_helper {
        true => Helper::try_parse().map(|helper| (helper.verbose, Command::Helper(helper))),
        false => Zimg::try_parse().map(|zimg| (zimg.verbose, zimg.command)),
    };
    let (verbose, command) = match parsed {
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
        Command::Mount(arguments) => mount::run(&arguments),
        Command::Helper(arguments) => mount::run_as_helper(&arguments),
        Command::Umount { dir } => Ok(crate::mount::daemon::unmount(&dir)?),
        Command::Info { image, json } => info::run(&image, json),
        Command::Ls { image, path, long, recursive } => {
            ls::run(&image.open()?.0, &path.unwrap_or_default(), long, recursive)
        }
        Command::Cat { image, path } => {
            let (image, options) = image.open()?;
            cat::run(&image, &path, &options)
        }
        Command::Extract(arguments) => extract::run(&arguments),
        Command::Verify { image } => {
            let (image, options) = image.open()?;
            verify::run(&image, &options)
        }
        Command::Generate { document } => generate::run(document),
    }
}

fn report(error: &Error) {
    crate::host::log::emit(Level::ERROR, error.to_string().as_bytes());
}

impl ImageArguments {
    /// If `sloppy`, unknown options are passed over.
    fn parse_options(&self, sloppy: bool) -> Result<Options, Failure> {
        let mut options = Options::default();
        for list in &self.options {
            options.apply(list, sloppy).map_err(Failure::Usage)?;
        }
        options.settle_threads();
        Ok(options)
    }

    /// Opens the image's file, and closes whatever else the process was handed.
    fn open_source(&self, options: &Options) -> Result<Source> {
        // The image may be named by one of these, as /dev/fd/N.
        let _inherited = inherited_descriptors();
        let source = Source::open(&self.image, options)?;
        source.cache.unpacking.listen(|news| {
            if let News::Waiting(bytes) = news {
                terminal::show_wait(bytes);
            }
        });
        Ok(source)
    }

    /// Opens the image's file, and confines the process.
    fn open_confined(&self, options: &Options) -> Result<Source> {
        let source = self.open_source(options)?;
        if options.sandbox {
            source.confine(Role::Reader)?;
        }
        Ok(source)
    }

    /// Opens the image for a command that only reads and prints.
    fn open(&self) -> Result<(Image, Options), Failure> {
        let options = self.parse_options(false)?;
        Ok((Image::parse(&self.open_confined(&options)?)?, options))
    }
}
