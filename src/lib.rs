//! Reads compressed disc and filesystem images: optical discs, SquashFS, EROFS, ext4, FAT and
//! partitioned disks, as they are or in xz, gzip, qcow2, CHD and other containers.
//!
//! This is the library behind the `zimg` command. It opens an image, walks it and reads its files,
//! without FUSE. Unlike the command, it does not confine the process that calls it.
//!
//! ```
//! use zimg::{FileKind, Image, Options};
//!
//! let image = Image::open("docs/sample.iso", &Options::default())?;
//! for entry in image.walk("/")? {
//!     let entry = entry?;
//!     if entry.kind() == FileKind::File {
//!         let mut file = image.open_file(entry.path())?;
//!         let len = std::io::copy(&mut file, &mut std::io::sink())?;
//!         assert_eq!(len, entry.size());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bytes;
mod cli;
mod error;
mod formats;
mod host;
mod image;
mod limits;
mod mount;
mod options;
mod sys;
mod text;
mod tree;

#[doc(hidden)] // For the binary alone.
pub use cli::run_command_line;
pub use error::{Error, ErrorKind, Result};
#[cfg(fuzzing)]
pub use image::hostile;
pub use image::{Entry, File, Image};
pub use options::Options;
pub use tree::FileKind;
