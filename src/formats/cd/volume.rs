//! The volume that a disc shows: which track it starts in, and the sectors that it can reach.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::sector::{self, USER_DATA};
use super::stored::Sectors;
use super::track::Track;
use crate::bytes::{Bytes, Extents, Map, Run};
use crate::error::{Result, corrupt, invalid_input};
use crate::options::{Options, Session};

const BLOCK: u64 = USER_DATA as u64;

/// Where ISO 9660 and UDF announce themselves, and where UDF has its anchor.
const DESCRIPTORS: u64 = 16;
const ANCHOR: u64 = 256;

/// The sectors that have failed their EDC, in order. Only `zimg verify` looks for them. They cannot
/// be read from then on, which is how it comes to name the files that they lie in.
pub(super) type BadSectors = Arc<OnceLock<Vec<Range<u64>>>>;

/// What a filesystem needs of the disc that it is on.
#[derive(Clone)]
pub(crate) struct Volume {
    /// 2048 bytes of each sector, at the address that the filesystem has for it.
    pub user_data: Bytes,
    /// The same sectors with all their 2352 bytes, if the image has them.
    pub raw_sectors: Option<Bytes>,
    /// The sector of those at which the volume starts.
    pub start: u32,
    /// False where the disc goes on in tracks whose length the image does not tell.
    pub has_known_end: bool,
    /// The index of the track that it starts in.
    pub(super) track: usize,
}

impl Volume {
    /// The one that `options` ask for. There is none on a disc without data tracks.
    pub(super) fn choose(
        tracks: &[Track],
        bad: &BadSectors,
        options: &Options,
    ) -> Result<Option<Self>> {
        let data_tracks = || tracks.iter().enumerate().filter(|(_, track)| track.is_data());
        let of_session = |session| data_tracks().filter(move |(_, track)| track.session == session);
        let with_filesystem =
            |session| of_session(session).find(|(_, track)| has_filesystem(&track.body));
        let sessions = tracks.last().map_or(0, |track| track.session);
        let chosen = match (options.session, u64::from(options.session_sector)) {
            (Session::Last, _) => {
                (1..=sessions).rev().find_map(with_filesystem).or(data_tracks().next())
            }
            (Session::Number(number), _) if number.get() > sessions => {
                return Err(invalid_input!(
                    "there is no session {number}: the disc has {sessions}"
                ));
            }
            (Session::Number(number), _) => {
                let found = with_filesystem(number.get()).or(of_session(number.get()).next());
                Some(found.ok_or_else(|| invalid_input!("session {number} has no data track"))?)
            }
            (Session::AtSector, 0) => data_tracks().next(),
            (Session::AtSector, sector) => {
                let found = data_tracks().find(|(_, track)| sector < track.sectors().end);
                let absent = || invalid_input!("sbsector={sector} lies after the last data track");
                return Self::at(tracks, found.ok_or_else(absent)?.0, sector, bad).map(Some);
            }
        };
        chosen.map(|(index, track)| Self::at(tracks, index, track.start, bad)).transpose()
    }

    fn at(tracks: &[Track], track: usize, start: u64, bad: &BadSectors) -> Result<Self> {
        let own = &tracks[track];
        let reachable =
            || tracks.iter().filter(|other| other.unknowns_before == own.unknowns_before);
        let user_data = join(own, reachable(), BLOCK, bad, |sectors, _| Some(sectors.user_data()))?;
        let raw_sectors = own
            .body
            .shape
            .is_raw()
            .then(|| join(own, reachable(), sector::LEN as u64, bad, Sectors::whole));
        let stated = u32::try_from(start).ok().filter(|_| counts_from_disc(&user_data, start));
        let origin = if stated.is_some() { 0 } else { start };
        let from_origin = |bytes: Bytes, size: u64| {
            bytes.slice(origin * size, bytes.len().saturating_sub(origin * size))
        };
        Ok(Self {
            user_data: from_origin(user_data, BLOCK),
            raw_sectors: raw_sectors.transpose()?.map(|raw| from_origin(raw, sector::LEN as u64)),
            start: stated.unwrap_or(0),
            has_known_end: tracks[track..].iter().all(Track::is_present),
            track,
        })
    }
}

