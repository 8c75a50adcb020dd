//! CHD, MAME's container for a CD, a GD-ROM, a DVD or a hard disk.
//!
//! The medium is cut into [`hunks`] of one size, each in one of four [`codecs`], or the same as an
//! earlier one, or in a [`parent`]. A [`map`] says which. The [`metadata`] says what the medium is.

mod cd;
mod codecs;
mod header;
mod huffman;
mod hunk;
mod hunks;
mod map;
mod metadata;
mod packed_map;
mod parent;
mod verify;

use serde_json::json;

use crate::bytes::Bytes;
use crate::error::{Context, Result};
use crate::formats::audit::{Audit, Covers};
use crate::formats::cd::disc::Disc;
use crate::formats::cd::track::place_by_addresses;
use crate::formats::cd::volume::Volume;
use crate::formats::layer::{Holds, Input, Layer, RawFile, RawName};
use crate::formats::neighbourhood::Neighbourhood;
use cd::Cd;
use header::{Header, hex};
use hunks::Hunks;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let file = &input.bytes;
    let Some(header) = Header::read(file)? else { return Ok(None) };
    let parent = parent::open(&header, input.neighbourhood)?;
    let medium = Hunks::open(file, &header, parent)?.slice(0, header.size);
    let metadata = metadata::read(file, header.metadata_at).context("the CHD's metadata")?;
    let cd = Cd::read(&metadata, &medium, header.version).context("the CHD's metadata")?;
    let open_disc = |cd: Cd| {
        let mut tracks = cd.tracks.clone();
        if !input.headers_only {
            place_by_addresses(&mut tracks);
        }
        Disc::open(tracks, input).map(|disc| (cd, disc))
    };
    if !input.headers_only && header.size > 0 {
        // With a damaged map, nothing could be read.
        medium.together(0, 1)?;
    }
    let (stored, neighbourhood) =
        (file.known_len().unwrap_or(u64::MAX), input.neighbourhood.inside());
    let cd = cd.map(open_disc).transpose()?;
    Ok(Some(Box::new(Chd { header, metadata, medium, cd, stored, neighbourhood })))
}

struct Chd {
    header: Header,
    metadata: Vec<metadata::Entry>,
    /// Of a CD, its frames.
    medium: Bytes,
    cd: Option<(Cd, Disc)>,
    /// The length of the file.
    stored: u64,
    /// Only for the names that a sheet must give its files.
    neighbourhood: Neighbourhood,
}

impl Chd {
    fn disc(&self) -> Option<&Disc> {
        self.cd.as_ref().map(|(_, disc)| disc)
    }

    fn has_tag(&self, tag: &[u8; 4]) -> bool {
        self.metadata.iter().any(|entry| entry.tag == *tag)
    }
}

impl Layer for Chd {
    fn format(&self) -> &'static str {
        "chd"
    }

    fn holds(&self) -> Result<Holds> {
        if let Some((cd, disc)) = &self.cd {
            let raw_files = cd.raw_files(&self.neighbourhood, self.stored)?;
            return Ok(Holds::Medium { raw_files, medium: disc.medium() });
        }
        let name = RawName::Extension(if self.has_tag(b"DVD ") { "iso" } else { "img" });
        Ok(Holds::raw_file(name, self.medium.clone(), self.stored.min(self.header.size)))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let header = &self.header;
        let medium = match &self.cd {
            Some((cd, _)) if cd.is_gd_rom => "GD-ROM",
            Some(_) => "CD",
            None if self.has_tag(b"DVD ") => "DVD",
            None if self.has_tag(b"GDDD") => "hard disk",
            None => "raw",
        };
        let mut facts = json!({
            "version": header.version,
            "medium": medium,
            "codecs": Vec::from_iter(header.codecs.iter().flatten().map(|codec| codec.tag)),
            "hunk_size": header.hunk_size,
            "hunks": header.hunk_count(),
            "sha1": header.sha1.as_ref().map(hex),
            "data_sha1": header.data_sha1.as_ref().map(hex),
            "parent_sha1": header.parent_sha1.as_ref().map(hex),
        });
        if let Some(disc) = self.disc() {
            disc.add_facts(&mut facts);
        }
        Ok(facts)
    }

    fn verify(&self, audit: &mut Audit) {
        verify::verify(&self.header, &self.medium, &self.metadata, audit);
        if let Some(disc) = self.disc() {
            disc.verify(Covers::Part, audit);
        }
    }

    fn tracks(&self) -> Option<Result<Vec<RawFile>>> {
        self.disc().map(Disc::track_files)
    }

    fn cd_volume(&self) -> Option<&Volume> {
        self.disc()?.volume.as_ref()
    }
}
