//! The six codecs. Their stored options matter only to a writer.

use crate::bytes::{Decoder, codec};
use crate::error::{Result, unsupported};

pub(super) struct Compression {
    /// As mksquashfs calls it.
    pub name: &'static str,
    /// Returns how much of `out` it filled.
    pub decompress: fn(stored: &[u8], out: &mut [u8]) -> Result<usize>,
    /// The codec that can tell whether a block has a checksum, if one can have any.
    checked_as: Option<&'static codec::Codec>,
    pub is_written_with_checksum: bool,
}

/// In the order of their ids, from 1.
static CODECS: [Compression; 6] = [
    Compression::new("gzip", codec::zlib_up_to, Some(&codec::ZLIB), true),
    Compression::new("lzma", codec::lzma_file_up_to, None, false),
    Compression::new("lzo", codec::lzo_up_to, None, false),
    Compression::new("xz", codec::xz_up_to, Some(&codec::XZ), true),
    Compression::new("lz4", codec::lz4_up_to, None, false),
    Compression::new("zstd", codec::zstd_up_to, Some(&codec::ZSTD), false),
];

impl Compression {
    const fn new(
        name: &'static str,
        decompress: fn(&[u8], &mut [u8]) -> Result<usize>,
        checked_as: Option<&'static codec::Codec>,
        is_written_with_checksum: bool,
    ) -> Self {
        Self { name, decompress, checked_as, is_written_with_checksum }
    }

    pub fn with_id(id: u16) -> Result<&'static Self> {
        let known = CODECS.get(usize::from(id).wrapping_sub(1));
        known.ok_or_else(|| unsupported!("unsupported compression: SquashFS codec {id}"))
    }
}

/// Decodes the blocks of files, or fragment blocks, whose length is stated nowhere.
pub(super) struct BlockDecoder {
    pub compression: &'static Compression,
    pub may_be_short: bool,
}

impl Decoder for BlockDecoder {
    fn name(&self) -> &'static str {
        self.compression.name
    }

    fn decode(&self, _at: u64, stored: &[u8], out: &mut [u8]) -> Result<()> {
        codec::expect_len((self.compression.decompress)(stored, out)?, out)
    }

    fn decode_up_to(&self, at: u64, stored: &[u8], out: &mut [u8]) -> Result<usize> {
        match self.may_be_short {
            true => (self.compression.decompress)(stored, out),
            false => self.decode(at, stored, out).map(|()| out.len()),
        }
    }

    fn is_cheap(&self) -> bool {
        self.compression.name == "lz4"
    }

    fn is_checked(&self, head: &[u8]) -> bool {
        self.compression.checked_as.is_some_and(|codec| codec.is_checked(head))
    }
}
