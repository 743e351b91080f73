//! Datagrams and ICMP errors on a connected socket.

use std::{io, net::IpAddr, os::fd::AsRawFd};

use libc::{IPPROTO_IP, IPPROTO_IPV6, c_int};
use socket2::Socket;

use super::{
    ancillary::{self, Aligned},
    check,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IcmpKind {
    PortUnreachable,
    TooBig,
    HopLimitReached,
    /// Any other refusal: no route, or prohibited by a filter.
    Unreachable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Icmp {
    pub kind: IcmpKind,
    pub from: Option<IpAddr>,
}

fn receive_with<T>(
    socket: &Socket,
    buffer: &mut [u8],
    flags: c_int,
    mut read_control: impl FnMut(c_int, c_int, &[u8]) -> Option<T>,
) -> io::Result<(usize, Option<T>)> {
    let mut control = Aligned::<256>::default();
    let mut data = ancillary::writable(buffer);
    let mut header = ancillary::header(&mut [], &mut data, &mut control.0);
    // SAFETY: `header` points to `data`, `buffer` and `control`, all live and of the sizes given.
    let len = check(unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, flags) })?;
    let mut messages = ancillary::messages(ancillary::filled(&control.0, &header));
    Ok((len, messages.find_map(|(level, kind, data)| read_control(level, kind, data))))
}

/// Returns the datagram's length and, if it was reassembled, the size of its largest fragment.
pub fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<(usize, Option<u16>)> {
    receive_with(socket, buffer, 0, |level, kind, data| match (level, kind) {
        (IPPROTO_IP, libc::IP_RECVFRAGSIZE) | (IPPROTO_IPV6, libc::IPV6_RECVFRAGSIZE) => {
            c_int::from_ne_bytes(ancillary::field(data, 0)?).try_into().ok()
        }
        _ => None,
    })
}

/// Takes the next entry of the socket's error queue.
pub fn take_icmp(socket: &Socket) -> Option<Icmp> {
    let queued = receive_with(socket, &mut [], libc::MSG_ERRQUEUE, |level, kind, data| {
        matches!((level, kind), (IPPROTO_IP, libc::IP_RECVERR) | (IPPROTO_IPV6, libc::IPV6_RECVERR))
            .then(|| read_extended_error(data))?
    });
    queued.ok()?.1
}

/// Reads a `sock_extended_err` and the sender's address behind it.
fn read_extended_error(data: &[u8]) -> Option<Icmp> {
    const ICMP_TIME_EXCEEDED: (u8, u8) = (libc::SO_EE_ORIGIN_ICMP, 11);
    const ICMP6_TIME_EXCEEDED: (u8, u8) = (libc::SO_EE_ORIGIN_ICMP6, 3);
    let errno = c_int::from_ne_bytes(ancillary::field(data, 0)?);
    let [origin, icmp_type, code] = ancillary::field(data, 4)?;
    let kind = match (errno, (origin, icmp_type), code) {
        (libc::ECONNREFUSED, ..) => IcmpKind::PortUnreachable,
        (libc::EMSGSIZE, ..) => IcmpKind::TooBig,
        (_, ICMP_TIME_EXCEEDED | ICMP6_TIME_EXCEEDED, 0) => IcmpKind::HopLimitReached,
        _ => IcmpKind::Unreachable,
    };
    let from = ancillary::read_address(data.get(size_of::<libc::sock_extended_err>()..)?);
    Some(Icmp { kind, from: from.map(|address| address.ip()) })
}
