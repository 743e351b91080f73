//! The way that this host sends to an address.

use std::{
    io::{self, Read},
    net::{IpAddr, SocketAddr},
};

use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use super::{ancillary::field, route_mtu};

/// The kernel's route to an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Route {
    pub source: IpAddr,
    pub gateway: Option<IpAddr>,
    pub mtu: u16,
}

/// Asks the kernel. Nothing is sent.
pub fn route_to(peer: SocketAddr) -> io::Result<Route> {
    #[cfg(test)]
    if let Some(network) = crate::net::simulated::network() {
        let route = Route { source: peer.ip(), gateway: None, mtu: crate::wire::USUAL_MTU };
        return network
            .has_route(peer)
            .then_some(route)
            .ok_or(io::ErrorKind::NetworkUnreachable.into());
    }
    let socket = Socket::new(Domain::for_address(peer), Type::DGRAM, None)?;
    socket.connect(&peer.into())?;
    let source = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::InvalidData)?.ip();
    let gateway = match ask_netlink(peer.ip()) {
        Ok(reply) => gateway_in(&reply),
        Err(error) if super::is_out_of_descriptors(&error) => return Err(error),
        // A sandbox may forbid netlink. A change of gateway alone then goes unseen.
        Err(_) => None,
    };
    Ok(Route { source, gateway, mtu: route_mtu(&socket, peer)? })
}

/// An `nlmsghdr` and an `rtmsg`.
const HEADERS_LEN: usize = 16 + 12;

fn ask_netlink(destination: IpAddr) -> io::Result<Vec<u8>> {
    let (family, octets) = match destination {
        IpAddr::V4(ip) => (libc::AF_INET, ip.octets().to_vec()),
        IpAddr::V6(ip) => (libc::AF_INET6, ip.octets().to_vec()),
    };
    let attribute_len = 4 + octets.len();
    let request = [
        &((HEADERS_LEN + attribute_len) as u32).to_ne_bytes()[..],
        &libc::RTM_GETROUTE.to_ne_bytes(),
        &(libc::NLM_F_REQUEST as u16).to_ne_bytes(),
        &[0; 8],
        &[family as u8, 8 * octets.len() as u8],
        &[0; 10],
        &(attribute_len as u16).to_ne_bytes(),
        &libc::RTA_DST.to_ne_bytes(),
        &octets,
    ];
    // The kernel has queued its reply by the time that `send` returns.
    let mut socket = Socket::new(libc::AF_NETLINK.into(), Type::RAW.nonblocking(), None)?;
    socket.send(&request.concat())?;
    let mut reply = vec![0; 1024];
    let len = socket.read(&mut reply)?;
    reply.truncate(len);
    Ok(reply)
}

pub fn gateway_in(reply: &[u8]) -> Option<IpAddr> {
    if u16::from_ne_bytes(field(reply, 4)?) != libc::RTM_NEWROUTE {
        return None;
    }
    let mut rest = reply.get(HEADERS_LEN..)?;
    loop {
        let len = usize::from(u16::from_ne_bytes(field(rest, 0)?));
        let data = rest.get(4..len)?;
        if u16::from_ne_bytes(field(rest, 2)?) == libc::RTA_GATEWAY {
            return field::<16>(data, 0)
                .map(IpAddr::from)
                .or(field::<4>(data, 0).map(IpAddr::from));
        }
        rest = rest.get(len.next_multiple_of(4)..)?;
    }
}
