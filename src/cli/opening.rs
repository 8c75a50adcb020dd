//! From a command's arguments to an open image.

use super::arguments::ImageArguments;
use super::outcome::Failure;
use crate::bytes::News;
use crate::error::Result;
use crate::host::sandbox::Role;
use crate::host::terminal;
use crate::image::Image;
use crate::image::source::Source;
use crate::options::Options;
use crate::sys::process::inherited_descriptors;

impl ImageArguments {
    /// If `sloppy`, unknown options are passed over.
    pub fn parse_options(&self, sloppy: bool) -> Result<Options, Failure> {
        let mut options = Options::default();
        for list in &self.options {
            options.apply(list, sloppy).map_err(Failure::Usage)?;
        }
        options.settle_threads();
        Ok(options)
    }

    /// Opens the image's file, and closes whatever else the process was handed.
    pub fn open_source(&self, options: &Options) -> Result<Source> {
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
    pub fn open_confined(&self, options: &Options) -> Result<Source> {
        let source = self.open_source(options)?;
        if options.sandbox {
            source.confine(Role::Reader)?;
        }
        Ok(source)
    }

    /// Opens the image for a command that only reads and prints.
    pub fn open(&self) -> Result<(Image, Options), Failure> {
        let options = self.parse_options(false)?;
        Ok((Image::parse(&self.open_confined(&options)?)?, options))
    }
}
