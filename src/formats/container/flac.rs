//! FLAC frames of CD sound, as AaruFormat and CHD store it.

use flac_codec::decode::FlacStreamReader;

use crate::error::{Result, contain_panic, corrupt};

/// Decodes frames of 16-bit stereo until `out` is full or there are no more, and leaves `frames` at the
/// end of the last one. Returns how much was filled.
///
/// The decoder skips whatever is no frame, so only a checksum of the whole shows that none was lost.
pub(super) fn decode_up_to(
    frames: &mut &[u8],
    out: &mut [u8],
    to_bytes: impl Fn(i16) -> [u8; 2],
) -> Result<usize> {
    let (samples, mut filled) = (out.as_chunks_mut().0, 0);
    // It tests a frame's CRC only after decoding it, and panics before on one with more partitions
    // than samples.
    contain_panic(|| {
        while filled < samples.len() && !frames.is_empty() {
            let mut reader = FlacStreamReader::new(&mut *frames);
            let frame = reader.read().map_err(|cause| corrupt!("corrupt FLAC stream ({cause})"))?;
            if (frame.channels, frame.bits_per_sample) != (2, 16) {
                return Err(corrupt!("the FLAC stream is not 16-bit stereo"));
            }
            let pairs = samples[filled..].iter_mut().zip(frame.samples);
            filled += pairs.len();
            pairs.for_each(|(out, sample)| *out = to_bytes(*sample as i16));
        }
        Ok(2 * filled)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_escaped_residual_decodes_as_the_reference_decoder_has_it() {
        let stream = b"\xff\xf8\x69\x18\x00\x0f\x92\x10\x03\xc9\x13\x57\x9b\xde\x02\x46\x8a\xce\0\0\x0e\x01\x3arest";
        let (mut rest, mut out) = (&stream[..], [0; 64]);
        assert_eq!(decode_up_to(&mut rest, &mut out, i16::to_le_bytes).unwrap(), 64);
        let expected =
            Vec::from_iter((-8..8).flat_map(|left| [left, 7]).flat_map(i16::to_le_bytes));
        assert_eq!((&out[..], rest), (&expected[..], &b"rest"[..]));
    }
}
