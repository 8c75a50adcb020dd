//! The socket between the supervisor and the server.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::retry_on_intr;
use rustix::net::{self, AddressFamily, SocketFlags, SocketType};
use tracing::Level;
use zerocopy::IntoBytes;

use crate::host::descriptors;

const LEVELS: [Level; 5] = [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG, Level::TRACE];

/// A longer message is cut.
const MESSAGE_BYTES: usize = 8192;

const NO_DEVICE: (u32, u32) = (0, 0);

/// What the server tells the supervisor, who must not trust it.
pub(super) enum Message {
    /// The image is sound: mount now, and send the device.
    Opened,
    /// The opening is waiting for a stream: see [`News::Waiting`](crate::bytes::News::Waiting).
    Waiting(Option<u64>),
    /// The kernel has been answered.
    Serving,
    /// `idle_timeout=` has run out.
    Idle,
    /// Why the server is about to leave.
    Failed(String),
    Log(Level, String),
}

pub(super) struct Channel(OwnedFd);

impl Channel {
    pub fn pair() -> io::Result<(Self, Self)> {
        let (one, other) = net::socketpair(
            AddressFamily::UNIX,
            SocketType::SEQPACKET,
            SocketFlags::CLOEXEC,
            None,
        )?;
        Ok((Self(one), Self(other)))
    }

    /// A server whose supervisor has been killed goes on without it.
    pub fn send(&self, message: Message) {
        let (tag, text) = match message {
            Message::Opened => (b'O', String::new()),
            Message::Waiting(bytes) => {
                (b'W', bytes.map_or_else(String::new, |bytes| bytes.to_string()))
            }
            Message::Serving => (b'S', String::new()),
            Message::Idle => (b'I', String::new()),
            Message::Failed(reason) => (b'F', reason),
            Message::Log(level, line) => {
                (LEVELS.iter().take_while(|known| **known != level).count() as u8, line)
            }
        };
        let mut packet = [&[tag], text.as_bytes()].concat();
        packet.truncate(MESSAGE_BYTES);
        let _ = retry_on_intr(|| rustix::io::write(&self.0, &packet));
    }

    /// `None` once the server has gone, or has stopped making sense.
    pub fn receive(&self) -> Option<Message> {
        let mut packet = [0; MESSAGE_BYTES];
        let len = retry_on_intr(|| rustix::io::read(&self.0, &mut packet)).ok()?;
        let (tag, text) = packet[..len].split_first()?;
        let text = String::from_utf8_lossy(text).into_owned();
        Some(match tag {
            b'O' => Message::Opened,
            b'W' => Message::Waiting(text.parse().ok()),
            b'S' => Message::Serving,
            b'I' => Message::Idle,
            b'F' => Message::Failed(text),
            level => Message::Log(*LEVELS.get(usize::from(*level))?, text),
        })
    }

    pub fn send_device(&self, descriptor: BorrowedFd, mounted: Mounted) -> io::Result<()> {
        let (major, minor) = mounted.device.unwrap_or(NO_DEVICE);
        let words = [mounted.can_abort.into(), major, minor];
        descriptors::send(&self.0, words.as_bytes(), Some(descriptor)).map(drop)
    }

    /// `None` if mounting has failed.
    pub fn receive_device(&self) -> Option<(OwnedFd, Mounted)> {
        let mut words = [0u32; 3];
        let (_, descriptor) = descriptors::receive(&self.0, words.as_mut_bytes()).ok()?;
        let device = Some((words[1], words[2])).filter(|device| *device != NO_DEVICE);
        Some((descriptor?, Mounted { can_abort: words[0] != 0, device }))
    }
}

/// What the server is told of its mount.
pub(super) struct Mounted {
    /// Whether the supervisor could abort the connection.
    pub can_abort: bool,
    /// An older kernel does not tell that of a connection which the caller has mounted.
    pub device: Option<(u32, u32)>,
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
