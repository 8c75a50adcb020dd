//! Making the file in which slow streams keep what they have decoded.

use std::fs::File;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::bytes::Spill;
use crate::error::Context;

/// A failure is kept, and told only if the file turns out to be needed.
pub(crate) fn open_spill(folder: Option<&Path>) -> Spill {
    let usual =
        || std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let folder = folder.map(Path::to_owned).or_else(usual).unwrap_or_else(|| "/var/tmp".into());
    Spill::new(unlinked_file(&folder).context(folder.display()))
}

fn unlinked_file(folder: &Path) -> Result<File, Errno> {
    let (flags, mode) = (OFlags::RDWR | OFlags::EXCL | OFlags::CLOEXEC, Mode::RUSR | Mode::WUSR);
    match rustix::fs::open(folder, flags | OFlags::TMPFILE, mode) {
        // Not every filesystem can make a file without a name.
        Err(Errno::OPNOTSUPP | Errno::ISDIR) => {
            let time = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
            let path = folder.join(format!(".zimg-{}-{time}", std::process::id()));
            let file = rustix::fs::open(&path, flags | OFlags::CREATE, mode)?;
            rustix::fs::unlink(&path).map(|()| file.into())
        }
        opened => opened.map(File::from),
    }
}
