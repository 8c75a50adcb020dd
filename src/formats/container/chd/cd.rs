//! A CD or GD-ROM: its tracks, as the metadata lists them, and the files that `chdman extractcd` writes.

use std::os::unix::ffi::OsStrExt;

use super::codecs::FRAME;
use super::metadata::Entry;
use crate::bytes::{Bytes, Extents};
use crate::error::{Result, corrupt, unsupported};
use crate::formats::cd::disc::track_file;
use crate::formats::cd::sheet::write::{self, CueSheet, quotable};
use crate::formats::cd::stored::{Sectors, Shape};
use crate::formats::cd::track::{HIGH_DENSITY_START, Mode, Track, USUAL_PREGAP};
use crate::formats::layer::{RawFile, RawName};
use crate::formats::neighbourhood::Neighbourhood;
use crate::limits::Limit;
use crate::text::padded;

const TRACKS: Limit = Limit::new("tracks in a CHD", 99);

/// Each track is padded to a multiple of so many frames.
const ALIGNMENT: u64 = 4;

/// No writer's entry is half as long.
const ENTRY_LEN: u64 = 512;

/// What a track has on the disc that is not stored.
#[derive(Clone, Copy)]
struct Gaps {
    before: u64,
    after: u64,
}

pub(super) struct Cd {
    pub tracks: Vec<Track>,
    /// For each track, all its stored sectors, and its gaps.
    stored: Vec<(Sectors, Gaps)>,
    pub is_gd_rom: bool,
}

impl Cd {
    /// The disc in `frames`, if the metadata lists tracks.
    pub fn read(metadata: &[Entry], frames: &Bytes, version: u32) -> Result<Option<Self>> {
        let of_tags = |tags: [&'static [u8; 4]; 2]| {
            metadata.iter().filter(move |entry| tags.contains(&&entry.tag))
        };
        let is_gd_rom = of_tags([b"CHGD", b"CHGT"]).next().is_some();
        let entries = of_tags(if is_gd_rom { [b"CHGD", b"CHGT"] } else { [b"CHT2", b"CHTR"] });
        let mut cd = Self { tracks: Vec::new(), stored: Vec::new(), is_gd_rom };
        // Before version 5, the sound of a GD-ROM was stored as it came.
        let mut reader =
            Reader { frames, swaps_sound: !is_gd_rom || version >= 5, frame: 0, sector: 0 };
        for (entry, number) in entries.zip(1..) {
            let number = TRACKS.check(number)? as u8;
            let text = padded(&entry.value.read_vec(0, entry.value.len().min(ENTRY_LEN) as usize)?);
            let track = reader.next(&text, number, is_gd_rom);
            let (track, sectors, gaps) =
                track.map_err(|error| error.context(format_args!("track {number}")))?;
            cd.tracks.push(track);
            cd.stored.push((sectors, gaps));
        }
        if cd.tracks.is_empty() && metadata.iter().any(|entry| entry.tag == *b"CHCD") {
            return Err(unsupported!(
                "its tracks are listed in the oldest form; chdman copy updates it"
            ));
        }
        Ok((!cd.tracks.is_empty()).then_some(cd))
    }

    /// `stored` bounds what each file is said to take up.
    pub fn raw_files(&self, neighbourhood: &Neighbourhood, stored: u64) -> Result<Vec<RawFile>> {
        let file = |name, bytes: Bytes| RawFile::new(name, bytes.clone(), bytes.len().min(stored));
        let cache = self.tracks[0].body.bytes().cache();
        let sheet =
            |extension, text| file(RawName::Extension(extension), Bytes::from_memory(text, cache));
        if self.is_gd_rom {
            let names =
                Vec::from_iter(self.tracks.iter().map(|track| gd_track_name(neighbourhood, track)));
            let tracks = names.iter().zip(&self.stored);
            let tracks = tracks
                .map(|(name, (sectors, _))| file(RawName::Exact(name.clone()), sectors.packed()));
            return Ok([sheet("gdi", write::gdi(&self.tracks, &names))]
                .into_iter()
                .chain(tracks)
                .collect());
        }
        let mut files = Vec::new();
        // A lone track of user data is an ISO, and often one that is too long for a sheet.
        if !matches!(&self.tracks[..], [only] if only.mode == Mode::Mode1 && !only.body.shape.is_raw())
        {
            let (mut bin, name) = (Extents::default(), quotable(&neighbourhood.raw_name("bin")));
            self.stored.iter().try_for_each(|(sectors, _)| bin.push(sectors.packed()))?;
            let text = self.cue_sheet().finish(&name);
            files = vec![file(RawName::Exact(name), bin.finish(cache)), sheet("cue", text)];
        }
        if self.tracks[0].is_data() {
            let iso = file(RawName::Extension("iso"), track_file(&self.tracks[0])?.bytes);
            files.push(RawFile { is_alternative: !files.is_empty(), ..iso });
        }
        Ok(files)
    }

