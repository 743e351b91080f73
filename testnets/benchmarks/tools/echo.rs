//! The least that any server must do: receive a batch, set QR, and send it back.

use std::{
    io::{IoSlice, IoSliceMut},
    net::UdpSocket,
    os::fd::AsRawFd,
};

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg};

const BATCH: usize = 32;

pub fn serve() {
    let socket = UdpSocket::bind("127.0.0.1:5353").unwrap();
    let mut buffers = [[0; 512]; BATCH];
    let mut incoming = MultiHeaders::<SockaddrIn>::preallocate(BATCH, None);
    let mut outgoing = MultiHeaders::<SockaddrIn>::preallocate(BATCH, None);
    loop {
        let mut slots = buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let received =
            recvmmsg(socket.as_raw_fd(), &mut incoming, &mut slots, MsgFlags::MSG_WAITFORONE, None)
                .unwrap();
        let (lens, peers): (Vec<_>, Vec<_>) =
            received.map(|message| (message.bytes, message.address)).unzip();
        buffers.iter_mut().for_each(|buffer| buffer[2] |= 0x80);
        let replies: Vec<_> =
            buffers.iter().zip(lens).map(|(buffer, len)| [IoSlice::new(&buffer[..len])]).collect();
        sendmmsg(socket.as_raw_fd(), &mut outgoing, &replies, peers, [], MsgFlags::empty())
            .unwrap();
    }
}
