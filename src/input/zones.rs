//! Zones as people name them: `lan`, `*.lan`, or a network for its reverse zones.

use std::{net::IpAddr, str::FromStr};

use ipnet::IpNet;

use crate::wire::{Name, SyntaxError};

/// The zones that one spelling stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Zones(pub Vec<Name>);

impl FromStr for Zones {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let mut zones = Vec::new();
        for word in
            text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
        {
            if let Ok(network) = word.parse().or_else(|_| word.parse::<IpAddr>().map(IpNet::from)) {
                zones.extend(reverse_zones(network));
            } else if let Some(list) = word.strip_prefix('/').filter(|_| word.ends_with('/')) {
                // As dnsmasq has them.
                for domain in list.split_terminator('/') {
                    zones.push(domain_of(domain)?);
                }
            } else {
                zones.push(domain_of(word)?);
            }
        }
        if zones.is_empty() { Err(SyntaxError::Name(text.into())) } else { Ok(Self(zones)) }
    }
}

/// systemd-resolved writes `~lan`, and proxies `.lan` or `*.lan`.
fn domain_of(word: &str) -> Result<Name, SyntaxError> {
    let bare = ["~", "*.", "."].iter().find_map(|mark| word.strip_prefix(mark));
    bare.filter(|bare| !bare.is_empty()).unwrap_or(word).parse()
}

/// The fewest zones that hold the reverse names of a network, and no others.
pub fn reverse_zones(network: IpNet) -> Vec<Name> {
    let label_bits = if network.addr().is_ipv4() { 8 } else { 4 };
    let labels = network.prefix_len().div_ceil(label_bits);
    let parts = network.trunc().subnets(labels * label_bits).into_iter().flatten();
    parts.map(|part| Name::reverse(part.network()).ancestor(usize::from(labels) + 2)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_names_the_zones_that_are_meant() {
        for (text, expected) in [
            ("LAN. *.lan .lan ~lan", "lan lan lan lan"),
            ("/lan/home/,.", "lan home ."),
            ("192.168.1.7/24", "1.168.192.in-addr.arpa"),
            ("10.2.0.0/15", "2.10.in-addr.arpa 3.10.in-addr.arpa"),
            ("192.0.2.9", "9.2.0.192.in-addr.arpa"),
            ("fc00::/7", "c.f.ip6.arpa d.f.ip6.arpa"),
            ("0/25.2.0.192.in-addr.arpa", "0\\04725.2.0.192.in-addr.arpa"),
        ] {
            let names: Vec<_> =
                text.parse::<Zones>().unwrap().0.iter().map(Name::to_string).collect();
            assert_eq!(names.join(" "), expected);
        }
        assert!(["", "a..b", "//"].iter().all(|text| text.parse::<Zones>().is_err()));
    }
}
