//! ACLs, which are stored in a shorter form than getxattr(2) gives.

use crate::bytes::Fields;
use crate::error::{Result, corrupt};

const STORED_VERSION: u32 = 1;
const SHOWN_VERSION: u32 = 2;

/// The tags of a named user and a named group. Only they are stored with an id.
const NAMED: [u16; 2] = [0x2, 0x8];
const NO_ID: [u8; 4] = [0xFF; 4];

pub(super) fn widen(stored: &[u8]) -> Result<Vec<u8>> {
    if stored.le32(0)? != STORED_VERSION {
        return Err(corrupt!("an ACL has an unknown version"));
    }
    let (mut shown, mut at) = (SHOWN_VERSION.to_le_bytes().to_vec(), 4);
    while at < stored.len() {
        let len = if NAMED.contains(&stored.le16(at)?) { 8 } else { 4 };
        shown.extend(stored.bytes_at(at, len)?.iter().chain(&NO_ID).take(8));
        at += len;
    }
    Ok(shown)
}
