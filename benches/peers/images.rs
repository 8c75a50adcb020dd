//! The images, and where their source's bytes show in a mount.

use std::path::PathBuf;

use crate::sources::Source;
use crate::store::{made_once, recipe};
use crate::{aaru, cd};

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    ErofsLz4,
    ErofsZstd,
    ErofsLzma,
    ErofsInIso,
    Zisofs,
    Iso,
    RawBin,
    Wdf,
    AaruLzma,
    SquashZstd,
    SquashXz,
    Ext4,
    Ext4InXz,
    Qcow2,
    Xz,
    Gzip,
    Chd,
    ChdInFolder,
    FileInFolder,
    ThousandChds,
    TenThousandChds,
}

impl Format {
    pub fn name(self) -> &'static str {
        self.name_and_extension().0
    }

    /// The extension is also the name of the recipe.
    fn name_and_extension(self) -> (&'static str, &'static str) {
        match self {
            Self::ErofsLz4 => ("EROFS LZ4", "lz4"),
            Self::ErofsZstd => ("EROFS zstd 64K", "zstd"),
            Self::ErofsLzma => ("EROFS LZMA fragments", "lzma"),
            Self::ErofsInIso => ("EROFS nested in ISO", "lz4.iso"),
            Self::Zisofs => ("zisofs", "zisofs"),
            Self::Iso => ("plain ISO", "iso"),
            Self::RawBin => ("raw .bin", "bin"),
            Self::Wdf => ("WDF", "wdf"),
            Self::AaruLzma => ("AaruFormat LZMA", "aaruf"),
            Self::SquashZstd => ("SquashFS zstd", "zstd.sqfs"),
            Self::SquashXz => ("SquashFS xz", "xz.sqfs"),
            Self::Ext4 => ("ext4", "ext4"),
            Self::Ext4InXz => ("ext4 in xz", "ext4.xz"),
            Self::Qcow2 => ("qcow2", "qcow2"),
            Self::Xz => ("xz", "xz"),
            Self::Gzip => ("gzip", "gz"),
            Self::Chd => ("CHD", "chd"),
            Self::ChdInFolder => ("CHD in a folder", "library"),
            Self::FileInFolder => ("other file in a folder", "plain"),
            Self::ThousandChds => ("folder of 1,000 CHDs", "1000"),
            Self::TenThousandChds => ("folder of 10,000 CHDs", "10000"),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Image(pub Format, pub Source);

impl Image {
    pub fn file_name(self) -> String {
        format!("{}.{}", self.1.name(), self.0.name_and_extension().1)
    }

    pub fn path(self) -> PathBuf {
        let (Self(format, source), kind) = (self, self.0.name_and_extension().1);
        let as_a = |format| Self(format, source).path();
        made_once(&self.file_name(), |to| match format {
            Format::AaruLzma => aaru::write(&source.subject_path(), to),
            Format::RawBin => _ = cd::write_raw(&as_a(Format::Iso), to),
            Format::ErofsInIso => recipe(kind, &as_a(Format::ErofsLz4), to),
            Format::Ext4InXz => recipe(kind, &as_a(Format::Ext4), to),
            Format::Xz if source == Source::Halves => {
                recipe("ten.xz", &Self(format, Source::Half).path(), to);
            }
            Format::Xz => recipe(kind, &source.subject_path(), to),
            Format::ChdInFolder | Format::ThousandChds | Format::TenThousandChds => {
                recipe(kind, &as_a(Format::Chd), to);
            }
            _ => recipe(kind, &source.path(), to),
        })
    }

    /// What work is done on, within a mount.
    pub fn subject(self) -> String {
        match self.0 {
            Format::Wdf => format!("{}.iso", self.1.name()),
            Format::AaruLzma | Format::Qcow2 => format!("{}.img", self.1.name()),
            Format::Ext4InXz => "contents".into(),
            Format::ThousandChds | Format::TenThousandChds => ".".into(),
            _ => self.1.subject(),
        }
    }

    /// The most that zimg should hold: the default `cache_size`, and what is allowed beside it.
    pub fn memory_bound_mib(self) -> u64 {
        let threads = std::thread::available_parallelism().unwrap().get() as u64;
        64 + match self.0 {
            Format::Xz | Format::Ext4InXz => 32 + 8 * threads,
            Format::ThousandChds | Format::TenThousandChds => 64,
            _ => 32,
        }
    }
}
