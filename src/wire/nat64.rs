//! IPv4 addresses embedded in IPv6 ones (RFC 6052).

use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr},
    str::FromStr,
};

use ipnet::Ipv6Net;

use super::Name;

const LENGTHS: [u8; 6] = [96, 64, 56, 48, 40, 32];
/// Bits 64 to 71 are reserved, and the IPv4 address flows around them.
const RESERVED_OCTET: usize = 8;
const WELL_KNOWN: Ipv6Addr = Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0);

/// The two addresses of `ipv4only.arpa` (RFC 7050).
pub const IPV4ONLY_ADDRESSES: [Ipv4Addr; 2] =
    [Ipv4Addr::new(192, 0, 0, 170), Ipv4Addr::new(192, 0, 0, 171)];

pub fn ipv4only_arpa() -> Name {
    Name::literal("ipv4only.arpa")
}

/// An IPv6 prefix under which IPv4 addresses are embedded (RFC 6052).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Nat64Prefix(Ipv6Net);

impl Nat64Prefix {
    pub fn network(self) -> Ipv6Net {
        self.0
    }

    /// The octets that hold the IPv4 address.
    fn positions(self) -> impl Iterator<Item = usize> {
        (usize::from(self.0.prefix_len() / 8)..).filter(|&at| at != RESERVED_OCTET).take(4)
    }

    /// `None` where section 3.1 forbids it: the well-known prefix with a non-global address.
    pub fn embed(self, address: Ipv4Addr) -> Option<Ipv6Addr> {
        let is_well_known = self.0.addr() == WELL_KNOWN && self.0.prefix_len() == 96;
        // RFC 8880 has ipv4only.arpa synthesised under any prefix.
        if is_well_known && !is_global(address) && !IPV4ONLY_ADDRESSES.contains(&address) {
            return None;
        }
        let mut octets = self.0.addr().octets();
        for (at, octet) in self.positions().zip(address.octets()) {
            octets[at] = octet;
        }
        Some(octets.into())
    }

    /// The IPv4 address from which `embed` makes `address`.
    pub fn extract(self, address: Ipv6Addr) -> Option<Ipv4Addr> {
        let octets = address.octets();
        let inner = self.positions().fold(0, |bits, at| bits << 8 | u32::from(octets[at])).into();
        (self.embed(inner) == Some(address)).then_some(inner)
    }

    /// The prefix under which `address` stands for `ipv4only.arpa` (RFC 7050 section 3).
    pub fn discover(address: Ipv6Addr) -> Option<Self> {
        Self::that_embeds(&IPV4ONLY_ADDRESSES, address)
    }

    /// The prefix under which `address` stands for one of `inner`.
    pub fn that_embeds(inner: &[Ipv4Addr], address: Ipv6Addr) -> Option<Self> {
        let prefixes = LENGTHS.iter().filter_map(|&len| Ipv6Net::new(address, len).ok());
        prefixes
            .map(|net| Self(net.trunc()))
            .find(|prefix| prefix.extract(address).is_some_and(|own| inner.contains(&own)))
    }
}

/// Not in a block that the special-purpose registry (RFC 6890) marks as not globally reachable.
fn is_global(address: Ipv4Addr) -> bool {
    match address.octets() {
        [192, 0, 0, 9 | 10] => true,
        [0 | 224.., ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18 | 19, ..] => false,
        _ => {
            !(address.is_private()
                || address.is_loopback()
                || address.is_link_local()
                || address.is_documentation())
        }
    }
}

impl fmt::Display for Nat64Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Why text is not a NAT64 prefix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PrefixError {
    #[error("{0:?} is not an IPv6 prefix with a length, such as 64:ff9b::/96")]
    Malformed(String),
    #[error("the length of {0} must be 32, 40, 48, 56, 64 or 96 (RFC 6052)")]
    Length(Ipv6Net),
    #[error("bits 64 to 71 of {0} must be zero (RFC 6052); choose another prefix")]
    ReservedBits(Ipv6Net),
    #[error("{0} has bits set beyond its length; did you mean {meant}?", meant = .0.trunc())]
    HostBits(Ipv6Net),
}

impl FromStr for Nat64Prefix {
    type Err = PrefixError;

    fn from_str(text: &str) -> Result<Self, PrefixError> {
        let net: Ipv6Net = text.trim().parse().map_err(|_| PrefixError::Malformed(text.into()))?;
        if !LENGTHS.contains(&net.prefix_len()) {
            Err(PrefixError::Length(net))
        } else if net.addr().octets()[RESERVED_OCTET] != 0 {
            Err(PrefixError::ReservedBits(net))
        } else if net != net.trunc() {
            Err(PrefixError::HostBits(net))
        } else {
            Ok(Self(net))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectors_of_rfc_6052_hold_both_ways_and_are_discovered() {
        let inner = Ipv4Addr::new(192, 0, 2, 33);
        for (prefix, address) in [
            ("2001:db8::/32", "2001:db8:c000:221::"),
            ("2001:db8:100::/40", "2001:db8:1c0:2:21::"),
            ("2001:db8:122::/48", "2001:db8:122:c000:2:2100::"),
            ("2001:db8:122:300::/56", "2001:db8:122:3c0:0:221::"),
            ("2001:db8:122:344::/64", "2001:db8:122:344:c0:2:2100::"),
            ("2001:db8:122:344::/96", "2001:db8:122:344::192.0.2.33"),
        ] {
            let (prefix, address): (Nat64Prefix, _) =
                (prefix.parse().unwrap(), address.parse().unwrap());
            assert_eq!(prefix.embed(inner), Some(address));
            assert_eq!(prefix.extract(address), Some(inner));
            let marker = prefix.embed(IPV4ONLY_ADDRESSES[0]).unwrap();
            assert_eq!(Nat64Prefix::discover(marker), Some(prefix));
        }
    }

    #[test]
    fn bad_prefixes_are_refused_with_the_reason() {
        for (text, reason) in [
            ("64:ff9b::/80", "must be 32, 40"),
            ("2001:db8:0:0:100::/96", "bits 64 to 71"),
            ("2001:db8::1/96", "did you mean 2001:db8::/96"),
            ("64:ff9b::", "with a length"),
        ] {
            assert!(
                text.parse::<Nat64Prefix>().unwrap_err().to_string().contains(reason),
                "{text}"
            );
        }
    }

    #[test]
    fn the_well_known_prefix_takes_global_addresses_only() {
        let prefix: Nat64Prefix = "64:ff9b::/96".parse().unwrap();
        let embeds = |address: &str| prefix.embed(address.parse().unwrap()).is_some();
        for local in ["10.0.0.1", "100.64.0.1", "127.0.0.1", "192.0.2.1", "198.19.0.1", "240.0.0.1"]
        {
            assert!(!embeds(local), "{local}");
        }
        assert!(embeds("100.128.0.1") && embeds("192.0.0.170"));
    }
}
