//! What a map says of one hunk.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hunk {
    /// `codec` is an index into the header's, or none for a hunk that is stored as it is.
    Stored { at: u64, len: u32, codec: Option<u8>, crc: Crc },
    /// These bytes, over and over.
    Pattern([u8; 8]),
    /// The same as the hunk of this number.
    Copy(u64),
    /// The parent's bytes from this unit on.
    Parent { unit: u64 },
    /// Never written: the parent's bytes in this place, or else zeros.
    Absent,
}

/// Of the decoded hunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Crc {
    None,
    Short(u16),
    Long(u32),
}

/// That of version 5.
pub(super) const CRC_16: crc_fast::CrcAlgorithm = crc_fast::CrcAlgorithm::Crc16Ibm3740;
