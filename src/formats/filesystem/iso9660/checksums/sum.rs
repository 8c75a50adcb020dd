//! One MD5 sum, wherever it is stated.

use std::ops::Range;

use md5::{Digest as _, Md5};

use crate::error::{Result, corrupt};
use crate::formats::audit::checksum_holds;

pub(super) type Digest = [u8; 16];

/// The MD5 that an image states for a range of its bytes.
pub(super) struct Sum {
    pub subject: String,
    pub range: Range<u64>,
    pub stated: Digest,
}

pub(super) fn compare(stated: Digest, hasher: Md5) -> Result<()> {
    if !checksum_holds(stated, hasher.finalize().into()) {
        return Err(corrupt!("the MD5 checksum does not match"));
    }
    Ok(())
}

pub(super) fn parse_digest(hex: &str) -> Option<Digest> {
    u128::from_str_radix(hex, 16).ok().filter(|_| hex.len() == 32).map(u128::to_be_bytes)
}