/// Whether ISO 9660, UDF or HFS+ starts at the first of `sectors`.
fn has_filesystem(sectors: &Sectors) -> bool {
    let (user_data, descriptors) = (sectors.user_data(), DESCRIPTORS * BLOCK + 1);
    let magics: [(u64, &[u8]); 4] = [
        (descriptors, b"CD001"),
        (descriptors, b"BEA01"),
        (1024, b"H+\0\x04"),
        (1024, b"HX\0\x05"),
    ];
    magics.iter().any(|(at, magic)| user_data.has_magic(*at, magic).unwrap_or(false))
}

/// Whether the volume at sector `start` was mastered for that place, and not for sector 0. Both the
/// root folder of ISO 9660 and the anchor of UDF state their own address.
fn counts_from_disc(disc: &Bytes, start: u64) -> bool {
    let word = |sector: u64, at| {
        disc.read_struct(sector * BLOCK + at).ok().map(u32::from_le_bytes).map(u64::from)
    };
    let has =
        |sector: u64, at, magic: &[u8]| disc.has_magic(sector * BLOCK + at, magic).unwrap_or(false);
    let is_dot = |root: u64| word(root, 2) == Some(root) && has(root, 32, &[1, 0]);
    let mut descriptors =
        (start + DESCRIPTORS..start + ANCHOR).take_while(|at| has(*at, 1, b"CD001"));
    match descriptors.find(|at| has(*at, 0, &[1])).and_then(|primary| word(primary, 158)) {
        Some(root) => root > start + DESCRIPTORS && is_dot(root),
        None => has(start + ANCHOR, 0, &[2, 0]) && word(start + ANCHOR, 12) == Some(start + ANCHOR),
    }
}

/// `size` bytes of every sector from the disc's start, as `part` gives them for a stretch and the
/// number of its first.
fn join<'a>(
    own: &Track,
    tracks: impl Iterator<Item = &'a Track>,
    size: u64,
    bad: &BadSectors,
    part: impl Fn(&Sectors, u64) -> Option<Bytes>,
) -> Result<Bytes> {
    let cache = own.body.bytes().cache();
    let absent = |count: u64| {
        let error = corrupt!("it lies in sectors of the disc that the image does not have");
        Bytes::unreadable(error, count * size, cache)
    };
    let mut disc = Extents::default();
    for track in tracks {
        for (sectors, end) in [(&track.pregap, track.start), (&track.body, track.sectors().end)] {
            // A first pregap may begin before sector 0.
            let room = end.saturating_sub(disc.len() / size);
            let count = sectors.count().min(room);
            let sectors = sectors.slice(sectors.count() - count..sectors.count());
            disc.push(absent(room - count))?;
            disc.push(part(&sectors, end - count).unwrap_or_else(|| absent(count)))?;
        }
    }
    let (len, disc) = (disc.len(), disc.finish(cache));
    Ok(Bytes::from_map(Screened { disc, size, bad: bad.clone() }, len, cache))
}

/// Keeps the [`BadSectors`] from being read.
struct Screened {
    disc: Bytes,
    size: u64,
    bad: BadSectors,
}

impl Map for Screened {
    fn run_at(&self, offset: u64, _want: u64) -> Result<Run<'_>> {
        let (sector, bad) = (offset / self.size, self.bad.get().map_or(&[][..], Vec::as_slice));
        let end = match bad.get(bad.partition_point(|bad| bad.end <= sector)) {
            Some(bad) if bad.start <= sector => {
                return Err(corrupt!("sector {sector} fails its EDC"));
            }
            Some(bad) => bad.start * self.size,
            None => self.disc.len(),
        };
        Ok(Run::Stored { below: &self.disc, at: offset, len: end - offset })
    }
}
