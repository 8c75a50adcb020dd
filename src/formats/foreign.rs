//! Formats that people will try and zimg does not read, so that a refusal can name them.

use crate::error::{Error, ErrorKind};
use crate::formats::layer::Input;
use crate::formats::nintendo;
use crate::formats::split::{advise_first_part, first_numbered_part};

/// Offset, magic, what it is, and what to do instead.
const FOREIGN: &[(u64, &[u8], &str, &str)] = &[
    (0, b"PK\x03\x04", "a zip archive", "try fuse-archive, or unzip"),
    (0, b"PK\x05\x06", "a zip archive", "try fuse-archive, or unzip"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7z archive", "unpack it first"),
    (0, b"Rar!\x1A\x07", "a RAR archive", "unpack it first"),
    (257, b"ustar", "a tar archive", "try fuse-archive, or tar -x"),
    (0, b"\x1F\x8B", "gzip-compressed data", "unpack it first, with gunzip"),
    (0, b"\xFD7zXZ\0", "xz-compressed data", "unpack it first, with unxz"),
    (0, b"\x28\xB5\x2F\xFD", "zstd-compressed data", "unpack it first, with unzstd"),
    (0, b"\x04\x22\x4D\x18", "LZ4-compressed data", "unpack it first, with unlz4"),
    (0, b"BZh", "bzip2-compressed data", "unpack it first, with bunzip2"),
    (0, b"QFI\xFB", "a qcow image", "convert it with qemu-img"),
    (0, b"MComprHD", "a CHD image", "convert it with chdman"),
    (32777, b"CDROM", "a High Sierra disc", "the Linux iso9660 driver reads it"),
    (1080, b"\x53\xEF", "an ext2, ext3 or ext4 filesystem", "try fuse2fs"),
    (54, b"FAT1", "a FAT filesystem", "try mtools"),
    (82, b"FAT32", "a FAT filesystem", "try mtools"),
    (512, b"EFI PART", "a partitioned disk", "-o view=parts shows its partitions"),
];

/// Every magic of a filesystem lies before this.
const MAGICS_END: u64 = 17 * 2048;

/// The error for bytes that no format has claimed.
pub(crate) fn unrecognised(input: &Input) -> Error {
    let bytes = &input.bytes;
    let known = FOREIGN.iter().find(|(at, magic, ..)| bytes.has_magic(*at, magic).unwrap_or(false));
    // The magic may be there, in bytes that cannot be read.
    let start = bytes.read_vec(0, bytes.len().min(MAGICS_END) as usize);
    if let (None, Err(damage)) = (known, start) {
        return damage;
    }
    let message = match known {
        Some((_, _, what, advice)) => {
            format!("this is {what}, which zimg does not support; {advice}")
        }
        None if bytes.len() == 0 => "the image is empty".into(),
        None => "unrecognised format: not an image that zimg reads".into(),
    };
    advise_first_part(
        Error::new(ErrorKind::Unrecognised, message),
        input.neighbourhood.image_name(),
        &[first_numbered_part, nintendo::wbfs::first_part, nintendo::pieces::first_part],
    )
}
