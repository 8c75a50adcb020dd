//! The lines of text with which libisofs marks the sum of a session so far: after its descriptors,
//! after its folders, and after its data.

use md5::{Digest as _, Md5};

use super::super::record::SECTOR;
use super::sum::{Sum, compare, parse_digest};
use crate::bytes::Bytes;
use crate::error::{Context, Result, corrupt};
use crate::limits::Limit;

const SESSIONS: Limit = Limit::new("sessions with MD5 tags", 10_000);

/// A file that can grow begins with a copy of its newest session's descriptors. The sessions follow
/// at multiples of this sector.
const SESSION_ALIGNMENT: u64 = 32;

struct Kind {
    id: &'static str,
    covers: &'static str,
}

const COPY: Kind = Kind { id: "libisofs_rlsb32_checksum_tag_v1 ", covers: "copied descriptors" };
const DESCRIPTORS: Kind = Kind { id: "libisofs_sb_checksum_tag_v1 ", covers: "descriptors" };
const FOLDERS: Kind = Kind { id: "libisofs_tree_checksum_tag_v1 ", covers: "folders" };
const SESSION: Kind = Kind { id: "libisofs_checksum_tag_v1 ", covers: "session" };

struct Tag {
    sum: Sum,
    /// The sector of the next tag, or from the copy, that of the newest session.
    leads_to: Option<u64>,
}

/// Adds the sums of the session at sector `session`, or in a file that can grow, of all sessions.
pub(super) fn find(bytes: &Bytes, session: u32, sums: &mut Vec<Sum>) -> Result<()> {
    let Some(copy) = first_tag(bytes, session.into(), &COPY)? else {
        return follow_session(bytes, session.into(), sums);
    };
    let newest = copy.leads_to.ok_or_else(garbled)?;
    sums.push(copy.sum);
    let (mut start, mut count) = (SESSION_ALIGNMENT, 0);
    while start < newest && bytes.has_magic((start + 16) * SECTOR, b"\x01CD001")? {
        count = SESSIONS.check(count + 1)?;
        follow_session(bytes, start, sums)?;
        let sectors = u32::from_le_bytes(bytes.read_struct((start + 16) * SECTOR + 80)?);
        start = (start + u64::from(sectors.max(1))).next_multiple_of(SESSION_ALIGNMENT);
    }
    let before = sums.len();
    follow_session(bytes, newest, sums)?;
    if sums.len() == before {
        Err(corrupt!("the newest session has lost its tags"))
    } else {
        Ok(())
    }
}

fn follow_session(bytes: &Bytes, start: u64, sums: &mut Vec<Sum>) -> Result<()> {
    let Some(first) = first_tag(bytes, start, &DESCRIPTORS)? else { return Ok(()) };
    let mut next = first.leads_to;
    sums.push(first.sum);
    for kind in [FOLDERS, SESSION] {
        let sector = next.ok_or_else(garbled)?;
        let missing = || corrupt!("the tag at sector {sector} is missing");
        let tag = read_tag(bytes, sector, &kind)?.ok_or_else(missing)?;
        next = tag.leads_to;
        sums.push(tag.sum);
    }
    Ok(())
}

/// The tag that follows the descriptors of the session at `start`.
fn first_tag(bytes: &Bytes, start: u64, kind: &Kind) -> Result<Option<Tag>> {
    let is_there =
        |sector: &u64| bytes.has_magic(sector * SECTOR, kind.id.as_bytes()).unwrap_or(false);
    let mut candidates = (start + 16..=start + 32).filter(is_there);
    candidates.find_map(|sector| read_tag(bytes, sector, kind).transpose()).transpose()
}

fn read_tag(bytes: &Bytes, sector: u64, kind: &Kind) -> Result<Option<Tag>> {
    let data = bytes.read_vec(sector * SECTOR, SECTOR as usize)?;
    let line =
        String::from_utf8_lossy(data.split(|byte| *byte == b'\n').next().unwrap_or_default());
    if !line.starts_with(kind.id) {
        return Ok(None);
    }
    let (signed, own_digest) = line.split_once(" self=").ok_or_else(garbled)?;
    compare(parse_digest(own_digest).ok_or_else(garbled)?, Md5::new_with_prefix(signed))
        .context(format_args!("the tag at sector {sector}"))?;
    let field = |key: &str| signed.split(' ').find_map(|field| field.strip_prefix(key));
    let number = |key: &str| field(key)?.parse::<u32>().ok().map(u64::from);
    // A tag that is not in its place belongs to an image that is a file of this one.
    if number("pos=") != Some(sector) {
        return Ok(None);
    }
    let (start, len) = number("range_start=").zip(number("range_size=")).ok_or_else(garbled)?;
    let sum = Sum {
        subject: format!("libisofs MD5 of the {} at sector {start}", kind.covers),
        range: start * SECTOR..(start + len) * SECTOR,
        stated: field("md5=").and_then(parse_digest).ok_or_else(garbled)?,
    };
    Ok(Some(Tag { sum, leads_to: number("next=").or(number("session_start=")) }))
}

fn garbled() -> crate::Error {
    corrupt!("a tag is garbled")
}
