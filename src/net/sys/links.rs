//! This host's links, and their addresses.

use std::{
    io,
    net::{IpAddr, SocketAddr, SocketAddrV6},
};

use ipnet::IpNet;
use nix::{ifaddrs::getifaddrs, net::if_::InterfaceFlags, sys::socket::SockaddrStorage};

use super::route::route_to;

/// One address of one link.
#[derive(Clone, Debug)]
pub struct LinkAddress {
    pub link: String,
    /// With the length of its network's prefix.
    pub address: IpNet,
    /// The link's index, for a link-local address.
    pub scope: u32,
    pub has_carrier: bool,
}

impl LinkAddress {
    pub fn at_port(&self, port: u16) -> SocketAddr {
        match self.address.addr() {
            IpAddr::V4(v4) => (v4, port).into(),
            IpAddr::V6(v6) => SocketAddrV6::new(v6, port, 0, self.scope).into(),
        }
    }
}

fn ip_of(address: &SockaddrStorage) -> Option<IpAddr> {
    let v6 = address.as_sockaddr_in6().map(|v6| v6.ip().into());
    v6.or(address.as_sockaddr_in().map(|v4| v4.ip().into()))
}

pub fn link_addresses() -> io::Result<Vec<LinkAddress>> {
    let read = getifaddrs()?.filter_map(|link| {
        let own = link.address.as_ref()?;
        Some(LinkAddress {
            address: IpNet::with_netmask(ip_of(own)?, ip_of(link.netmask.as_ref()?)?).ok()?,
            scope: own.as_sockaddr_in6().map_or(0, |v6| v6.scope_id()),
            has_carrier: link.flags.contains(InterfaceFlags::IFF_LOWER_UP),
            link: link.interface_name,
        })
    });
    Ok(read.collect())
}

/// Whether what is sent there stays on this host.
pub fn is_own_address(address: SocketAddr) -> bool {
    address.ip().is_loopback() || route_to(address).is_ok_and(|route| route.source == address.ip())
}
