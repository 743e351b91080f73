//! Links as the config names them: `eth0`, `eth*`, `!wan0` or `eth0@5335`.

use std::{collections::BTreeSet, net::SocketAddr, str::FromStr};

use ipnet::IpNet;

use crate::{
    net::sys::{self, LinkAddress},
    wire::DNS_PORT,
};

/// Linux's limit.
const MAX_NAME_LEN: usize = 15;

/// Why text names no link.
#[derive(Debug, thiserror::Error)]
pub enum InterfaceError {
    #[error("{0:?} is an address, and not the name of a link; give it to --listen or `listen`")]
    Address(String),
    #[error(
        "{0:?} is not the name of a link, such as eth0, eth0@5335 or eth*; `ip link` lists them"
    )]
    Malformed(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Pattern {
    /// It may end in `*`.
    name: String,
    is_exception: bool,
    port: u16,
}

impl Pattern {
    fn parse(word: &str) -> Result<Self, InterfaceError> {
        let (is_exception, rest) =
            word.strip_prefix('!').map_or((false, word), |rest| (true, rest));
        // `eth0:1` is the label of a second address.
        let by_colon = || {
            rest.split_once(':')
                .filter(|(_, port)| port.parse().is_ok_and(|port: u16| port >= DNS_PORT))
        };
        let (name, port) = rest.split_once(['@', '#']).or_else(by_colon).unwrap_or((rest, "53"));
        if [rest, name].iter().any(|text| text.parse::<std::net::IpAddr>().is_ok()) {
            return Err(InterfaceError::Address(word.into()));
        }
        let stem = name.strip_suffix('*').unwrap_or(name);
        let is_name = (1..=MAX_NAME_LEN).contains(&name.len())
            && stem.bytes().all(|byte| byte.is_ascii_graphic() && !b"*/".contains(&byte));
        let port = port.parse().ok().filter(|&port| is_name && port > 0);
        Ok(Self {
            name: name.into(),
            is_exception,
            port: port.ok_or_else(|| InterfaceError::Malformed(word.into()))?,
        })
    }

    fn matches(&self, link: &str) -> bool {
        match self.name.strip_suffix('*') {
            Some(stem) => link.starts_with(stem),
            None => link
                .strip_prefix(&self.name)
                .is_some_and(|label| label.is_empty() || label.starts_with(':')),
        }
    }
}

/// A choice of links.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interfaces(Vec<Pattern>);

impl FromStr for Interfaces {
    type Err = InterfaceError;

    fn from_str(text: &str) -> Result<Self, InterfaceError> {
        let words =
            text.split([',', ' ']).filter(|word| !word.is_empty() || text.trim().is_empty());
        words.map(Pattern::parse).collect::<Result<_, _>>().map(Self)
    }
}

impl FromIterator<Self> for Interfaces {
    /// Exceptions alone stand for all other links.
    fn from_iter<I: IntoIterator<Item = Self>>(all: I) -> Self {
        let mut patterns: Vec<_> = all.into_iter().flat_map(|one| one.0).collect();
        if !patterns.is_empty() && patterns.iter().all(|pattern| pattern.is_exception) {
            patterns.push(Pattern { name: "*".into(), is_exception: false, port: DNS_PORT });
        }
        Self(patterns)
    }
}

impl Interfaces {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn chosen(&self) -> impl Iterator<Item = &Pattern> {
        self.0.iter().filter(|pattern| !pattern.is_exception)
    }

    pub fn excepts(&self, link: &str) -> bool {
        self.0.iter().any(|pattern| pattern.is_exception && pattern.matches(link))
    }

    pub fn first_port(&self) -> Option<u16> {
        self.chosen().map(|pattern| pattern.port).next()
    }

    /// Each address that they have now, with its port. `None` if the kernel does not say.
    fn now(&self) -> Option<Vec<(LinkAddress, u16)>> {
        let mut links = if self.is_empty() { Vec::new() } else { sys::link_addresses().ok()? };
        links.retain(|own| !self.excepts(&own.link));
        let ports = |own: &LinkAddress| -> Vec<_> {
            self.chosen()
                .filter(|pattern| pattern.matches(&own.link))
                .map(|pattern| (own.clone(), pattern.port))
                .collect()
        };
        Some(links.iter().flat_map(ports).collect())
    }

    pub fn addresses(&self) -> Option<BTreeSet<SocketAddr>> {
        Some(self.now()?.iter().map(|(own, port)| own.at_port(*port)).collect())
    }

    /// Each with its scope, since all links have the same link-local network.
    pub fn networks(&self) -> Option<Vec<(IpNet, u32)>> {
        Some(self.now()?.iter().map(|(own, _)| (own.address.trunc(), own.scope)).collect())
    }

    /// The names that match no link with an address.
    pub fn absent(&self) -> Vec<&str> {
        let links = self.now().unwrap_or_default();
        let absent = self
            .chosen()
            .filter(|pattern| !links.iter().any(|(own, _)| pattern.matches(&own.link)));
        absent.map(|pattern| pattern.name.as_str()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_named_with_or_without_a_port() {
        for (word, link, port) in [
            ("eth0", "eth0:1", 53),
            ("eth0:1", "eth0:1", 53),
            ("eth*@5335", "eth12", 5335),
            ("br-lan:5335", "br-lan", 5335),
        ] {
            let pattern = Pattern::parse(word).unwrap();
            assert_eq!(
                (pattern.matches(link), pattern.matches("veth0"), pattern.port),
                (true, false, port),
                "{word}"
            );
        }
        assert!(!Pattern::parse("eth1").unwrap().matches("eth10"));
        assert!(
            ["", "192.0.2.1", "::1", "e*h", "eth0@x"]
                .iter()
                .all(|word| word.parse::<Interfaces>().is_err())
        );
    }
}
