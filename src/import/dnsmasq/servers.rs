//! The options that say where a domain's names go: `server`, `local`, `rev-server` and `address`.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
};

use super::{options::SERVERS, syntax::Config};
use crate::{
    import::{
        draft::{Draft, Outcome, changed, noted, spelled},
        source::Statement,
    },
    input::{Network, reverse_zones},
    wire::{DNS_PORT, Name},
};

const UNSPECIFIED: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::UNSPECIFIED), IpAddr::V6(Ipv6Addr::UNSPECIFIED)];

/// One of the patterns between slashes.
enum Domain {
    /// A name and all below it.
    Zone(Name),
    Below(Name),
    /// Names without a dot.
    Unqualified,
}

/// A statement's domains, and what follows them. Without domains it is for all names.
fn split(statement: &Statement) -> Option<(Vec<Domain>, &str)> {
    if statement.key == "rev-server" {
        let zones = reverse_zones(statement.value(0).parse::<Network>().ok()?.0);
        return Some((zones.into_iter().map(Domain::Zone).collect(), statement.value(1)));
    }
    let Some(rest) = statement.value(0).strip_prefix('/') else {
        return Some((Vec::new(), statement.value(0)));
    };
    let (list, target) = rest.rsplit_once('/')?;
    let domain = |text: &str| {
        Some(match text {
            "" => Domain::Unqualified,
            "#" | "." => Domain::Zone(Name::root()),
            _ if let Some(parent) = text.strip_prefix("*.") => Domain::Below(parent.parse().ok()?),
            _ => Domain::Zone(text.trim_start_matches('.').parse().ok()?),
        })
    };
    Some((list.split('/').map(domain).collect::<Option<_>>()?, target))
}

/// From `ADDRESS[#PORT][@SOURCE]`.
fn server(written: &str) -> Option<String> {
    let written = written.split('@').next()?;
    let (host, port) = written.split_once('#').unwrap_or((written, "53"));
    match (host.parse::<IpAddr>(), port.parse().ok()?) {
        (Ok(ip), DNS_PORT) => Some(ip.to_string()),
        (Ok(ip), port) => Some(SocketAddr::new(ip, port).to_string()),
        (Err(_), port) => host.contains('%').then(|| format!("[{host}]:{port}")),
    }
}

/// What all of these options come to.
#[derive(Default)]
struct Routes {
    usual: Vec<String>,
    forwarded: BTreeSet<Name>,
    /// They may have private addresses.
    exempt: Vec<Name>,
}

pub fn convert(config: &Config<'_>, draft: &mut Draft) {
    let mut routes = Routes::default();
    for (domains, target) in config.all(&["server", "local", "rev-server"]).filter_map(split) {
        let Some(server) = server(target) else { continue };
        routes.usual.extend(domains.is_empty().then_some(server));
        routes.forwarded.extend(domains.into_iter().filter_map(|domain| match domain {
            Domain::Zone(zone) | Domain::Below(zone) => Some(zone),
            Domain::Unqualified => None,
        }));
    }
    let exempt =
        config.all(&["rebind-domain-ok"]).flat_map(|statement| statement.value(0).split('/'));
    routes.exempt = exempt.filter_map(|domain| domain.parse().ok()).collect();
    for statement in config.all(&SERVERS) {
        draft.take(statement, |draft| {
            let (domains, target) = split(statement)?;
            if domains.is_empty() {
                let Some(server) = server(target).filter(|_| statement.key != "address") else {
                    return no_address();
                };
                draft.add("upstream", server);
            }
            let outcomes: Option<Vec<_>> = domains
                .iter()
                .map(|domain| routes.convert(config, statement, domain, target, draft))
                .collect();
            let by_source = target
                .contains('@')
                .then(|| changed("the kernel chooses dnsfit's source address and link"));
            Some(
                outcomes?
                    .into_iter()
                    .chain(by_source)
                    .find(|outcome| *outcome != Outcome::Carried)
                    .unwrap_or(Outcome::Carried),
            )
        });
    }
    match (config.last("no-resolv"), draft.has("upstream") || routes.forwarded.contains(&Name::root())) {
        (Some(statement), true) => draft.report(statement, Outcome::Needless("dnsfit does not follow resolv.conf where it has upstreams")),
        (Some(statement), false) => draft.take(statement, |draft| {
            draft.add("local-zone", ".");
            Some(noted("no server is named for all other names, so dnsfit denies them, where dnsmasq refuses them"))
        }),
        (None, true) => draft.report(
            "dnsmasq adds the servers of resolv.conf, for want of no-resolv",
            noted("dnsfit asks only those in `upstream`"),
        ),
        (None, false) => {}
    }
}

