//! Asking a [`Gate`], in this process or in another.
//!
//! A confined process can open nothing. So the gate moves to a child that parses no image, and
//! passes descriptors back. That holds on a kernel without Landlock too.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::io::Errno;
use rustix::process::{Pid, WaitOptions, waitpid};
use zerocopy::{FromZeros, IntoBytes};

use super::gate::{Answer, Ask, Gate, Links};
use super::{descriptors, sandbox};
use crate::sys::process;

const LONGEST_PATH: u32 = 1 << 20;

/// Comes before a question's path, or an answer's bytes: the [`Ask`] or the errno, and the length.
type Head = [u32; 2];

pub(super) enum Opener {
    Here(Gate),
    /// The socket is held as a file, whose `read` and `write` the sandbox allows.
    Child(File, Pid),
    /// Nothing can be opened any more.
    Sealed,
}

impl Opener {
    /// Moves the gate to a child. The process must have only one thread.
    pub fn delegate(&mut self) -> io::Result<()> {
        let Self::Here(gate) = self else { return Ok(()) };
        let (ours, theirs) = UnixStream::pair()?;
        let Some(child) = process::fork()? else {
            drop(ours);
            // Whoever waits for the parent's descriptors to close must not wait for this process.
            process::close_all_but(&[theirs.as_fd(), gate.as_fd()]);
            if gate.links == Links::Shown {
                sandbox::keep_below(gate.as_fd());
            }
            serve(gate, &theirs);
            process::exit_at_once(0);
        };
        *self = Self::Child(OwnedFd::from(ours).into(), child);
        Ok(())
    }

    pub fn seal(&mut self) {
        if let Self::Child(socket, child) = std::mem::replace(self, Self::Sealed) {
            drop(socket);
            let _ = waitpid(Some(child), WaitOptions::empty());
        }
    }

    pub fn ask(&mut self, ask: Ask, path: &[u8]) -> io::Result<Answer> {
        match self {
            Self::Here(gate) => Ok(gate.answer(ask, path)?),
            Self::Child(socket, _) => {
                socket.write_all(&question(ask, path)).and_then(|()| receive_answer(socket))
            }
            Self::Sealed => Err(io::Error::other("no further file may be opened")),
        }
    }

    /// Asks to open them all before it waits for an answer. So many short answers must fit the socket.
    pub fn open_all(&mut self, paths: &[&[u8]]) -> Vec<io::Result<Answer>> {
        let questions = Vec::from_iter(paths.iter().flat_map(|path| question(Ask::Open, path)));
        if let Self::Child(socket, _) = self
            && socket.write_all(&questions).is_ok()
        {
            return paths.iter().map(|_| receive_answer(socket)).collect();
        }
        paths.iter().map(|path| self.ask(Ask::Open, path)).collect()
    }
}

fn question(ask: Ask, path: &[u8]) -> Vec<u8> {
    let head: Head = [ask as u32, path.len() as u32];
    [head.as_bytes(), path].concat()
}

fn receive_answer(socket: &mut File) -> io::Result<Answer> {
    let mut head = Head::new_zeroed();
    let (filled, descriptor) = descriptors::receive(&socket, head.as_mut_bytes())?;
    socket.read_exact(&mut head.as_mut_bytes()[filled..])?;
    let [errno, len] = head;
    let mut data = vec![0; len as usize];
    socket.read_exact(&mut data)?;
    match errno {
        0 => Ok((data, descriptor)),
        _ => Err(io::Error::from_raw_os_error(errno as i32)),
    }
}

/// Answers until the other end closes, or stops making sense.
fn serve(gate: &mut Gate, mut socket: &UnixStream) -> Option<()> {
    let mut questions = io::BufReader::new(socket);
    loop {
        let mut head = Head::new_zeroed();
        questions.read_exact(head.as_mut_bytes()).ok()?;
        let (ask, len) = (*Ask::ALL.get(head[0] as usize)?, head[1]);
        let mut path = vec![0; (len <= LONGEST_PATH).then_some(len as usize)?];
        questions.read_exact(&mut path).ok()?;
        let answer = gate.answer(ask, &path);
        let errno = answer.as_ref().err().copied().map_or(0, Errno::raw_os_error);
        let (data, descriptor) = answer.unwrap_or_default();
        let head: Head = [errno as u32, data.len().try_into().ok()?];
        let packet = [head.as_bytes(), &data].concat();
        let sent = descriptors::send(socket, &packet, descriptor.as_ref().map(AsFd::as_fd)).ok()?;
        socket.write_all(&packet[sent..]).ok()?;
    }
}
