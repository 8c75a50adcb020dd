//! What the map tells of bytes without decoding them, for commands that read a whole image.

use super::map::{Bytes, Place};
use crate::error::Result;

/// The flags that announce a checksum lie this near to the start of a block.
const BLOCK_HEAD: u64 = 64;

/// A place in the image. All bytes of an encoded block have the same one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location {
    origin: u64,
    at: u64,
}

impl Bytes {
    /// What the host's file takes up, if these bytes lie in one as they are.
    pub fn stored_on_host(&self) -> Option<u64> {
        self.host_file().map(|file| file.stored())
    }

    /// Whether these bytes lie as they are in a host file that has no holes.
    pub fn is_solid(&self) -> bool {
        self.host_file().is_some_and(|file| file.stored() == file.len())
    }

    /// Where the last byte lies. That is the part of a file that shares a block with others.
    pub fn tail_location(&self) -> Option<Location> {
        match self.piece_at(self.len.checked_sub(1)?, 1).ok()?.place {
            Place::Host(_, at) => Some(Location { origin: 0, at }),
            Place::Block(block, _) => {
                Some(Location { origin: block.key().origin, at: block.key().at })
            }
            Place::Zeros | Place::Memory(_) => None,
        }
    }

    /// How many of the `want` bytes from `offset` lie in one place, such as one encoded block.
    pub fn together(&self, offset: u64, want: u64) -> Result<u64> {
        self.piece_at(offset, want).map(|piece| piece.len)
    }

    /// Whether some of these bytes come from the image, and reading them tests them all against
    /// checksums.
    pub fn is_checked(&self) -> Result<bool> {
        let (mut offset, mut any) = (0, false);
        while offset < self.len {
            let piece = self.piece_at(offset, u64::MAX)?;
            offset += piece.len;
            match piece.place {
                Place::Zeros => continue,
                Place::Host(..) | Place::Memory(_) => return Ok(false),
                Place::Block(block, _) => {
                    let stored = block.below.slice(block.at, block.stored_len);
                    let head = stored.read_vec(0, stored.len.min(BLOCK_HEAD) as usize)?;
                    if !block.decoder.is_checked(&head) && !stored.is_checked()? {
                        return Ok(false);
                    }
                }
            }
            any = true;
        }
        Ok(any)
    }
}
