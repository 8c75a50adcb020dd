//! A cue sheet, which stands for the first data track that it lists.

use serde_json::json;

use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result, corrupt, unsupported};
use crate::formats::layer::{Holds, Input, Layer};
use crate::text::printable;

/// Ninety-nine tracks with all their CD-Text come to a tenth of this.
const SHEET_BYTES: u64 = 512 << 10;

const AUDIO_SECTOR: u64 = 2352;

fn could_be_sheet(len: u64) -> bool {
    len <= SHEET_BYTES
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let Some(text) = read_sheet(&input.bytes)? else { return Ok(None) };
    let track = first_data_track(&text).map_err(|error| error.context("cue sheet"))?;
    let name = printable(&track.file);
    let file = find_named_file(input, &track.file)?.ok_or_else(|| {
        Error::new(ErrorKind::Io, format!("the cue sheet names {name}, which is not beside it"))
    })?;
    // To the file's end, since later sessions follow the first track.
    let len = file.len().checked_sub(track.start).filter(|len| *len > 0);
    let len = len.ok_or_else(|| corrupt!("{name} is truncated: it ends before its data track"))?;
    Ok(Some(Box::new(CueSheet { bytes: file.slice(track.start, len), track })))
}

/// The file that the sheet calls `name`, in its folder or below it. Sheets come from other systems,
/// so failing that its last component is tried, and then any case.
fn find_named_file(input: &Input, name: &[u8]) -> Result<Option<Bytes>> {
    let components: Vec<_> = name.split(|byte| matches!(byte, b'/' | b'\\')).collect();
    let (last, place) = (components[components.len() - 1], input.neighbourhood);
    let spellings = [
        String::from_utf8_lossy(last).to_lowercase(),
        encoding_rs::WINDOWS_1252.decode(last).0.to_lowercase(),
        encoding_rs::SHIFT_JIS.decode(last).0.to_lowercase(),
    ];
    let in_any_case = std::iter::once(b"").flat_map(|folder| place.names(folder)).flatten();
    let in_any_case = in_any_case
        .filter(|name| spellings.contains(&String::from_utf8_lossy(name).to_lowercase()));
    for path in [components.join(&b'/'), last.into()].into_iter().chain(in_any_case) {
        match place.file(&path) {
            Ok(Some(found)) => return Ok(Some(found.bytes)),
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            _ => {}
        }
    }
    Ok(None)
}

struct CueSheet {
    bytes: Bytes,
    track: DataTrack,
}

#[derive(Debug, PartialEq)]
struct DataTrack {
    file: Vec<u8>,
    number: u8,
    /// Where index 1 is in the file.
    start: u64,
}

impl Layer for CueSheet {
    fn format(&self) -> &'static str {
        "cue sheet"
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Medium { raw_files: Vec::new(), medium: Some(self.bytes.clone()) })
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let DataTrack { file, number, start } = &self.track;
        Ok(json!({"file": String::from_utf8_lossy(file), "track": number, "start": start}))
    }
}

/// The text, if it is that of a cue sheet. Without a byte order mark its bytes stay as they are.
fn read_sheet(bytes: &Bytes) -> Result<Option<Vec<u8>>> {
    if !could_be_sheet(bytes.len()) {
        return Ok(None);
    }
    let mut text = bytes.read_vec(0, bytes.len() as usize)?;
    if let Some((encoding, _)) = encoding_rs::Encoding::for_bom(&text) {
        text = encoding.decode(&text).0.into_owned().into_bytes();
    }
    // Some writers end with NULs, or with the end-of-file mark of DOS.
    text.truncate(text.iter().rposition(|byte| !matches!(byte, 0 | 0x1A)).map_or(0, |at| at + 1));
    let has = |wanted: &[u8]| commands(&text).any(|(_, command, _)| command == wanted);
    Ok((!text.contains(&0) && has(b"FILE") && has(b"TRACK")).then_some(text))
}

/// Each line's number, its first word in upper case, and the rest.
fn commands(text: &[u8]) -> impl Iterator<Item = (usize, Vec<u8>, &[u8])> {
    let ending = if text.contains(&b'\n') { b'\n' } else { b'\r' };
    text.split(move |byte| *byte == ending).zip(1..).map(|(line, number)| {
        let (command, rest) = first_word(line);
        (number, command.to_ascii_uppercase(), rest)
    })
}

fn first_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = text.trim_ascii();
    let end = text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len());
    (&text[..end], text[end..].trim_ascii())
}

