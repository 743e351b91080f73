//! A small signed DNS tree: a root, top-level domains and the zones below them.
//!
//! Each level has an NSD of its own, so that a resolver must follow referrals. Keys are made anew
//! for each test.

use super::{
    servers::{Server, Software},
    signing::Signing,
    zones,
};
use crate::harness::{files::write, network::Addresses, process::Daemon};

/// The servers of the root, of the top-level domains, and of all zones below.
pub const LEVELS: [Addresses; 3] =
    [Addresses::of_host(10), Addresses::of_host(11), Addresses::of_host(12)];
const SERVER_NAMES: [&str; 3] = ["a.root-servers.test.", "a.tld-servers.test.", "ns.example.test."];

#[derive(Clone)]
pub struct Zone {
    /// Without the last dot, but for the root.
    pub name: String,
    /// All but the SOA, the NS records and the delegations, which are added.
    pub records: String,
    pub signing: Option<Signing>,
    /// Alters the zone file after it has been signed.
    pub tamper: fn(String) -> String,
    /// Alters the NS, glue and DS records that its parent gets.
    pub delegate: fn(String) -> String,
    /// A server of its own, in place of its level's.
    pub host: Option<(Software, Addresses)>,
}

impl Zone {
    pub fn new(name: &str, records: &str, signing: Option<Signing>) -> Self {
        Self {
            name: name.into(),
            records: records.into(),
            signing,
            tamper: |file| file,
            delegate: |records| records,
            host: None,
        }
    }

    pub fn at(self, software: Software, host: u8) -> Self {
        Self { host: Some((software, Addresses::of_host(host))), ..self }
    }

    fn absolute(&self) -> String {
        format!("{}.", self.name.trim_end_matches('.'))
    }

    fn depth(&self) -> usize {
        self.name.split('.').filter(|label| !label.is_empty()).count()
    }

    fn level(&self) -> usize {
        self.depth().min(LEVELS.len() - 1)
    }

    fn holds(&self, name: &str) -> bool {
        self.depth() == 0 || format!(".{name}").ends_with(&format!(".{}", self.absolute()))
    }
}

/// The tree, while its servers run.
pub struct Hierarchy {
    _servers: Vec<Daemon>,
}

impl Hierarchy {
    /// The files that a resolver needs. The anchor is a DS record.
    pub const HINTS: &str = "/run/testnet/root.hints";
    pub const ANCHOR: &str = "/run/testnet/root.ds";

    /// The flags that make dnsfit use this tree.
    pub fn flags() -> String {
        format!("--root-hints {} --trust-anchor {}", Self::HINTS, Self::ANCHOR)
    }

    /// These zones, below a signed root and `test`.
    pub fn below_test(zones: impl IntoIterator<Item = Zone>) -> Self {
        let top =
            [Zone::new(".", "", Some(Signing::ROOT)), Zone::new("test", "", Some(Signing::SMALL))];
        Self::start(&top.into_iter().chain(zones).collect::<Vec<_>>())
    }

    /// A signed root, `test` and `signed.test`, and the usual zones of the tests without signatures.
    pub fn usual_zones() -> Vec<Zone> {
        let mut zones = vec![
            Zone::new(".", "", Some(Signing::ROOT)),
            Zone::new("test", "", Some(Signing::SMALL)),
            // These two give the root's chain of NSEC records a start and a middle.
            Zone::new("arpa", "", None),
            Zone::new("com", "", None),
            Zone::new("signed.test", &zones::signed_records(), Some(Signing::SMALL)),
        ];
        zones.extend(zones::records().iter().map(|(name, text)| Zone::new(name, text, None)));
        zones
    }

    /// Call this once the network is built.
    pub fn start(zones: &[Zone]) -> Self {
        write("root.hints", &format!(". 3600 NS {}\n{}", SERVER_NAMES[0], glue(0)));
        let mut servers: Vec<_> = LEVELS
            .iter()
            .map(|&addresses| Server { zones: Vec::new(), addresses, ..Server::new(Software::Nsd) })
            .collect();
        let mut delegations = vec![String::new(); zones.len()];
        // Children go first, since a parent signs their DS records.
        let mut order: Vec<usize> = (0..zones.len()).collect();
        order.sort_by_key(|&index| std::cmp::Reverse(zones[index].depth()));
        for index in order {
            let zone = &zones[index];
            let name = zone.absolute();
            let server =
                zone.host.map_or(SERVER_NAMES[zone.level()].into(), |_| format!("ns.{name}"));
            let own_glue = zone
                .host
                .map_or(String::new(), |(_, addresses)| address_records(&server, addresses));
            let mut text = format!(
                "$ORIGIN {name}\n$TTL 3600\n@ SOA {server} admin.example.test. 1 3600 600 86400 120\n\
                 @ NS {server}\n{own_glue}{}\n{}",
                zone.records, delegations[index]
            );
            let known = (0..LEVELS.len()).filter(|&level| zone.holds(SERVER_NAMES[level]));
            text.extend(known.filter(|&level| level <= zone.level() + 1).map(glue));
            let (file, ds) = match zone.signing {
                Some(signing) => signing.sign(&name, &text),
                None => (text, String::new()),
            };
            let above = (0..zones.len())
                .filter(|&other| zones[other].depth() < zone.depth() && zones[other].holds(&name));
            match above.max_by_key(|&other| zones[other].depth()) {
                Some(parent) => {
                    delegations[parent] +=
                        &(zone.delegate)(format!("{name} NS {server}\n{own_glue}{ds}"))
                }
                None => drop(write("root.ds", &ds)),
            }
            let server = match zone.host {
                None => &mut servers[zone.level()],
                // One NSD stands for many, so that fifty zones need no fifty processes.
                Some((Software::Nsd, addresses))
                    if let Some(index) = servers
                        .iter()
                        .skip(LEVELS.len())
                        .position(|server| server.software == Software::Nsd) =>
                {
                    addresses.add_to_server();
                    let server = &mut servers[LEVELS.len() + index];
                    server.statements += &format!(
                        "server:\n ip-address: {}\n ip-address: {}\n",
                        addresses.v4(),
                        addresses.v6()
                    );
                    server
                }
                Some((software, addresses)) => servers.push_mut(Server {
                    zones: Vec::new(),
                    addresses,
                    ..Server::new(software)
                }),
            };
            server.zones.push((zone.name.clone(), (zone.tamper)(file)));
        }
        let start = |server: &Server| {
            server.addresses.add_to_server();
            server.start()
        };
        Self {
            _servers: servers
                .iter()
                .filter(|server| !server.zones.is_empty())
                .filter_map(start)
                .collect(),
        }
    }
}

fn address_records(name: &str, addresses: Addresses) -> String {
    format!("{name} 3600 A {}\n{name} 3600 AAAA {}\n", addresses.v4(), addresses.v6())
}

fn glue(level: usize) -> String {
    address_records(SERVER_NAMES[level], LEVELS[level])
}
