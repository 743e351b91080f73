//! Where Unbound listens, and whom it serves.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::syntax::Config;
use crate::{
    import::draft::{Draft, Outcome, changed, noted},
    input::Network,
    wire::DNS_PORT,
};

const LOOPBACK: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];
const EVERYWHERE: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::UNSPECIFIED), IpAddr::V6(Ipv6Addr::UNSPECIFIED)];

/// A plain listener there would serve in clear text what was meant to be encrypted.
fn encrypted_ports(config: &Config<'_>) -> Vec<u16> {
    let usual = [("tls-port", "853"), ("ssl-port", "853"), ("https-port", "443")];
    let more = config.all("tls-additional-port").map(|statement| statement.value(0));
    let ports = usual.into_iter().map(|(key, port)| config.last(key).unwrap_or(port)).chain(more);
    let has_key = ["tls-service-key", "ssl-service-key"]
        .iter()
        .any(|key| config.last(key).is_some_and(|path| !path.is_empty()));
    ports.filter(|_| has_key).filter_map(|port| port.parse().ok()).collect()
}

pub fn convert(config: &Config<'_>, draft: &mut Draft) {
    let mut port = DNS_PORT;
    for statement in config.claim("port") {
        draft.take(statement, |_| {
            port = statement.value(0).parse().ok()?;
            Some(Outcome::Needless("each address has its port"))
        });
    }
    let is_on =
        |address: &IpAddr| !config.is(if address.is_ipv4() { "do-ip4" } else { "do-ip6" }, "no");
    let listen_on = |draft: &mut Draft, addresses: [IpAddr; 2]| {
        addresses
            .into_iter()
            .filter(is_on)
            .for_each(|ip| drop(draft.add("listen", SocketAddr::new(ip, port))));
        Outcome::Carried
    };
    let is_automatic = config.is("interface-automatic", "yes");
    for statement in config.claim("interface-automatic") {
        draft.take(statement, |draft| match statement.value(0) {
            "yes" if is_automatic => Some(listen_on(draft, EVERYWHERE)),
            _ => Some(Outcome::Needless("it is the default")),
        });
    }
    let encrypted = encrypted_ports(config);
    for statement in config.claim("interface").chain(config.claim("ip-address")) {
        draft.take(statement, |draft| {
            let (place, port) = match statement.value(0).split_once('@') {
                Some((place, own)) => (place, own.parse().ok()?),
                None => (statement.value(0), port),
            };
            Some(match place.parse::<IpAddr>() {
                _ if encrypted.contains(&port) => {
                    changed("left out, since dnsfit serves no TLS or HTTPS; put dnsdist in front")
                }
                _ if is_automatic => Outcome::Needless("interface-automatic covers it"),
                Ok(ip) if !is_on(&ip) => Outcome::Needless("its IP version is turned off"),
                Ok(ip) => draft.add("listen", SocketAddr::new(ip, port)),
                Err(_) if place.contains('%') => draft.add("listen", format!("[{place}]:{port}")),
                Err(_) => draft.add("interface", format!("{place}@{port}")),
            })
        });
    }
    let mut places = config.all("interface").chain(config.all("ip-address"));
    let has_loopback = places.any(|place| place.value(0).split('@').next() == Some("lo"));
    if !draft.has("listen") && draft.has("interface") && !has_loopback {
        draft.because("Unbound listens only where it is told to.").add("interface", "!lo");
    }
    if !draft.has("listen") && !draft.has("interface") {
        listen_on(
            draft.because("Unbound listens on loopback unless it is told otherwise."),
            LOOPBACK,
        );
    }
    for statement in config.claim("access-control") {
        draft.take(statement, |draft| {
            let network = statement.value(0).parse::<Network>().ok()?.0;
            Some(match statement.value(1) {
                "allow" | "allow_setrd" | "allow_snoop" => draft.add("allow", network),
                "refuse" => draft.add("deny", network),
                action => {
                    draft.add("deny", network);
                    match action {
                        "deny" => {
                            noted("these clients get REFUSED over UDP, where Unbound sends nothing")
                        }
                        _ => changed("these clients are refused altogether, local names included"),
                    }
                }
            })
        });
    }
    for statement in config.claim("interface-action") {
        draft.take(statement, |_| Some(changed("left out, so only `allow` and `deny` decide who is served; name the clients' networks there")));
    }
}
