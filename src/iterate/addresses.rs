//! The addresses to which a zone may not send us.

use std::net::IpAddr;

/// Whether it is this host's or its link's, so that a stranger's glue could aim our queries at
/// services that the stranger cannot reach.
pub fn is_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.is_loopback() || v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_loopback() || v6.is_unicast_link_local(),
    }
}

/// Whether no server can be there.
pub fn is_impossible(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => matches!(v4.octets()[0], 0 | 224..),
        IpAddr::V6(v6) => v6.is_multicast() || v6.to_ipv4().is_some() && !v6.is_loopback(),
    }
}

pub fn may_ask(address: IpAddr, allows_local: bool) -> bool {
    !is_impossible(address) && (allows_local || !is_local(address))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_a_local_address_passes() {
        let is_barred = |text: &str| {
            text.parse().is_ok_and(|address| is_local(address) || is_impossible(address))
        };
        let barred = "127.0.0.53 0.0.0.0 0.1.2.3 169.254.0.9 224.0.0.251 255.255.255.255 ::1 :: ::ffff:127.0.0.1 fe80::1 ff02::fb";
        assert!(barred.split(' ').all(is_barred));
        assert!(!"192.0.2.1 10.0.0.1 2001:db8::1".split(' ').any(is_barred));
    }
}
