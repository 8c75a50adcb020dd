//! What the containers of discs do when only their headers are wanted.

use std::io::Read;

use sha1::{Digest, Sha1};

use crate::bytes::Bytes;
use crate::error::Result;
use crate::formats::detect;
use crate::formats::layer::{Holds, Input};
use crate::formats::neighbourhood::Neighbourhood;
use crate::options::Options;
use crate::tree::Timestamp;

fn fixture(name: &str) -> Vec<u8> {
    let path = format!("{}/tests/fixtures/{name}.xz", env!("CARGO_MANIFEST_DIR"));
    let mut image = Vec::new();
    liblzma::read::XzDecoder::new(std::fs::File::open(path).unwrap())
        .read_to_end(&mut image)
        .unwrap();
    image
}

/// The size of each raw file, and whether it is an alternative.
fn raw_files(image: &Bytes, headers_only: bool) -> Result<Vec<(u64, bool)>> {
    let input = Input {
        bytes: image.clone(),
        options: &Options::default(),
        neighbourhood: &Neighbourhood::default(),
        modified: Timestamp::default(),
        headers_only,
        cd: None,
    };
    Ok(match detect(&input)?.map(|layer| layer.holds()).transpose()? {
        Some(Holds::Medium { raw_files, .. }) => {
            raw_files.iter().map(|file| (file.bytes.len(), file.is_alternative)).collect()
        }
        _ => Vec::new(),
    })
}

#[test]
fn the_headers_give_the_same_files_and_nothing_is_decoded() {
    for (name, alternatives) in [
        ("chd/cd-default-mixed.chd", &[false, false, true][..]),
        ("chd/gd-rom.chd", &[false; 4]),
        ("chd/dvd-default.chd", &[false]),
        ("cso/v2.cso", &[false]),
        ("aaru/aaru53-cd-mode2-unread.aaruf", &[false, false, true]),
        ("aaru/dic45-floppy-sizes.dicf", &[false]),
    ] {
        let image = Bytes::for_test(fixture(name));
        let listed = raw_files(&image, true).unwrap();
        assert_eq!(image.cache().counters.decoded.get(), 0, "{name}");
        assert_eq!(listed, raw_files(&image, false).unwrap(), "{name}");
        assert_eq!(Vec::from_iter(listed.iter().map(|file| file.1)), alternatives, "{name}");
    }
    assert_eq!(raw_files(&Bytes::for_test(fixture("ecm/mode1.bin.ecm")), true).unwrap(), []);
}

#[test]
fn a_chd_is_listed_without_its_map() {
    let mut image = fixture("chd/cd-default-mixed.chd");
    let in_map = image.len() - 4;
    image[in_map] ^= 1;
    let image = Bytes::for_test(image);
    assert_eq!(raw_files(&image, true).unwrap()[0], (239_904, false));
    assert!(raw_files(&image, false).unwrap_err().to_string().contains("map"));
}

#[test]
fn a_wia_is_listed_without_a_long_table() {
    const LAYOUT: std::ops::Range<usize> = 0x48..0x124;
    const CHUNK_COUNT_AT: usize = 0x10C;
    // The count is false, so whoever reads the table fails.
    let stating = |chunks: u32| {
        let mut image = fixture("nintendo/gamecube.wia");
        image[CHUNK_COUNT_AT..][..4].copy_from_slice(&chunks.to_be_bytes());
        for (covered, hash_at) in [(LAYOUT, 0x10), (0..0x34, 0x34)] {
            let hash = Sha1::digest(&image[covered]);
            image[hash_at..][..hash.len()].copy_from_slice(&hash);
        }
        Bytes::for_test(image)
    };
    assert_eq!(raw_files(&stating(36_000), true).unwrap(), [(32_768, false)]);
    for (chunks, headers_only) in [(36_000, false), (100, true)] {
        let refusal = raw_files(&stating(chunks), headers_only).unwrap_err();
        assert!(refusal.to_string().contains("table of chunks"), "{refusal}");
    }
}
