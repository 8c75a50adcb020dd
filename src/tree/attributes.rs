//! What `stat` tells of a node.

use std::time::{Duration, SystemTime};

use jiff::civil::DateTime;

/// The type of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// A regular file.
    File,
    /// A folder.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
    /// A named pipe.
    Fifo,
    /// A Unix socket.
    Socket,
}

impl FileKind {
    /// The kind that the type bits of a Unix mode name.
    pub(crate) fn from_mode(mode: u32) -> Option<Self> {
        Some(match mode & libc::S_IFMT {
            libc::S_IFREG => Self::File,
            libc::S_IFDIR => Self::Directory,
            libc::S_IFLNK => Self::Symlink,
            libc::S_IFCHR => Self::CharDevice,
            libc::S_IFBLK => Self::BlockDevice,
            libc::S_IFIFO => Self::Fifo,
            libc::S_IFSOCK => Self::Socket,
            _ => return None,
        })
    }

    /// The kind that a type in a folder entry of ext2 names, and of those that took after it.
    pub(crate) fn from_entry_type(number: u8) -> Self {
        match number {
            2 => Self::Directory,
            3 => Self::CharDevice,
            4 => Self::BlockDevice,
            5 => Self::Fifo,
            6 => Self::Socket,
            7 => Self::Symlink,
            _ => Self::File,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Attributes {
    pub kind: FileKind,
    /// The low twelve bits of the mode.
    pub permissions: u16,
    pub uid: u32,
    pub gid: u32,
    pub links: u32,
    pub size: u64,
    /// The bytes that the file takes up, for `st_blocks`. It must be 0 only if the file is all
    /// holes: `tar -S` does not read such a file.
    pub stored: u64,
    /// The major and minor number of a device.
    pub device: (u32, u32),
    pub accessed: Timestamp,
    pub modified: Timestamp,
    pub changed: Timestamp,
}

impl Attributes {
    /// For a node of which nothing else is known: root's, and readable by all.
    pub fn new(kind: FileKind, size: u64, time: Timestamp) -> Self {
        Self {
            kind,
            permissions: if kind == FileKind::Directory { 0o555 } else { 0o444 },
            uid: 0,
            gid: 0,
            links: 1,
            size,
            stored: size,
            device: (0, 0),
            accessed: time,
            modified: time,
            changed: time,
        }
    }
}

/// The major and minor number in Linux's 32-bit form of a device number.
pub(crate) fn split_device(number: u32) -> (u32, u32) {
    (number >> 8 & 0xFFF, number & 0xFF | number >> 12 & 0xF_FF00)
}

/// A time since 1970 began, in UTC. The default is that moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Timestamp {
    pub seconds: i64,
    /// Below one second, and counted forwards even before 1970.
    pub nanos: u32,
}

impl Timestamp {
    pub fn new(seconds: i64, nanos: u32) -> Self {
        Self { seconds, nanos: nanos.min(999_999_999) }
    }

    /// The time that a clock `minutes_east` of Greenwich shows as `year` and
    /// `[month, day, hour, minute, second]`, unless that is no date.
    pub fn from_civil(year: i16, rest: [u8; 5], nanos: u32, minutes_east: i32) -> Option<Self> {
        let [month, day, hour, minute, second] = rest.map(|field| field as i8);
        // A leap second is valid on a disc, but not to jiff.
        let leap = i8::from(second == 60);
        let local = DateTime::new(year, month, day, hour, minute, second - leap, 0).ok()?;
        let seconds = local.duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0)).as_secs();
        Some(Self::new(seconds + i64::from(leap) - i64::from(minutes_east) * 60, nanos))
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        let whole = Duration::from_secs(time.seconds.unsigned_abs());
        let epoch = Self::UNIX_EPOCH;
        let whole =
            if time.seconds < 0 { epoch.checked_sub(whole) } else { epoch.checked_add(whole) };
        whole
            .and_then(|whole| whole.checked_add(Duration::from_nanos(time.nanos.into())))
            .unwrap_or(epoch)
    }
}
