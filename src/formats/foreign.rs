//! Formats that people will try and zimg does not read, so that a refusal can name them.

use std::path::Path;

use crate::bytes::Bytes;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::layer::{Input, Layer};
use crate::formats::nintendo;
use crate::formats::split::{advise_first_part, first_numbered_part};

/// Offset, magic, what it is, and what to do instead.
const FOREIGN: &[(u64, &[u8], &str, &str)] = &[
    (0, b"PK\x03\x04", "a zip archive", "try fuse-archive, or unzip"),
    (0, b"PK\x05\x06", "a zip archive", "try fuse-archive, or unzip"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7z archive", "unpack it first"),
    (0, b"Rar!\x1A\x07", "a RAR archive", "unpack it first"),
    (257, b"ustar", "a tar archive", "try fuse-archive, or tar -x"),
    (0, b"[CloneCD]", "a CloneCD control file", "mount the .img beside it"),
    (0, b"MEDIA DESCRIPTOR", "an Alcohol 120% descriptor", "mount the .mdf beside it"),
    (1024, b"BD", "a classic HFS volume", "try hfsutils, or the Linux hfs driver"),
    (32777, b"CDROM", "a High Sierra disc", "the Linux iso9660 driver reads it"),
    (3, b"NTFS    ", "an NTFS filesystem", "try ntfs-3g"),
    (3, b"-FVE-FS-", "a BitLocker volume", "try cryptsetup"),
    (0, b"XFSB", "an XFS filesystem", "the Linux xfs driver reads it"),
    (65600, b"_BHRfS_M", "a Btrfs filesystem", "the Linux btrfs driver reads it"),
    (1024, b"\x10\x20\xF5\xF2", "an F2FS filesystem", "the Linux f2fs driver reads it"),
    (32, b"NXSB", "an APFS container", "try apfs-fuse"),
    (536, b"LVM2 001", "an LVM physical volume", "try guestmount"),
    (0, b"LUKS\xBA\xBE", "a LUKS volume", "try cryptsetup"),
    (4086, b"SWAPSPACE2", "Linux swap space", "it holds no files"),
];

/// Offset, magic, and what it is.
const VIRTUAL_DISKS: &[(u64, &[u8], &str)] = &[
    (0, b"KDMV", "a VMDK image"),
    (0, b"COWD", "a VMDK image"),
    (0, b"# Disk DescriptorFile", "a VMDK image"),
    (0, b"conectix", "a VHD image"),
    (0, b"vhdxfile", "a VHDX image"),
    (64, b"\x7F\x10\xDA\xBE", "a VDI image"),
    (0, b"QED\0", "a QED image"),
];

/// The same for those that say what they are in their last sector.
const DMG: (&[u8], &str) = (b"koly", "an Apple DMG image");
const FIXED_VHD: (&[u8], &str) = (b"conectix", "a VHD image");

/// What kind of virtual disk `bytes` are, if it is one that qemu-img reads and zimg does not.
pub(super) fn virtual_disk(bytes: &Bytes) -> Option<&'static str> {
    let has = |(at, magic, _): &&(u64, &[u8], _)| bytes.has_magic(*at, magic).unwrap_or(false);
    VIRTUAL_DISKS.iter().find(has).map(|(.., what)| *what)
}

fn named_by_trailer(bytes: &Bytes, (magic, what): (&[u8], &'static str)) -> Option<&'static str> {
    bytes.has_magic(bytes.known_len()?.checked_sub(512)?, magic).ok()?.then_some(what)
}

fn advise_conversion(what: &str) -> String {
    format!("this is {what}, which zimg does not support; convert it with qemu-img")
}

/// A DMG may begin with the first sectors of its disk as they are, and leave out others. The end of a
/// medium can be slow to reach, so only the file that is named as one is looked at.
pub(super) fn refuse_dmg(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let extension = Path::new(input.neighbourhood.image_name()).extension();
    let is_named = extension.is_some_and(|extension| extension.eq_ignore_ascii_case("dmg"));
    match is_named.then(|| named_by_trailer(&input.bytes, DMG)).flatten() {
        Some(what) => Err(Error::new(ErrorKind::Unrecognised, advise_conversion(what))),
        None => Ok(None),
    }
}

/// Every magic of a filesystem lies before this.
const MAGICS_END: u64 = 17 * 2048;

/// The error for bytes that no format has claimed.
pub(crate) fn unrecognised(input: &Input) -> Error {
    let bytes = &input.bytes;
    let known = FOREIGN.iter().find(|(at, magic, ..)| bytes.has_magic(*at, magic).unwrap_or(false));
    // The magic may be there, in bytes that cannot be read.
    let start =
        bytes.slice(0, MAGICS_END).cut().and_then(|start| start.read_vec(0, start.len() as usize));
    if let (None, Err(damage)) = (known, start) {
        return damage;
    }
    // The end of a decoded medium can be slow to reach, too slow for mere advice.
    let is_end_near = bytes.stored_on_host().is_some();
    let mut trailers = [DMG, FIXED_VHD].into_iter().filter(|_| is_end_near);
    let message = match known {
        Some((_, _, what, advice)) => {
            format!("this is {what}, which zimg does not support; {advice}")
        }
        None if is_end_near && is_nero(bytes) => {
            "this is a Nero image (NRG), which zimg does not support; \
            -o offset=307200 mounts most data discs, and nrg2iso converts them"
                .into()
        }
        None if bytes.is_known_to_be_empty() => "the image is empty".into(),
        None => virtual_disk(bytes)
            .or_else(|| trailers.find_map(|kind| named_by_trailer(bytes, kind)))
            .map_or("unrecognised format: not an image that zimg reads".into(), advise_conversion),
    };
    advise_first_part(
        Error::new(ErrorKind::Unrecognised, message),
        input.neighbourhood.image_name(),
        &[first_numbered_part, nintendo::wbfs::first_part, nintendo::pieces::first_part],
    )
}

/// Its magic is in a footer, which has two versions.
fn is_nero(bytes: &Bytes) -> bool {
    [(12, b"NER5"), (8, b"NERO")].into_iter().any(|(from_end, magic)| {
        let at = bytes.known_len().and_then(|len| len.checked_sub(from_end));
        at.is_some_and(|at| bytes.has_magic(at, magic).unwrap_or(false))
    })
}
