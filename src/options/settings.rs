//! What the options have asked for.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use rustix::mount::MountFlags;

use super::kinds::{Charset, Session, TreeKind, ViewKind};

/// How to open an image. Parse one from the text that `-o` takes, such as `"tree=joliet,nocase"`.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) view: ViewKind,
    pub(crate) tree: Option<TreeKind>,
    pub(crate) no_rock_ridge: bool,
    pub(crate) no_joliet: bool,
    pub(crate) map_names: bool,
    pub(crate) decompress: bool,
    pub(crate) session: Session,
    pub(crate) session_sector: u32,
    pub(crate) charset: Charset,
    pub(crate) uid: Option<u32>,
    pub(crate) gid: Option<u32>,
    pub(crate) file_mode: Option<u16>,
    pub(crate) folder_mode: Option<u16>,
    /// The bits that are cleared from the modes of files, and of folders.
    pub(crate) file_mask: Option<u16>,
    pub(crate) folder_mask: Option<u16>,
    pub(crate) override_modes: bool,
    pub(crate) show_associated: bool,
    pub(crate) devices: Vec<PathBuf>,
    pub(crate) parent: Option<PathBuf>,
    pub(crate) subdir: Option<PathBuf>,
    pub(crate) offset: u64,
    pub(crate) disc: Option<NonZero<usize>>,
    pub(crate) no_verify: bool,
    pub(crate) ignore_case: bool,
    pub(crate) cache_size: usize,
    pub(crate) spills: bool,
    pub(crate) spill_folder: Option<PathBuf>,
    pub(super) threads: Option<NonZero<usize>>,
    pub(crate) sandbox: bool,
    pub(crate) idle_timeout: Option<Duration>,
    pub(crate) allow_other: bool,
    pub(crate) allow_root: bool,
    pub(crate) default_permissions: bool,
    pub(crate) auto_unmount: bool,
    pub(crate) no_fail: bool,
    pub(crate) remount: bool,
    pub(crate) mount_flags: MountFlags,
    /// SELinux labels, passed to the kernel as they are.
    pub(crate) labels: Vec<String>,
    /// What the table of mounts is to show in place of the image's path.
    pub(crate) source_name: Option<PathBuf>,
    /// The names of the options that were given, in order.
    pub(crate) given: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            view: ViewKind::Default,
            tree: None,
            no_rock_ridge: false,
            no_joliet: false,
            map_names: true,
            decompress: true,
            session: Session::Last,
            session_sector: 0,
            charset: Charset::Utf8,
            uid: None,
            gid: None,
            file_mode: None,
            folder_mode: None,
            file_mask: None,
            folder_mask: None,
            override_modes: false,
            show_associated: false,
            devices: Vec::new(),
            parent: None,
            subdir: None,
            offset: 0,
            disc: None,
            no_verify: false,
            ignore_case: false,
            cache_size: 64 << 20,
            spills: true,
            spill_folder: None,
            threads: None,
            sandbox: true,
            idle_timeout: None,
            allow_other: false,
            allow_root: false,
            default_permissions: false,
            auto_unmount: false,
            no_fail: false,
            remount: false,
            mount_flags: MountFlags::RDONLY | MountFlags::NOSUID | MountFlags::NODEV,
            labels: Vec::new(),
            source_name: None,
            given: Vec::new(),
        }
    }
}

impl Options {
    /// For an image inside another: those of the mount, without those that say how to read the first.
    pub(crate) fn for_inner_image(&self) -> Self {
        let Self {
            uid,
            gid,
            file_mode,
            folder_mode,
            file_mask,
            folder_mask,
            ignore_case,
            threads,
            ..
        } = *self;
        Self {
            uid,
            gid,
            file_mode,
            folder_mode,
            file_mask,
            folder_mask,
            ignore_case,
            threads,
            ..Self::default()
        }
    }

    /// Whether the medium inside a container may have to refuse one of these.
    pub(crate) fn asks_about_medium(&self) -> bool {
        self.tree.is_some()
            || !self.devices.is_empty()
            || self.parent.is_some()
            || self.disc.is_some()
            || self.session != Session::Last
    }

    /// How many threads decode at once: by default one for each core, up to eight.
    pub(crate) fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8));
        self.threads.map_or_else(cores, NonZero::get)
    }

    /// What the kernel is told about who may use the mount.
    pub(crate) fn access_options(&self) -> Vec<String> {
        // With allow_root, it is the server that turns the others away.
        let others = (self.allow_other || self.allow_root).then_some("allow_other");
        let modes = (self.allow_other || self.default_permissions).then_some("default_permissions");
        others.into_iter().chain(modes).map(String::from).chain(self.labels.clone()).collect()
    }

    /// Counts the cores now, while the files that tell of them can still be read.
    pub(crate) fn settle_threads(&mut self) {
        self.threads = NonZero::new(self.threads());
    }
}
