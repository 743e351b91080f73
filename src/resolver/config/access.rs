//! Which clients are served.

use std::net::IpAddr;

use ipnet::IpNet;

use super::{ConfigFile, interfaces::Interfaces};

/// The networks to serve and to refuse. Loopback is allowed without being named.
#[derive(Clone, Debug)]
pub struct Access {
    allow: Vec<IpNet>,
    deny: Vec<IpNet>,
    interfaces: Interfaces,
    /// Those of `interfaces`, at the last look.
    link_networks: Vec<IpNet>,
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

    pub fn is_only_loopback(&self) -> bool {
        self.allow.is_empty() && self.interfaces.is_empty()
    }

    pub fn is_open(&self) -> bool {
        self.allow.iter().any(|network| network.prefix_len() == 0)
    }

    /// The smallest network that holds the client decides, and of two alike the one that denies.
    pub fn allows(&self, client: IpAddr) -> bool {
        if client.is_loopback() && self.deny.is_empty() {
            return true;
        }
        let closest = |networks: &[IpNet]| {
            networks.iter().filter(|network| network.contains(&client)).map(IpNet::prefix_len).max()
        };
        let loopback = client.is_loopback().then_some(if client.is_ipv4() { 8 } else { 128 });
        closest(&self.allow).max(closest(&self.link_networks)).max(loopback) > closest(&self.deny)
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
        let allows = |client: &str| access.allows(client.parse().unwrap());
        assert_eq!(["10.2.0.1", "10.1.1.1", "127.0.0.1", "::1"].map(allows), [true; 4]);
        assert_eq!(["10.1.2.1", "192.0.2.1", "127.0.0.2", "2001:db8::1"].map(allows), [false; 4]);
    }
}
