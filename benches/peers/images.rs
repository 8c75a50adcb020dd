//! The images, each written once and then kept.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::aaru_writer;
use crate::sources::{LARGE_NAME, Source};

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    ErofsLz4,
    ErofsZstd,
    ErofsLzma,
    Zisofs,
    Iso,
    Wdf,
    AaruLzma,
}

/// What a block of the AaruFormat image decodes to.
pub const AARU_BLOCK: usize = 2 << 20;

impl Format {
    pub fn name(self) -> &'static str {
        match self {
            Self::ErofsLz4 => "EROFS LZ4",
            Self::ErofsZstd => "EROFS zstd 64K",
            Self::ErofsLzma => "EROFS LZMA fragments",
            Self::Zisofs => "zisofs",
            Self::Iso => "plain ISO",
            Self::Wdf => "WDF",
            Self::AaruLzma => "AaruFormat LZMA",
        }
    }
}

#[derive(Clone, Copy)]
pub struct Image {
    pub format: Format,
    pub source: Source,
}

impl Image {
    pub fn path(self) -> PathBuf {
        let (extension, script) = match self.format {
            Format::ErofsLz4 => ("lz4", r#"mkfs.erofs -zlz4 "$2" "$1""#),
            Format::ErofsZstd => ("zstd", r#"mkfs.erofs -zzstd -C65536 "$2" "$1""#),
            Format::ErofsLzma => {
                ("lzma", r#"mkfs.erofs -zlzma -C1048576 -Eall-fragments "$2" "$1""#)
            }
            Format::Zisofs => {
                ("zisofs", r#"xorriso -outdev "$2" -map "$1" / -set_filter_r --zisofs / --"#)
            }
            Format::Iso => ("iso", r#"genisoimage -R -o "$2" "$1""#),
            Format::Wdf => ("wdf", r#"wit copy --raw --wdf2 "$1"/* "$2""#),
            Format::AaruLzma => ("aaruf", ""),
        };
        let source = self.source.path();
        made_once(&format!("{}.{extension}", self.source.name()), |image| match self.format {
            Format::AaruLzma => write_aaru(&source.join(LARGE_NAME), image),
            _ => drop(crate::output(
                Command::new("sh").args(["-ec", script, "sh"]).args([&source, image]),
            )),
        })
    }

    /// Where each block's payload starts and ends in the AaruFormat image.
    pub fn aaru_blocks(self) -> Vec<[usize; 2]> {
        serde_json::from_slice(&std::fs::read(folder().join("aaru-blocks.json")).unwrap()).unwrap()
    }
}

fn write_aaru(medium: &Path, path: &Path) {
    let data_shift = (AARU_BLOCK / 512).ilog2() as u8;
    let settings = aaru_writer::Settings { data_shift, ..aaru_writer::Settings::DISK };
    let image = aaru_writer::write(&std::fs::read(medium).unwrap(), 512, settings);
    let blocks: Vec<_> = image.blocks.iter().map(|block| [block.start, block.end]).collect();
    std::fs::write(folder().join("aaru-blocks.json"), serde_json::to_vec(&blocks).unwrap())
        .unwrap();
    std::fs::write(path, image.bytes).unwrap();
}

pub fn folder() -> PathBuf {
    std::env::var_os("BENCH_DIR").expect("run scripts/bench").into()
}

/// The path of `name`, which `make` writes unless an earlier run has finished it.
pub fn made_once(name: &str, make: impl FnOnce(&Path)) -> PathBuf {
    let (path, unfinished) = (folder().join(name), folder().join(format!("unfinished-{name}")));
    if !path.exists() {
        eprintln!("Writing {}", path.display());
        crate::output(Command::new("rm").arg("-rf").arg(&unfinished));
        make(&unfinished);
        std::fs::rename(unfinished, &path).unwrap();
        rustix::fs::sync();
    }
    path
}