fn first_data_track(text: &[u8]) -> Result<DataTrack> {
    let (mut file, mut track) = (None, None);
    // The last index of this file: its frame, its byte, and the size of the sectors after it.
    let mut last_index = None;
    for (line, command, rest) in commands(text) {
        let invalid = || corrupt!("line {line} is not a valid {} line", printable(&command));
        match &command[..] {
            b"FILE" => (file, last_index) = (Some(file_name(rest).ok_or_else(invalid)?), None),
            b"TRACK" if matches!(track, Some((_, true, _))) => break,
            b"TRACK" => track = Some(parse_track(rest).ok_or_else(invalid)?),
            b"INDEX" => {
                let (index, frame) = parse_index(rest).ok_or_else(invalid)?;
                let ((number, is_data, size), file) = track.zip(file).ok_or_else(invalid)?;
                let (last_frame, last_start, last_size) = last_index.unwrap_or((0, 0, size));
                let frames = frame.checked_sub(last_frame).ok_or_else(invalid)?;
                let start = last_start + frames * last_size;
                if is_data && index == 1 {
                    return Ok(DataTrack { file: file.into(), number, start });
                }
                last_index = Some((frame, start, size));
            }
            _ => {}
        }
    }
    match track {
        Some((number, true, _)) => Err(corrupt!("track {number} has no INDEX 01")),
        _ => Err(unsupported!("it lists no data track, and zimg does not read audio")),
    }
}

/// From `"NAME" TYPE`, where the quotes may be missing.
fn file_name(rest: &[u8]) -> Option<&[u8]> {
    let name = match rest.strip_prefix(b"\"") {
        Some(quoted) => &quoted[..quoted.iter().rposition(|byte| *byte == b'"')?],
        None => rest[..rest.iter().rposition(u8::is_ascii_whitespace).unwrap_or(rest.len())]
            .trim_ascii(),
    };
    (!name.is_empty()).then_some(name)
}

/// From `NUMBER MODE`: the number, whether it holds data, and the size of its sectors.
fn parse_track(rest: &[u8]) -> Option<(u8, bool, u64)> {
    let mut words = str::from_utf8(rest).ok()?.split_ascii_whitespace();
    let (number, mode) = (words.next()?.parse().ok()?, words.next()?.to_ascii_uppercase());
    match mode.split_once('/') {
        Some((_, size)) => Some((number, true, size.parse::<u16>().ok()?.into())),
        None if mode == "AUDIO" => Some((number, false, AUDIO_SECTOR)),
        None if mode == "CDG" => Some((number, false, AUDIO_SECTOR + 96)),
        None => None,
    }
}

/// From `NUMBER MM:SS:FF`: the number, and the frame.
fn parse_index(rest: &[u8]) -> Option<(u8, u64)> {
    let mut words = str::from_utf8(rest).ok()?.split_ascii_whitespace();
    let number = words.next()?.parse().ok()?;
    let time: Option<Vec<u16>> = words.next()?.split(':').map(|part| part.parse().ok()).collect();
    let [minutes, seconds, frames] = <[u16; 3]>::try_from(time?).ok()?.map(u64::from);
    Some((number, (minutes * 60 + seconds) * 75 + frames))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn track(sheet: impl Into<Vec<u8>>) -> Result<DataTrack> {
        first_data_track(&read_sheet(&Bytes::for_test(sheet)).unwrap().unwrap())
    }

    #[test]
    fn finds_the_data_track_after_audio_in_any_spelling() {
        let sheet = "REM x\nFILE \"a b.bin\" BINARY\n TRACK 01 AUDIO\n INDEX 01 00:00:00\n \
            TRACK 02 MODE1/2048\n INDEX 00 01:00:00\n INDEX 01 01:02:00\n";
        let wide = sheet.encode_utf16().flat_map(u16::to_le_bytes);
        let spellings: [Vec<u8>; 6] = [
            sheet.into(),
            format!("\u{FEFF}{}\x1A", sheet.replace('\n', "\r\n")).into(),
            sheet.replace('\n', "\r").into(),
            sheet.replace('"', "").replace("\n ", "\n\t").into(),
            sheet.to_lowercase().into(),
            [0xFF, 0xFE].into_iter().chain(wide).collect(),
        ];
        let start = 4500 * 2352 + 150 * 2048;
        for spelling in spellings {
            assert_eq!(
                track(spelling).unwrap(),
                DataTrack { file: "a b.bin".into(), number: 2, start }
            );
        }
    }

    #[test]
    fn says_what_is_wrong_with_a_sheet() {
        for (tail, complaint) in [
            ("TRACK 01 AUDIO\nINDEX 01 00:00:00", "no data track"),
            ("TRACK 01 MODE1/2352", "no INDEX 01"),
            ("TRACK 01 MODE1/2352\nINDEX 01 00:00", "line 3"),
            ("TRACK one AUDIO", "line 2"),
        ] {
            let message = track(format!("FILE x BINARY\n{tail}")).unwrap_err().to_string();
            assert!(message.contains(complaint), "{message}");
        }
    }
}
