//! What is measured, and the targets.

use crate::contender::Contender::{self, *};
use crate::images::Format::{self, *};
use crate::row::{Row, Scaling, row, task};
use crate::sources::Source::{self, *};
use crate::storage::Storage::*;
use crate::work::Work;

const MANY: Source = Names { folders: 100, each: 1000 };
const MORE: Source = Names { folders: 1000, each: 1000 };
const WIDE: Source = Names { folders: 1, each: 100_000 };
const WIDER: Source = Names { folders: 1, each: 1_000_000 };

/// No more than 5% slower than the baseline.
pub const BASELINE_TARGET: f64 = 1.0 / 1.05;

#[rustfmt::skip]
pub fn rows() -> Vec<Row> {
    vec![
        row(SquashZstd, Large, Work::Stream, [Squashfuse.both(1.6)]).headline(),
        row(SquashZstd, Large, Work::Random, [Squashfuse.both(1.0)]),
        row(SquashZstd, Tree, Work::Tree, [Squashfuse.both(2.5), Kernel.both(1.2)]).headline(),
        row(SquashZstd, Tree, Work::Walk, [Squashfuse.both(2.0)]),
        row(SquashXz, Tree, Work::Tree, [Squashfuse.both(2.0)]),

        row(ErofsLz4, Large, Work::Stream, [Erofsfuse.user(1.5).root(1.4), Kernel.both(1.4)]).headline(),
        row(ErofsLz4, Large, Work::Stream, [Erofsfuse.user(1.4)]).on(Cold),
        row(ErofsLz4, Large, Work::Random, [Erofsfuse.user(1.0).root(0.9), Kernel.no_target()]),
        row(ErofsLz4, Tree, Work::Tree, [Erofsfuse.user(2.7).root(2.5), Kernel.both(1.1)]).headline(),
        row(ErofsLz4, Tree, Work::Tree, [Erofsfuse.user(3.5)]).on(Slow),
        row(ErofsLz4, Tree, Work::Walk, [Erofsfuse.both(1.2), Kernel.user(0.95)]),
        row(ErofsLz4, Tree, Work::Walk, [Erofsfuse.user(2.5)]).on(Slow),
        row(ErofsLz4, Tree, Work::Copy, [Erofsfuse.user(1.5)]),
        row(ErofsLz4, Tree, Work::Search, [Erofsfuse.user(1.6)]),
        row(ErofsLz4, Tree, Work::Start, [Erofsfuse.user(1.1)]),
        row(ErofsLz4, Tree, Work::Mount, [Erofsfuse.both(0.5)]),
        row(ErofsLz4, MORE, Work::Mount, [Erofsfuse.both(0.5)]),
        row(ErofsZstd, Large, Work::Stream, [Erofsfuse.both(2.0), Kernel.both(1.0)]),
        row(ErofsZstd, Large, Work::Random, [Erofsfuse.both(1.0), Kernel.no_target()]),
        row(ErofsZstd, Tree, Work::Tree, [Erofsfuse.both(1.0), Kernel.no_target()]),
        row(ErofsLzma, Large, Work::Stream, [Erofsfuse.both(1.0), Kernel.no_target()]),
        row(ErofsLzma, Tree, Work::Tree, [Erofsfuse.both(1.5), Kernel.both(1.5)]),
        row(ErofsLzma, Tree, Work::Extract, [FsckErofs.both(1.3)]),
        row(ErofsInIso, Large, Work::Stream, [Zimg.both(1.0 / 1.1).reading(ErofsLz4)]),
        row(ErofsInIso, Tree, Work::Tree, [Zimg.both(1.0 / 1.1).reading(ErofsLz4)]),

        row(Iso, Large, Work::Stream, [Fuseiso.user(4.0).root(3.0)]).headline(),
        row(Iso, Large, Work::Stream, [Fuseiso.user(2.3)]).on(Slow),
        row(Zisofs, Large, Work::Stream, [Fuseiso.user(4.5).root(4.0)]).headline(),
        row(Zisofs, Large, Work::Random, [Fuseiso.both(1.5)]),
        row(Zisofs, Tree, Work::Tree, [Fuseiso.both(5.0)]).headline(),
        row(Zisofs, Tree, Work::Walk, [Fuseiso.no_target()]),
        row(Zisofs, Tree, Work::Extract, [Bsdtar.both(1.3)]),
        row(RawBin, Large, Work::Stream, [Zimg.both(0.8).reading(Iso)]),
        row(Wdf, Large, Work::Stream, [Wfuse.user(2.2).root(2.0)]),
        row(AaruLzma, Large, Work::Stream, [OneThread.both(1.4)]),

        row(Format::Xz, Half, Work::Stream, [Nbdkit.both(1.8), Contender::Xz.both(0.85)]).with_mount().headline(),
        row(Format::Xz, Half, Work::Random, [Nbdkit.both(4.0)]).with_mount(),
        row(Gzip, Half, Work::Stream, [Pigz.both(1.0)]).with_mount(),

        row(Ext4, Large, Work::Stream, [Fuse2fs.no_target()]).headline(),
        row(Ext4, Tree, Work::Tree, [Fuse2fs.both(5.0), Kernel.both(0.9)]).headline(),
        row(Ext4, Tree, Work::Walk, [Fuse2fs.both(6.0)]),
        row(Ext4InXz, Tree, Work::Tree, [XzThenKernel.both(1.0)]).with_mount().headline(),
        row(Ext4InXz, Tree, Work::Start, [XzThenKernel.both(2.0)]).with_mount(),
        row(Qcow2, Half, Work::Stream, [QemuNbd.both(2.5)]),
        row(Qcow2, Half, Work::Random, [QemuNbd.both(1.5)]),

        row(Chd, Disc, Work::Stream, [Chdman.both(1.5)]).with_mount().headline(),
        row(ChdInFolder, Disc, Work::Stream, [Zimg.both(0.95).reading(Chd)]),
        row(FileInFolder, Large, Work::Stream, [Zimg.both(0.95).reading(Iso)]),
        row(ThousandChds, SmallDisc, Work::List, [Head.both(0.2)]),
    ]
}

