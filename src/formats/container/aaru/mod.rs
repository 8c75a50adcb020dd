//! AaruFormat, the Aaru suite's container for one floppy, disk or optical disc.
//!
//! Sectors are packed into compressed [`block`]s. A deduplication [`table`] says which block holds
//! each sector, and the [`index`] says where the table and everything else is. A [`cd`] keeps only
//! the part of each raw sector that cannot be worked out again.

mod block;
mod cd;
mod crc;
mod header;
mod index;
mod media;
mod payload;
mod sectors;
mod table;
mod tracks;
mod verify;

use std::sync::Arc;

use serde_json::json;

use crate::bytes::Bytes;
use crate::error::{Context, Result};
use crate::formats::audit::{Audit, Covers};
use crate::formats::cd::disc::Disc;
use crate::formats::cd::volume::Volume;
use crate::formats::layer::{Holds, Input, Layer, RawFile, RawName};
use block::DataBlock;
use cd::Cd;
use header::Header;
use index::{DataType, Index};
use media::Class;
use sectors::{Fit, Sectors};
use table::Table;
use tracks::Track;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let file = &input.bytes;
    let Some(header) = Header::read(file)? else { return Ok(None) };
    let index = Index::read(file, header.index_at())?;
    let root = index.user_table(file);
    let is_version_1 = header.major < 2 || root.is_some_and(|root| root.id == index::TABLE_1);
    if !is_version_1 {
        Header::check_features(file)?;
    }
    index.check_supported()?;
    let root = root.ok_or_else(|| index.lacks_table())?;
    let in_table = "the deduplication table";
    let table = Table::open(file, root.at, header.media_type()).context(in_table)?;
    if !input.headers_only {
        table.check_root().context(in_table)?;
    }
    let sectors = Arc::new(Sectors { file: file.clone(), table });
    let mut aaru = Aaru { header, is_version_1, index, sectors, cd: None };
    if aaru.header.media_type().class() == Class::Cd {
        let open = |tracks: Vec<_>| Cd::open(input, &aaru.sectors, &aaru.index, &tracks);
        aaru.cd = Some(aaru.listed_tracks().and_then(open));
    }
    Ok(Some(Box::new(aaru)))
}

struct Aaru {
    header: Header,
    is_version_1: bool,
    index: Index,
    sectors: Arc<Sectors>,
    /// Present if the medium is a CD. One that must be refused can still be described.
    cd: Option<Result<Cd>>,
}

impl Aaru {
    fn file(&self) -> &Bytes {
        &self.sectors.file
    }

    fn disc(&self) -> Option<&Disc> {
        Some(&self.cd.as_ref()?.as_ref().ok()?.disc)
    }

    fn listed_tracks(&self) -> Result<Vec<Track>> {
        tracks::read(self.file(), &self.index, self.sectors.count())
            .map_err(|error| error.context("the list of tracks"))
    }

    /// The size of the largest sector, to which the others are padded.
    fn sector_size(&self) -> Result<u64> {
        if self.sectors.table.has_current_layout()
            && let size @ 1.. = Header::largest_sector(self.file())?
        {
            return Ok(size.into());
        }
        let mut largest = None;
        self.index.for_each(self.file(), |entry| {
            // A damaged block is left for the reads that need it.
            if (entry.id, entry.data_type) == (index::DATA_BLOCK, DataType::USER)
                && let Ok(block) = DataBlock::read_once(self.file(), entry.at)
            {
                largest = largest.max(block.user_sector_size().ok());
            }
        })?;
        let usual = if self.header.media_type().class() == Class::Other { 512 } else { 2048 };
        Ok(largest.unwrap_or(usual))
    }
}

impl Layer for Aaru {
    fn format(&self) -> &'static str {
        "aaruformat"
    }

    fn holds(&self) -> Result<Holds> {
        if let Some(cd) = &self.cd {
            return cd.as_ref().map(|cd| cd.holds(self.file())).map_err(Clone::clone);
        }
        let extension =
            if self.header.media_type().class() == Class::Other { "img" } else { "iso" };
        let medium = self.sectors.joined(self.sectors.count(), Fit::Pad(self.sector_size()?))?;
        let stored = medium.len().min(self.file().len());
        Ok(Holds::raw_file(RawName::Extension(extension), medium, stored))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let (header, table) = (&self.header, &self.sectors.table);
        let census = table.census();
        let mut facts = json!({
            "version": if self.is_version_1 { 1 } else { 2 },
            "application": header.application(self.is_version_1),
            "created": header.created().map(|time| time.to_string()),
            "title": header::title(self.file(), &self.index),
            "media_type": header.media_type().to_string(),
            "sectors": self.sectors.count(),
            "sectors_not_dumped": census.not_dumped,
            "sectors_with_errors": census.with_errors,
            "sectors_unreadable": census.unreadable,
            "table_levels": table.levels(),
        });
        let class = header.media_type().class();
        if class != Class::Cd {
            facts["sector_size"] = self.sector_size()?.into();
        }
        // Only a CD cannot do without its tracks, and `holds` has said so.
        if class != Class::Other
            && let Ok(tracks) = self.listed_tracks()
        {
            facts["tracks"] = tracks.iter().map(Track::facts).collect();
            let unread = cd::unread_sectors(&self.sectors, &self.index, &tracks);
            facts["sectors_not_dumped"] = (census.not_dumped + unread).into();
        }
        if let Some(disc) = self.disc() {
            disc.add_facts(&mut facts);
        }
        Ok(facts)
    }

    fn verify(&self, audit: &mut Audit) {
        verify::verify(self.file(), &self.index, audit);
        if let Some(disc) = self.disc() {
            disc.verify(Covers::Part, audit);
        }
    }

    fn tracks(&self) -> Option<Result<Vec<RawFile>>> {
        let cd = self.cd.as_ref()?.as_ref().map_err(Clone::clone);
        Some(cd.and_then(|cd| cd.disc.track_files()))
    }

    fn cd_volume(&self) -> Option<&Volume> {
        self.disc()?.volume.as_ref()
    }
}
