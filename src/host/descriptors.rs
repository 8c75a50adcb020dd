//! Passing a descriptor to another process, along with some bytes.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::retry_on_intr;
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};

/// Returns how much of `data` was sent.
pub(crate) fn send(
    socket: impl AsFd,
    data: &[u8],
    descriptor: Option<BorrowedFd>,
) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if descriptor.is_some() {
        control.push(SendAncillaryMessage::ScmRights(descriptor.as_slice()));
    }
    let data = [IoSlice::new(data)];
    Ok(retry_on_intr(|| net::sendmsg(&socket, &data, &mut control, SendFlags::NOSIGNAL))?)
}

/// Returns how much of `data` was filled, and the descriptor that came with it.
pub(crate) fn receive(socket: impl AsFd, data: &mut [u8]) -> io::Result<(usize, Option<OwnedFd>)> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let (mut control, mut data) = (RecvAncillaryBuffer::new(&mut space), [IoSliceMut::new(data)]);
    let received =
        retry_on_intr(|| net::recvmsg(&socket, &mut data, &mut control, RecvFlags::CMSG_CLOEXEC))?;
    let descriptor = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
        _ => None,
    });
    Ok((received.bytes, descriptor))
}
