//! Which clients are served.

use std::net::SocketAddr;

use ipnet::IpNet;

use super::{ConfigFile, interfaces::Interfaces};

/// The networks to serve and to refuse. Loopback is allowed without being named.
#[derive(Clone, Debug)]
pub struct Access {
    allow: Vec<IpNet>,
    deny: Vec<IpNet>,
    interfaces: Interfaces,
    /// Those of `interfaces`, at the last look.
    link_networks: Vec<(IpNet, u32)>,
}

impl Access {
    pub fn new(config: &ConfigFile) -> Self {
        let interfaces: Interfaces = config.allow_interface.values().cloned().collect();
        Self {
            allow: config.allow.values().map(|network| network.0).collect(),
            deny: config.deny.values().map(|network| network.0).collect(),
            link_networks: interfaces.networks().unwrap_or_default(),
            interfaces,
        }
    }

    /// `None` unless the links' networks have changed.
    pub fn renewed(&self) -> Option<Self> {
        let link_networks = self.interfaces.networks().filter(|now| *now != self.link_networks)?;
        Some(Self { link_networks, ..self.clone() })
    }

    /// The links whose clients are allowed, but which have no address now.
    pub fn absent_links(&self) -> Vec<&str> {
        self.interfaces.absent()
    }

    pub fn is_only_loopback(&self) -> bool {
        self.allow.is_empty() && self.interfaces.is_empty()
    }

    pub fn allows_other_hosts(&self) -> bool {
        self.allow.iter().any(|network| !network.addr().is_loopback())
            || !self.interfaces.is_empty()
    }

    pub fn is_open(&self) -> bool {
        self.allow.iter().any(|network| network.prefix_len() == 0)
    }

    /// The smallest network that holds the client decides, and of two alike the one that denies.
    pub fn allows(&self, peer: SocketAddr) -> bool {
        let client = peer.ip();
        if client.is_loopback() && self.deny.is_empty() {
            return true;
        }
        let closest = |networks: &[IpNet]| {
            networks.iter().filter(|network| network.contains(&client)).map(IpNet::prefix_len).max()
        };
        let loopback = client.is_loopback().then_some(if client.is_ipv4() { 8 } else { 128 });
        let scope = if let SocketAddr::V6(peer) = peer { peer.scope_id() } else { 0 };
        let links = self
            .link_networks
            .iter()
            .filter(|(network, own)| *own == scope && network.contains(&client));
        let on_link = links.map(|(network, _)| network.prefix_len()).max();
        closest(&self.allow).max(on_link).max(loopback) > closest(&self.deny)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_smallest_network_decides() {
        let text = "allow = ['10.0.0.0/8', '10.1.1.0/24', '192.0.2.0/24']\n\
                    deny = ['0.0.0.0/0', '10.1.0.0/16', '192.0.2.0/24', '127.0.0.2']";
        let access = Access::new(&ConfigFile::parse("", text).unwrap());
        let allows = |client: &str| access.allows(SocketAddr::new(client.parse().unwrap(), 1));
        assert_eq!(["10.2.0.1", "10.1.1.1", "127.0.0.1", "::1"].map(allows), [true; 4]);
        assert_eq!(["10.1.2.1", "192.0.2.1", "127.0.0.2", "2001:db8::1"].map(allows), [false; 4]);
    }

    #[test]
    fn a_link_local_client_must_be_on_the_link_that_is_allowed() {
        let link_networks = vec![("fe80::/64".parse().unwrap(), 2)];
        let access = Access { link_networks, ..Access::new(&ConfigFile::default()) };
        let clients = ["[fe80::1%2]:1", "[fe80::1%3]:1"];
        assert_eq!(clients.map(|client| access.allows(client.parse().unwrap())), [true, false]);
    }
}