#[rustfmt::skip]
pub fn scaling() -> Vec<Scaling> {
    let tenfold = |name, format, [small, large]: [Source; 2], work, units: f64, unit| Scaling {
        name, base: task(format, small, work), other: task(format, large, work), unit, units: [units, units * 10.0],
    };
    let eight_readers = |name, source, work| Scaling {
        name, base: task(ErofsZstd, Large, Work::Stream), other: task(ErofsZstd, source, work), unit: "MiB", units: [512.0; 2],
    };
    vec![
        eight_readers("one reader, or eight in one file", Large, Work::EightPlaces),
        eight_readers("one reader, or eight of eight files", Eighths, Work::EightFiles),
        tenfold("EROFS, walking 100,000 files or 1,000,000", ErofsLz4, [MANY, MORE], Work::Walk, 1e5, "file"),
        tenfold("ISO, walking 100,000 files or 1,000,000", Iso, [MANY, MORE], Work::Walk, 1e5, "file"),
        tenfold("EROFS, looking up in 100,000 names or 1,000,000", ErofsLz4, [WIDE, WIDER], Work::LookUp, 1e4, "name"),
        tenfold("ISO, looking up in 100,000 names or 1,000,000", Iso, [WIDE, WIDER], Work::LookUp, 1e4, "name"),
        tenfold("SquashFS, one tree or ten", SquashZstd, [Tree, Trees], Work::Tree, 1.0, "tree"),
        tenfold("ext4, one tree or ten", Ext4, [Tree, Trees], Work::Tree, 1.0, "tree"),
        tenfold("xz, a stream of 256 MiB or 2,560", Format::Xz, [Half, Halves], Work::Stream, 256.0, "MiB"),
        Scaling {
            other: task(TenThousandChds, SmallDisc, Work::List),
            ..tenfold("folder, listing 1,000 CHDs or 10,000", ThousandChds, [SmallDisc; 2], Work::List, 1e3, "image")
        },
    ]
}
