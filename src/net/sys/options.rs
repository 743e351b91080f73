//! Socket options that socket2 lacks.

use std::{io, net::SocketAddr, os::fd::AsRawFd};

use libc::{IPPROTO_IP, IPPROTO_IPV6, c_int};
use socket2::{Domain, Protocol, Socket, Type};

use super::check;

const IPV6_MIN_MTU: c_int = 1280;

fn set(socket: &Socket, (level, name): (c_int, c_int), value: c_int) -> io::Result<()> {
    let len = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the pointer is to a live c_int, and `len` is its size.
    let result = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), len)
    };
    check(result).map(drop)
}

fn by_family(address: SocketAddr, v4: c_int, v6: c_int) -> (c_int, c_int) {
    if address.is_ipv4() { (IPPROTO_IP, v4) } else { (IPPROTO_IPV6, v6) }
}

/// The MTU of a connected socket's route, as lowered by any ICMP heard so far.
pub fn route_mtu(socket: &Socket, peer: SocketAddr) -> io::Result<u16> {
    let (level, name) = by_family(peer, libc::IP_MTU, libc::IPV6_MTU);
    let (mut value, mut len) = (0 as c_int, size_of::<c_int>() as libc::socklen_t);
    // SAFETY: both pointers are to live locals, and `len` is the size of `value`.
    check(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, (&raw mut value).cast(), &raw mut len)
    })?;
    Ok(value.try_into().unwrap_or(u16::MAX))
}

/// Asks for ICMP errors in full, and for each datagram's hop limit and largest fragment.
pub fn report_path_events(socket: &Socket, peer: SocketAddr) -> io::Result<()> {
    set(socket, by_family(peer, libc::IP_RECVERR, libc::IPV6_RECVERR), 1)?;
    set(socket, by_family(peer, libc::IP_RECVTTL, libc::IPV6_RECVHOPLIMIT), 1)?;
    set(socket, by_family(peer, libc::IP_RECVFRAGSIZE, libc::IPV6_RECVFRAGSIZE), 1)
}

pub fn limit_hops(socket: &Socket, peer: SocketAddr, limit: u8) -> io::Result<()> {
    set(socket, by_family(peer, libc::IP_TTL, libc::IPV6_UNICAST_HOPS), limit.into())
}

/// Lets datagrams pass links narrower than the route. IPv4 clears DF, so that routers may
/// fragment. IPv6 cuts at 1280 bytes, but only a datagram that is too large for the first link.
pub fn allow_narrow_links(socket: &Socket, peer: SocketAddr) -> io::Result<()> {
    match peer {
        SocketAddr::V4(_) => {
            set(socket, (IPPROTO_IP, libc::IP_MTU_DISCOVER), libc::IP_PMTUDISC_OMIT)
        }
        SocketAddr::V6(_) => set(socket, (IPPROTO_IPV6, libc::IPV6_MTU), IPV6_MIN_MTU),
    }
}

/// Asks for the address that each datagram was sent to.
pub fn report_destination(socket: &Socket, local: SocketAddr) -> io::Result<()> {
    set(socket, by_family(local, libc::IP_PKTINFO, libc::IPV6_RECVPKTINFO), 1)
}

/// A socket that sends whole IP packets. It needs CAP_NET_RAW.
pub fn raw_socket(peer: SocketAddr) -> io::Result<Socket> {
    let protocol = Protocol::from(libc::IPPROTO_RAW);
    Socket::new(Domain::for_address(peer), Type::RAW.nonblocking(), Some(protocol))
}

/// Undoes `connect` on a UDP socket. The kernel frees the source port, and draws a new one at the
/// next `connect`.
pub fn disconnect(socket: &Socket) -> io::Result<()> {
    let nowhere = libc::sockaddr { sa_family: libc::AF_UNSPEC as _, sa_data: [0; 14] };
    let len = size_of::<libc::sockaddr>() as libc::socklen_t;
    // SAFETY: the pointer is to a live sockaddr, and `len` is its size.
    check(unsafe { libc::connect(socket.as_raw_fd(), &raw const nowhere, len) }).map(drop)
}