    fn cue_sheet(&self) -> CueSheet {
        let (mut sheet, mut first) = (CueSheet::default(), 0);
        for (track, (sectors, gaps)) in self.tracks.iter().zip(&self.stored) {
            sheet.track(track.number, track.mode, sectors.shape.size);
            if gaps.before > 0 {
                sheet.timed_line("PREGAP", gaps.before);
            }
            if track.pregap.count() > 0 {
                sheet.index(0, first);
            }
            sheet.index(1, first + track.pregap.count());
            if gaps.after > 0 {
                sheet.timed_line("POSTGAP", gaps.after);
            }
            first += sectors.count();
        }
        sheet
    }
}

/// `STEM01.bin`, `STEM02.raw` and so on.
fn gd_track_name(neighbourhood: &Neighbourhood, track: &Track) -> std::ffi::OsString {
    let ending = format!("{:02}.{}", track.number, if track.is_data() { "bin" } else { "raw" });
    // This cuts the stem to fit, and puts a dot after it.
    let name = neighbourhood.raw_name(&ending);
    let stem = &name.as_bytes()[..name.len() - ending.len() - 1];
    quotable(std::ffi::OsStr::from_bytes(&[stem, ending.as_bytes()].concat()))
}

/// Goes through the tracks, and keeps count of where the next one is in the file and on the disc.
struct Reader<'a> {
    frames: &'a Bytes,
    swaps_sound: bool,
    frame: u64,
    sector: u64,
}

impl Reader<'_> {
    /// From an entry such as `TRACK:2 TYPE:AUDIO SUBTYPE:NONE FRAMES:29 PREGAP:5 PGTYPE:VAUDIO`.
    fn next(&mut self, entry: &str, number: u8, is_gd_rom: bool) -> Result<(Track, Sectors, Gaps)> {
        let field = |key: &str| {
            entry.split(' ').find_map(|field| field.strip_prefix(key)?.strip_prefix(':'))
        };
        let count = |key: &str| {
            let count = field(key).map_or(Ok(0), str::parse::<u32>);
            count.map(u64::from).map_err(|_| corrupt!("its {key} is no number"))
        };
        if count("TRACK")? != u64::from(number) {
            return Err(corrupt!("its entry is out of order"));
        }
        let (mode, shape) = track_type(field("TYPE").unwrap_or_default())?;
        let (frames, pregap) = (count("FRAMES")?, count("PREGAP")?);
        let is_stored = field("PGTYPE").is_some_and(|kind| kind.starts_with('V'));
        let stored_pregap = if is_stored { pregap } else { 0 };
        let gaps = Gaps { before: pregap - stored_pregap, after: count("POSTGAP")? };
        let filled = frames.checked_sub(count("PAD")?).filter(|filled| *filled >= stored_pregap);
        let filled = filled.ok_or_else(|| corrupt!("it is shorter than its gaps"))?;
        let stride = FRAME as u64;
        if !self.frames.holds(self.frame * stride, filled * stride) {
            return Err(corrupt!("it passes the end of the medium"));
        }
        let shape = Shape { stride, is_swapped: mode == Mode::Audio && self.swaps_sound, ..shape };
        let sectors = Sectors::new(self.frames.slice(self.frame * stride, filled * stride), shape);

        // A GD-ROM has filler in place of its gaps, and the usual first pregap lies before sector 0.
        self.sector += match number {
            _ if is_gd_rom => 0,
            1 => gaps.before.saturating_sub(USUAL_PREGAP),
            _ => gaps.before,
        };
        let mut track =
            Track::new(number, mode, self.sector + stored_pregap, &sectors, stored_pregap);
        track.session += u8::from(is_gd_rom && track.start >= HIGH_DENSITY_START);
        self.sector += frames + if is_gd_rom { 0 } else { gaps.after };
        self.frame += frames.next_multiple_of(ALIGNMENT);
        Ok((track, sectors, gaps))
    }
}

fn track_type(name: &str) -> Result<(Mode, Shape)> {
    Ok(match name {
        "AUDIO" => (Mode::Audio, Shape::WHOLE),
        "MODE1" | "MODE1/2048" => (Mode::Mode1, Shape::USER_DATA),
        "MODE1_RAW" | "MODE1/2352" => (Mode::Mode1, Shape::WHOLE),
        "MODE2" | "MODE2_FORM_MIX" | "MODE2/2336" => (Mode::Mode2, Shape::MODE_2_BODY),
        "MODE2_FORM1" | "MODE2/2048" => (Mode::Mode2, Shape::USER_DATA),
        "MODE2_FORM2" | "MODE2/2324" => (Mode::Mode2, Shape::FORM_2_DATA),
        "MODE2_RAW" | "MODE2/2352" | "CDI/2352" => (Mode::Mode2, Shape::WHOLE),
        _ => return Err(unsupported!("its type {} is not supported", name.escape_debug())),
    })
}
