//! zimg and its peers, and how each is started.

use crate::work::Work;

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Zimg,
    /// Another build of zimg.
    Baseline,
    /// A FUSE server that answers from memory.
    Floor,
    Erofsfuse,
    Squashfuse,
    Fuse2fs,
    Fuseiso,
    Wfuse,
    Nbdkit,
    QemuNbd,
    Kernel,
    XzThenKernel,
    Pigz,
    Xz,
    Chdman,
    Head,
    FsckErofs,
    Bsdtar,
    OneThread,
}

/// What has happened when a contender's command ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    /// The files are there to be worked on: mounted, or unpacked into a tmpfs.
    Prepares,
    /// It ends only when it is unmounted.
    Serves,
    /// The command is the work, and leaves the files in a tmpfs.
    Unpacks,
    /// The command is the work, and leaves nothing.
    Reads,
}

pub struct Launch {
    pub manner: Manner,
    /// The image and the mount point follow these. `$SUBJECT` is where the work's file belongs.
    pub words: Vec<&'static str>,
}

impl Contender {
    pub fn name(self) -> &'static str {
        match self {
            Self::Zimg => "zimg",
            Self::Baseline => "baseline",
            Self::Floor => "floor",
            Self::Erofsfuse => "erofsfuse",
            Self::Squashfuse => "squashfuse_ll",
            Self::Fuse2fs => "fuse2fs",
            Self::Fuseiso => "fuseiso",
            Self::Wfuse => "wfuse",
            Self::Nbdkit => "nbdkit",
            Self::QemuNbd => "qemu-nbd",
            Self::Kernel => "kernel",
            Self::XzThenKernel => "xz, then kernel",
            Self::Pigz => "pigz, then reading",
            Self::Xz => "xz -dc -T0",
            Self::Chdman => "chdman",
            Self::Head => "head",
            Self::FsckErofs => "fsck.erofs",
            Self::Bsdtar => "bsdtar",
            Self::OneThread => "one thread",
        }
    }

    pub fn is_zimg(self) -> bool {
        matches!(self, Self::Zimg | Self::Baseline)
    }

    /// Whether one timing, as root, serves for both users.
    pub fn runs_only_as_root(self) -> bool {
        matches!(self, Self::Kernel | Self::XzThenKernel | Self::OneThread)
    }

    pub fn launch(self, work: Work) -> Launch {
        use Manner::*;
        let sh = |script| vec!["sh", "-ec", script, "sh"];
        let (manner, words) = match self {
            Self::Zimg | Self::Baseline if work == Work::Extract => {
                (Unpacks, vec![self.name(), "extract"])
            }
            Self::Zimg | Self::Baseline => (Prepares, vec![self.name(), "mount"]),
            Self::Floor => (Serves, vec!["bench", crate::floor::FLAG]),
            Self::Erofsfuse | Self::Squashfuse | Self::Wfuse => (Prepares, vec![self.name()]),
            Self::Fuse2fs => (Prepares, sh(r#"exec fuse2fs "$1" "$2" -o ro,fakeroot"#)),
            Self::Fuseiso => (Prepares, vec!["fuseiso", "-n"]),
            Self::Nbdkit => {
                (Serves, sh(r#"nbdfuse -r "$SUBJECT" --command nbdkit -sr --filter=xz file "$1""#))
            }
            Self::QemuNbd => {
                (Serves, sh(r#"nbdfuse -r "$SUBJECT" --socket-activation qemu-nbd -rf qcow2 "$1""#))
            }
            Self::Kernel => (Prepares, vec!["mount", "-o", "ro,loop"]),
            Self::XzThenKernel => (
                Prepares,
                sh(r#"xz -dc -T0 "$1" >"$2/disk"; mount -m -o ro,loop "$2/disk" "$SUBJECT""#),
            ),
            Self::Pigz => (Prepares, sh(r#"pigz -dc "$1" >"$SUBJECT""#)),
            Self::Xz => (Reads, sh(r#"xz -dc -T0 "$1""#)),
            Self::Chdman => {
                (Unpacks, sh(r#"chdman extractcd -i "$1" -o "$2/a.cue" -ob "$SUBJECT""#))
            }
            Self::Head => (Reads, sh(r#"head -qc 4096 "$1"/*"#)),
            Self::FsckErofs => (Unpacks, sh(r#"fsck.erofs --extract="$2" "$1""#)),
            Self::Bsdtar => (Unpacks, sh(r#"bsdtar -xf "$1" -C "$2""#)),
            Self::OneThread => unreachable!("it runs within the benchmark"),
        };
        Launch { manner, words }
    }
}
