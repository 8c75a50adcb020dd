//! Text files that list the tracks of a disc, and the files that hold them: cue sheets and `.gdi`.
//!
//! A flaw after the first data track leaves that track readable, and so only draws a warning. But the
//! list of tracks is then in doubt, and `view=tracks` is refused.

mod cue;
mod files;
mod gdi;
mod layout;
mod listed;
mod text;
pub(crate) mod write;

use std::path::Path;

use serde_json::json;

use super::disc::Disc;
use super::dump::StoredSectors;
use super::track;
use super::volume::Volume;
use crate::error::{Error, ErrorKind, Result, unsupported};
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer, RawFile};
use crate::options::ViewKind;
use layout::{Layout, Origin};
use text::Text;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    // A sheet serves no files, so a folder shows it as it is.
    if input.headers_only {
        return Ok(None);
    }
    let extension = Path::new(input.neighbourhood.image_name()).extension().unwrap_or_default();
    let [is_named_cue, is_named_gdi] =
        ["cue", "gdi"].map(|own| extension.eq_ignore_ascii_case(own));
    let Some(text) = Text::read(&input.bytes, is_named_cue || is_named_gdi)? else {
        return Ok(None);
    };
    let (format, listed) = if cue::is_cdrdao_toc(&text) {
        let message = "this is a TOC file of cdrdao, which zimg does not support; \
            mount its .bin, or convert it with toc2cue";
        return Err(Error::new(ErrorKind::Unrecognised, message));
    } else if cue::is_sheet(&text) {
        ("cue sheet", cue::parse(&text))
    } else if gdi::is_sheet(&text, is_named_gdi) {
        ("gdi", gdi::parse(&text))
    } else {
        return Ok(None);
    };
    let in_sheet = |error: Error| error.context(format);
    let Layout { mut tracks, origins, flaw } =
        Layout::new(listed, input.neighbourhood, input.bytes.cache()).map_err(in_sheet)?;
    track::place_by_addresses(&mut tracks);
    let disc = Disc::open(tracks, input)?;
    let shown = disc.volume.as_ref().map(|volume| (volume.track, origins[volume.track].clone()));
    let stored_sectors = shown.as_ref().and_then(|(track, origin)| {
        let shape = disc.tracks[*track].body.shape;
        shape.is_raw().then(|| StoredSectors { shape, count: origin.bytes_left / shape.stride })
    });
    let (flaw, shows_tracks) = (flaw.map(in_sheet), input.options.view == ViewKind::Tracks);
    Ok(Some(Box::new(Sheet { format, disc, shown, stored_sectors, flaw, shows_tracks })))
}

struct Sheet {
    format: &'static str,
    disc: Disc,
    /// The index of the track whose volume is shown, and where it is.
    shown: Option<(usize, Origin)>,
    stored_sectors: Option<StoredSectors>,
    flaw: Option<Error>,
    shows_tracks: bool,
}

impl Layer for Sheet {
    fn format(&self) -> &'static str {
        self.format
    }

    fn holds(&self) -> Result<Holds> {
        match (self.disc.medium(), &self.flaw) {
            (medium, _) if self.shows_tracks => Ok(Holds::Medium { raw_files: Vec::new(), medium }),
            (None, Some(flaw)) => Err(flaw.clone()),
            (None, None) => Err(unsupported!(
                "{}: it lists no data track; -o view=tracks shows its audio tracks",
                self.format
            )),
            (medium, flaw) => {
                flaw.iter().for_each(|flaw| tracing::warn!("{flaw}"));
                Ok(Holds::Medium { raw_files: Vec::new(), medium })
            }
        }
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let mut facts = match &self.shown {
            Some((track, Origin { file, start, .. })) => {
                let number = self.disc.tracks[*track].number;
                json!({"file": String::from_utf8_lossy(file), "track": number, "start": start})
            }
            None => json!({}),
        };
        if let Some(flaw) = &self.flaw {
            facts["flaw"] = flaw.to_string().into();
        }
        self.disc.add_facts(&mut facts);
        Ok(facts)
    }

    fn verify(&self, audit: &mut Audit) {
        if let Some(flaw) = &self.flaw {
            audit.record("the list of tracks", Covers::Part, Err(flaw.clone()));
        }
        for track in self.disc.tracks.iter().filter(|track| !track.is_data()) {
            if let Err(error) = track.body.bytes().read_at(0, &mut [0]) {
                audit.unchecked.push(format!("track {}: {error}", track.number));
            }
        }
        self.disc.verify(Covers::AllData, audit);
    }

    fn tracks(&self) -> Option<Result<Vec<RawFile>>> {
        Some(self.flaw.clone().map_or_else(|| self.disc.track_files(), Err))
    }

    fn cd_volume(&self) -> Option<&Volume> {
        self.disc.volume.as_ref()
    }

    fn implied_layer(&self) -> Option<&dyn Layer> {
        self.stored_sectors.as_ref().map(|layer| layer as _)
    }
}