/// A name with records of its own is not under a wildcard, but dnsmasq's `address` holds for it too.
pub fn extend_addresses(config: &Config<'_>, draft: &mut Draft) {
    let mut rules = BTreeMap::<Name, Vec<(&Statement, IpAddr)>>::new();
    for statement in config.all(&SERVERS) {
        let Some((domains, target)) = split(statement) else { continue };
        let addresses = addresses_in(target).filter(|_| statement.key == "address");
        for domain in domains {
            if let Domain::Zone(zone) | Domain::Below(zone) = domain {
                let own = addresses.iter().flatten().map(|&address| (statement, address));
                rules.entry(zone).or_default().extend(own);
            }
        }
    }
    for family in UNSPECIFIED {
        for owner in draft.owners_without(family) {
            let closest = owner.suffixes().skip(1).find_map(|above| rules.get(above));
            let is_ruled = owner.wildcard_parent().is_some() || rules.contains_key(&owner);
            for (statement, address) in closest.into_iter().flatten() {
                if !is_ruled && address.is_ipv4() == family.is_ipv4() {
                    draft.because(statement).add_address(
                        &owner.to_string(),
                        config.local_ttl(),
                        *address,
                    );
                }
            }
        }
    }
}

fn addresses_in(target: &str) -> Option<Vec<IpAddr>> {
    Some(if target == "#" { UNSPECIFIED.into() } else { vec![target.parse().ok()?] })
}

fn no_address() -> Option<Outcome> {
    Some(changed("left out; give the server's IP address"))
}

impl Routes {
    fn convert(
        &self,
        config: &Config<'_>,
        statement: &Statement,
        domain: &Domain,
        target: &str,
        draft: &mut Draft,
    ) -> Option<Outcome> {
        let zone = match domain {
            Domain::Unqualified if target.is_empty() => {
                return Some(draft.set("local-single-labels", true));
            }
            Domain::Unqualified => {
                return Some(changed(
                    "left out, since dnsfit has no route for names without a dot",
                ));
            }
            Domain::Zone(zone) | Domain::Below(zone) => zone,
        };
        let (name, has_apex) = (spelled(zone)?, matches!(domain, Domain::Zone(_)));
        if statement.key != "address" && !target.is_empty() {
            draft.unblock(&config.block_lists, zone);
        }
        let outcome = match (statement.key == "address", target) {
            (_, "") if self.forwarded.contains(zone) => {
                changed("left out, since the domain has a server too")
            }
            (_, "") => draft.add("local-zone", name),
            (true, _) => {
                let addresses = addresses_in(target)?;
                let owners = [format!("*.{}", name.trim_matches('.')), name];
                let mut outcome = Outcome::Carried;
                for owner in &owners[..1 + usize::from(has_apex && !zone.is_root())] {
                    for address in &addresses {
                        outcome = draft.add_address(owner, config.local_ttl(), *address)?;
                    }
                }
                return Some(outcome);
            }
            (false, "#") => match self.forwarded.iter().any(|above| zone.is_below(above)) {
                true if self.usual.is_empty() => changed(
                    "left out, so these names go where the domain above them does; name their servers",
                ),
                true => draft.add("forward", format!("{name}={}", self.usual.join(","))),
                false => draft.add("transparent-zone", name),
            },
            (false, _) => {
                let Some(server) = server(target) else { return no_address() };
                draft.add("forward", format!("{name}={server}"));
                self.protection_of(config, zone, draft)?
            }
        };
        Some(match outcome {
            Outcome::Carried if !has_apex => {
                changed("in dnsfit this holds for the domain's own name too")
            }
            outcome => outcome,
        })
    }

    fn protection_of(
        &self,
        config: &Config<'_>,
        zone: &Name,
        draft: &mut Draft,
    ) -> Option<Outcome> {
        let is_anchored =
            |statement: &Statement| statement.value(0).parse::<Name>().as_ref() == Ok(zone);
        // dnsmasq does not validate a domain with a server of its own.
        if config.has("dnssec")
            && !zone.is_root()
            && !config.all(&["trust-anchor"]).any(is_anchored)
        {
            draft.add_zone("negative-trust-anchor", zone)?;
        }
        let reverse = ["in-addr.arpa", "ip6.arpa"].map(Name::literal);
        let is_exempt = zone.is_root()
            || self.exempt.iter().chain(&reverse).any(|domain| zone.is_within(domain));
        Some(match config.has("stop-dns-rebind") && !is_exempt {
            true => changed(
                "dnsfit lets the names of forwarded zones have private addresses, and dnsmasq removes them here",
            ),
            false => Outcome::Carried,
        })
    }
}
