//! What is measured, and the targets.

use crate::contender::Contender::{self, *};
use crate::images::Format::{self, *};
use crate::images::Image;
use crate::sources::Source::{self, *};
use crate::work::Work;

pub struct Row {
    pub image: Image,
    pub work: Work,
    /// Each with the least that its time ÷ zimg's should be.
    pub peers: &'static [(Contender, Option<f64>)],
}

impl Row {
    pub fn name(&self) -> String {
        let size = if matches!(self.image.source, Names { .. }) { ", 1,000,000 files" } else { "" };
        format!("{}, {}{size}", self.image.format.name(), self.work.name())
    }
}

const fn image(format: Format, source: Source) -> Image {
    Image { format, source }
}

const fn row(image: Image, work: Work, peers: &'static [(Contender, Option<f64>)]) -> Row {
    Row { image, work, peers }
}

const MANY: Source = Names { folders: 100, each: 1000 };
const MORE: Source = Names { folders: 1000, each: 1000 };
const WIDE: Source = Names { folders: 1, each: 100_000 };
const WIDER: Source = Names { folders: 1, each: 1_000_000 };

#[rustfmt::skip]
pub const ROWS: &[Row] = &[
    row(image(ErofsLz4, Large), Work::Stream, &[(Erofsfuse, Some(1.4)), (Kernel, Some(1.4))]),
    row(image(ErofsZstd, Large), Work::Stream, &[(Erofsfuse, Some(2.0)), (Kernel, Some(1.0))]),
    row(image(ErofsLzma, Large), Work::Stream, &[(Erofsfuse, Some(1.0)), (Kernel, None)]),
    row(image(ErofsLz4, Tree), Work::Tree, &[(Erofsfuse, Some(2.5)), (Kernel, Some(1.1))]),
    row(image(ErofsZstd, Tree), Work::Tree, &[(Erofsfuse, Some(1.0)), (Kernel, None)]),
    row(image(ErofsLzma, Tree), Work::Tree, &[(Erofsfuse, Some(1.5)), (Kernel, Some(1.5))]),
    row(image(ErofsLz4, Tree), Work::Walk, &[(Erofsfuse, Some(1.2)), (Kernel, None)]),
    row(image(ErofsLz4, Large), Work::Random, &[(Erofsfuse, Some(0.9)), (Kernel, None)]),
    row(image(ErofsZstd, Large), Work::Random, &[(Erofsfuse, Some(1.0)), (Kernel, None)]),
    row(image(Zisofs, Large), Work::Stream, &[(Fuseiso, Some(4.0))]),
    row(image(Zisofs, Tree), Work::Tree, &[(Fuseiso, Some(5.0))]),
    row(image(Zisofs, Tree), Work::Walk, &[(Fuseiso, None)]),
    row(image(Zisofs, Large), Work::Random, &[(Fuseiso, Some(1.5))]),
    row(image(Iso, Large), Work::Stream, &[(Fuseiso, Some(3.0))]),
    row(image(Wdf, Large), Work::Stream, &[(Wfuse, Some(2.0))]),
    row(image(AaruLzma, Large), Work::Stream, &[(OneThread, Some(1.4))]),
    row(image(ErofsLzma, Tree), Work::Extract, &[(FsckErofs, Some(1.3))]),
    row(image(Zisofs, Tree), Work::Extract, &[(Bsdtar, Some(1.3))]),
    row(image(ErofsLz4, Tree), Work::Mount, &[(Erofsfuse, Some(0.5))]),
    row(image(ErofsLz4, MORE), Work::Mount, &[(Erofsfuse, Some(0.5))]),
];

/// Work whose time for each unit should not grow.
pub struct Scaling {
    pub name: &'static str,
    pub base: (Image, Work),
    pub other: (Image, Work),
    /// How many times as much `other` does.
    pub scale: f64,
}

const fn tenfold(
    name: &'static str,
    format: Format,
    [small, large]: [Source; 2],
    work: Work,
) -> Scaling {
    Scaling {
        name,
        base: (image(format, small), work),
        other: (image(format, large), work),
        scale: 10.0,
    }
}

const fn eight_readers(name: &'static str, source: Source, work: Work) -> Scaling {
    let base = (image(ErofsZstd, Large), Work::Stream);
    Scaling { name, base, other: (image(ErofsZstd, source), work), scale: 1.0 }
}

#[rustfmt::skip]
pub const SCALING: &[Scaling] = &[
    eight_readers("scaling: one reader, or eight in one file", Large, Work::EightPlaces),
    eight_readers("scaling: one reader, or eight of eight files", Eighths, Work::EightFiles),
    tenfold("scaling: EROFS, walking 100,000 files or 1,000,000", ErofsLz4, [MANY, MORE], Work::Walk),
    tenfold("scaling: ISO, walking 100,000 files or 1,000,000", Iso, [MANY, MORE], Work::Walk),
    tenfold("scaling: EROFS, looking up in 100,000 names or 1,000,000", ErofsLz4, [WIDE, WIDER], Work::LookUp),
    tenfold("scaling: ISO, looking up in 100,000 names or 1,000,000", Iso, [WIDE, WIDER], Work::LookUp),
];
