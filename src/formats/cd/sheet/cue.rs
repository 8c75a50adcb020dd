//! The syntax of a cue sheet.

use super::super::sector;
use super::super::stored::Shape;
use super::super::track::{HIGH_DENSITY_START, Mode};
use super::listed::{Encoding, File, Index, Listed, at_line};
use super::text::{Line, Text};
use crate::error::{Result, corrupt};

/// A sheet that has been garbled counts too, so that its refusal can say where.
pub(super) fn is_sheet(text: &Text) -> bool {
    let has_command = |wanted| text.lines().any(|mut line| line.word() == wanted);
    let mentions = |wanted| text.lines().any(|line| line.contains(wanted));
    has_command("FILE") && has_command("TRACK")
        || ["FILE", "TRACK 0", "INDEX 0"].into_iter().all(mentions)
}

/// That format has `TRACK` and `FILE` lines too, but does not number its tracks.
pub(super) fn is_cdrdao_toc(text: &Text) -> bool {
    let is_track = |mut line: Line| {
        line.word() == "TRACK"
            && ["AUDIO", "MODE"].map(|mode| { line }.word().starts_with(mode)).contains(&true)
    };
    text.lines().any(is_track) && !text.lines().any(|line| line.contains("INDEX 01"))
}

pub(super) fn parse(text: &Text) -> Listed {
    let mut parser = Parser::default();
    let outcome = text.lines().try_for_each(|line| parser.line(line));
    let outcome = outcome.and_then(|()| parser.end_track());
    let mut listed = parser.listed;
    listed.tracks.retain(|track| track.index_1().is_some());
    listed.cut_short_by = outcome.err();
    listed
}

#[derive(Default)]
struct Parser {
    listed: Listed,
    last_index: Option<Index>,
    /// What remarks have said of the next track.
    opens_session: bool,
    start: Option<u64>,
}

impl Parser {
    fn line(&mut self, mut line: Line) -> Result<()> {
        let (number, command) = (line.number, line.word());
        let invalid = |form| {
            corrupt!("line {number} is not a valid {command} line: expected {command} {form}")
        };
        let early = |what| at_line(number, format_args!("{command} comes before any {what}"));
        match &command[..] {
            "FILE" => {
                let name = line.name().ok_or_else(|| invalid("\"NAME\" TYPE"))?.into();
                let encoding = match &line.word()[..] {
                    "BINARY" | "" => Encoding::LittleEndian,
                    "MOTOROLA" => Encoding::BigEndian,
                    _ => Encoding::Other,
                };
                self.listed.add_file(File { line: number, name, encoding, skip: 0 })?;
            }
            "TRACK" => {
                self.end_track()?;
                let fields = line.word().parse().ok().zip(track_type(&line.word()));
                let (track, (mode, shape)) = fields.ok_or_else(|| invalid("NUMBER TYPE"))?;
                let track = self.listed.add_track(number, track, mode, shape)?;
                track.opens_session = std::mem::take(&mut self.opens_session);
                track.start = self.start.take();
            }
            "INDEX" => {
                let fields = line.word().parse().ok().zip(self.time(&mut line));
                let (index, sector) = fields.ok_or_else(|| invalid("NUMBER MM:SS:FF"))?;
                let file = self.listed.files.len().checked_sub(1).ok_or_else(|| early("FILE"))?;
                let track = self.listed.tracks.last_mut().ok_or_else(|| early("TRACK"))?;
                let index = Index { line: number, number: index, file, sector };
                check_order(track.indexes.last(), self.last_index.replace(index), index)?;
                track.indexes.push(index);
            }
            "PREGAP" | "POSTGAP" => {
                let follows_data = self
                    .listed
                    .tracks
                    .iter()
                    .any(|track| track.mode != Mode::Audio && track.index_1().is_some());
                match (self.time(&mut line), self.listed.tracks.last_mut()) {
                    (Some(len), Some(track)) if command == "PREGAP" => track.pregap = len,
                    (Some(len), Some(track)) => track.postgap = len,
                    (Some(_), None) => {}
                    (None, _) if follows_data => return Err(invalid("MM:SS:FF")),
                    (None, _) => {
                        self.listed.note(number, format_args!("{command} needs a time, MM:SS:FF"))
                    }
                }
            }
            "REM" => self.remark(line),
            _ => {}
        }
        Ok(())
    }

    fn remark(&mut self, mut line: Line) {
        match &line.word()[..] {
            "SESSION" => self.opens_session |= line.word().parse::<u8>().is_ok(),
            "HIGH-DENSITY" => (self.opens_session, self.start) = (true, Some(HIGH_DENSITY_START)),
            "LEAD-OUT" => {
                if let Some(track) = self.listed.tracks.last_mut() {
                    track.lead_out = time(&line.word()).map(sector::frames);
                }
            }
            _ => {}
        }
    }

    fn end_track(&self) -> Result<()> {
        match self.listed.tracks.last() {
            Some(track) if track.index_1().is_none() => {
                Err(at_line(track.line, format_args!("track {} has no INDEX 01", track.number)))
            }
            _ => Ok(()),
        }
    }

    /// Takes a time, and gives it in sectors.
    fn time(&mut self, line: &mut Line) -> Option<u64> {
        let time @ [_, seconds, frames] = time(&line.word())?;
        if seconds >= 60 || frames >= 75 {
            self.listed.note(line.number, "a minute has 60 seconds, and a second 75 frames");
        }
        Some(sector::frames(time))
    }
}

fn check_order(in_track: Option<&Index>, in_sheet: Option<Index>, index: Index) -> Result<()> {
    let Index { line, number, .. } = index;
    match (in_track, in_sheet) {
        (Some(last), _) if last.number >= number && last.number > 0 => Err(at_line(
            line,
            format_args!("INDEX {number:02} comes after INDEX {:02}", last.number),
        )),
        (_, Some(last)) if last.file == index.file && last.sector > index.sector => {
            Err(at_line(line, format_args!("the index lies before that of line {}", last.line)))
        }
        _ => Ok(()),
    }
}

fn time(word: &str) -> Option<[u64; 3]> {
    let parts: Option<Vec<u16>> = word.split(':').map(|part| part.parse().ok()).collect();
    Some(<[u16; 3]>::try_from(parts?).ok()?.map(u64::from))
}

fn track_type(word: &str) -> Option<(Mode, Shape)> {
    let Some((mode, stride)) = word.split_once('/') else {
        return match word {
            "AUDIO" => Some((Mode::Audio, Shape::WHOLE)),
            "CDG" => Some((Mode::Audio, Shape::WITH_SUBCODE)),
            _ => None,
        };
    };
    let shape = Shape::of_stride(stride.parse().ok()?)?;
    match mode {
        "AUDIO" => (shape.size == sector::LEN).then_some((Mode::Audio, shape)),
        "MODE1" => Some((Mode::Mode1, shape)),
        _ => Some((Mode::Mode2, shape)),
    }
}
