//! A model-written writer of CHD versions 3 and 4, which today's chdman only reads.

use std::io::Write;

use sha1::{Digest, Sha1};

pub const HUNK: usize = 4096;

pub enum Hunk {
    Deflated,
    Stored,
    Pattern,
    Copy(u64),
    Parent(u64),
}

#[derive(Default)]
pub struct Chd<'a> {
    pub version: u32,
    pub medium: &'a [u8],
    pub hunks: Vec<Hunk>,
    pub metadata: Vec<(&'a str, String)>,
    /// The parent's medium.
    pub parent: Option<&'a [u8]>,
}

/// What a child knows its parent by.
fn sha1(version: u32, medium: &[u8]) -> Vec<u8> {
    let sum = Sha1::digest(medium);
    if version == 3 { sum } else { Sha1::digest(sum) }.to_vec()
}

impl Chd<'_> {
    pub fn write(&self) -> Vec<u8> {
        let header_len = if self.version == 3 { 120 } else { 108 };
        let start = header_len + 16 * (self.hunks.len() + 1);
        let (mut map, mut body) = (Vec::new(), Vec::new());
        for (hunk, data) in self.hunks.iter().zip(self.medium.chunks(HUNK)) {
            let here = (start + body.len()) as u64;
            let (kind, offset, stored) = match *hunk {
                Hunk::Deflated => (1, here, deflate(data)),
                Hunk::Stored => (2, here, data.to_vec()),
                Hunk::Pattern => (3, u64::from_be_bytes(*data.first_chunk().unwrap()), Vec::new()),
                Hunk::Copy(number) => (4, number, Vec::new()),
                Hunk::Parent(number) => (5, number, Vec::new()),
            };
            map.extend(offset.to_be_bytes());
            map.extend(crc_fast::crc32_iso_hdlc(data).to_be_bytes());
            map.extend([(stored.len() as u16).to_be_bytes(), [0, kind]].concat());
            body.extend(stored);
        }
        let mut next = 0;
        for (tag, text) in self.metadata.iter().rev() {
            let link = std::mem::replace(&mut next, (start + body.len()) as u64).to_be_bytes();
            let len = (text.len() as u32).to_be_bytes();
            body.extend([tag.as_bytes(), &len, &link, text.as_bytes()].concat());
        }

        let words = [header_len as u32, self.version, self.parent.is_some().into(), 1];
        let words = words.into_iter().chain([self.hunks.len() as u32]).flat_map(u32::to_be_bytes);
        let mut file = Vec::from_iter(b"MComprHD".iter().copied().chain(words));
        file.extend([self.medium.len() as u64, next].map(u64::to_be_bytes).concat());
        file.extend(if self.version == 3 { &[0; 32][..] } else { &[] });
        file.extend((HUNK as u32).to_be_bytes());
        file.extend(sha1(self.version, self.medium));
        file.extend(self.parent.map_or(vec![0; 20], |parent| sha1(self.version, parent)));
        file.extend(Sha1::digest(self.medium));
        file.truncate(header_len);
        [&file[..], &map, b"EndOfListCookie\0", &body].concat()
    }
}

fn deflate(data: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), Default::default());
    encoder.write_all(data).unwrap();
    encoder.finish().unwrap()
}
