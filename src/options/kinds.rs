//! The choices that options offer.

use std::num::NonZero;

use encoding_rs::Encoding;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ViewKind {
    Default,
    Raw,
    Contents,
    Parts,
    Tracks,
}

/// Which volume of a disc is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Session {
    /// The last that holds a filesystem.
    Last,
    /// From 1.
    Number(NonZero<u8>),
    /// The one at `session_sector`.
    AtSector,
}

/// The trees that an optical disc can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TreeKind {
    RockRidge,
    Udf,
    Joliet,
    Iso1999,
    Iso9660,
    HfsPlus,
}

impl TreeKind {
    /// In order of preference.
    pub const ALL: [Self; 6] =
        [Self::RockRidge, Self::Udf, Self::Joliet, Self::Iso1999, Self::Iso9660, Self::HfsPlus];

    pub fn name(self) -> &'static str {
        match self {
            Self::RockRidge => "rockridge",
            Self::Udf => "udf",
            Self::Joliet => "joliet",
            Self::Iso1999 => "iso1999",
            Self::Iso9660 => "iso9660",
            Self::HfsPlus => "hfsplus",
        }
    }
}

/// The encoding in which Joliet names are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Charset {
    Utf8,
    /// The characters below this stand for themselves: ASCII and ISO 8859-1.
    Below(u32),
    Other(&'static Encoding),
}
