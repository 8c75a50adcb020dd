//! WAV files of CD sound: 16-bit stereo PCM, at 44,100 Hz.

use crate::bytes::{Bytes, Extents, Fields};
use crate::error::{Result, unsupported};

/// The body of the `fmt ` chunk: PCM, channels, samples and bytes a second, bytes and bits a sample.
const FORMAT: &[u8; 16] = b"\x01\0\x02\0\x44\xAC\0\0\x10\xB1\x02\0\x04\0\x10\0";
const EXTENSIBLE: u16 = 0xFFFE;

/// The samples are looked for in so many chunks.
const CHUNKS: usize = 64;

/// A RIFF file of this form, with one chunk of 16 bytes for its format and one for `data`.
pub(crate) fn riff(form: &[u8; 4], format: &[u8; 16], data: Bytes) -> Result<Bytes> {
    let word = |len: u64| u32::try_from(len).unwrap_or(u32::MAX).to_le_bytes();
    let (whole_len, data_len) = (word(RIFF_HEADER - 8 + data.len()), word(data.len()));
    let header: [&[u8]; 8] =
        [b"RIFF", &whole_len, form, b"fmt ", &word(16), format, b"data", &data_len];
    let (mut file, cache) = (Extents::default(), data.cache().clone());
    file.push(Bytes::from_memory(header.concat(), &cache))?;
    file.push(data)?;
    Ok(file.finish(&cache))
}

/// How many bytes [`riff`] puts before the data.
pub(crate) const RIFF_HEADER: u64 = 44;

pub(super) fn file(samples: Bytes) -> Result<Bytes> {
    riff(b"WAVE", FORMAT, samples)
}

pub(super) fn samples(file: &Bytes) -> Result<Bytes> {
    let other = || unsupported!("it is no WAV file of 16-bit stereo PCM at 44,100 Hz");
    if !file.has_magic(0, b"RIFF")? || !file.has_magic(8, b"WAVE")? {
        return Err(other());
    }
    let (mut at, mut is_cd_sound) = (12, false);
    for _ in 0..CHUNKS {
        let header: [u8; 8] = file.read_struct(at)?;
        let (body, len) = (file.slice(at + 8, u64::MAX), header.le32(4)?);
        match &header[..4] {
            b"fmt " => {
                let mut format: [u8; 16] = body.read_struct(0)?;
                if format.le16(0)? == EXTENSIBLE {
                    body.read_metadata(24, &mut format[..2])?;
                }
                is_cd_sound = format == *FORMAT;
            }
            // A writer to a pipe cannot go back to fill in the length.
            b"data" if is_cd_sound && matches!(len, 0 | 0x7FFF_0000..) => {
                return Ok(body.slice(0, file.len() - at - 8));
            }
            b"data" if is_cd_sound => return Ok(body.slice(0, len.into())),
            b"data" => break,
            _ => {}
        }
        at += 8 + u64::from(len).next_multiple_of(2);
    }
    Err(other())
}
