//! Datagrams and ICMP errors, with what the kernel knows of them.

use std::{io, net::SocketAddr, os::fd::AsRawFd};

use libc::{IPPROTO_IP, IPPROTO_IPV6, c_int};
use socket2::Socket;

use super::{
    ancillary::{self, Address, Aligned},
    check,
};
use crate::wire::{Icmp, IcmpKind};

/// How a datagram came. The last two are known only to a socket that asks for them.
#[derive(Clone, Copy, Debug, Default)]
pub struct ArrivalMetadata {
    pub source: Option<SocketAddr>,
    /// The size of its largest fragment, if it was reassembled.
    pub fragment_size: Option<u16>,
    pub hop_limit: Option<u8>,
}

/// Returns the length and the sender.
fn receive_with(
    socket: &Socket,
    buffer: &mut [u8],
    flags: c_int,
    mut read_control: impl FnMut((c_int, c_int), &[u8]),
) -> io::Result<(usize, Option<SocketAddr>)> {
    let (mut address, mut control) = (Address::default(), Aligned::<256>::default());
    let mut data = ancillary::writable(buffer);
    let mut header = ancillary::header(&mut address.0, &mut data, &mut control.0);
    // SAFETY: `header` points to `address`, `data`, `buffer` and `control`, all live and of the
    // sizes given.
    let len = check(unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, flags) })?;
    for (level, kind, data) in ancillary::messages(ancillary::filled(&control.0, &header)) {
        read_control((level, kind), data);
    }
    Ok((len, ancillary::read_address(&address.0)))
}

/// Returns the datagram's length too.
pub fn receive(socket: &Socket, buffer: &mut [u8]) -> io::Result<(usize, ArrivalMetadata)> {
    fn number<T: TryFrom<c_int>>(data: &[u8]) -> Option<T> {
        c_int::from_ne_bytes(ancillary::field(data, 0)?).try_into().ok()
    }
    let mut arrival = ArrivalMetadata::default();
    let (len, source) = receive_with(socket, buffer, 0, |kind, data| match kind {
        (IPPROTO_IP, libc::IP_RECVFRAGSIZE) | (IPPROTO_IPV6, libc::IPV6_RECVFRAGSIZE) => {
            arrival.fragment_size = number(data);
        }
        (IPPROTO_IP, libc::IP_TTL) | (IPPROTO_IPV6, libc::IPV6_HOPLIMIT) => {
            arrival.hop_limit = number(data);
        }
        _ => {}
    })?;
    Ok((len, ArrivalMetadata { source, ..arrival }))
}

/// Takes the next entry of the socket's error queue.
pub fn take_icmp(socket: &Socket) -> Option<Icmp> {
    let mut icmp = None;
    let queued = receive_with(socket, &mut [], libc::MSG_ERRQUEUE, |kind, data| {
        if matches!(kind, (IPPROTO_IP, libc::IP_RECVERR) | (IPPROTO_IPV6, libc::IPV6_RECVERR)) {
            icmp = read_extended_error(data);
        }
    });
    queued.ok().and(icmp)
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
