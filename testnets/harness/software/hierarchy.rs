//! A small signed DNS tree: a root, top-level domains and the zones below them.
//!
//! Each level has an NSD of its own, so that a resolver must follow referrals. Keys are made anew
//! for each test.

use std::fmt::Write;

use super::{
    servers::{Server, Software},
    zones,
};
use crate::harness::{
    files::{WORK, write},
    network::Addresses,
    process::{Daemon, shell},
};

/// The servers of the root, of the top-level domains, and of all zones below.
pub const LEVELS: [Addresses; 3] =
    [Addresses::of_host(10), Addresses::of_host(11), Addresses::of_host(12)];
const SERVER_NAMES: [&str; 3] = ["a.root-servers.test.", "a.tld-servers.test.", "ns.example.test."];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// RSA/SHA-256, with keys of this many bits.
    Rsa(u16),
    EcdsaP256,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    Nsec,
    Nsec3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signing {
    pub algorithm: Algorithm,
    pub denial: Denial,
}

impl Signing {
    /// As the real root is signed, which gives its denials their real sizes.
    pub const ROOT: Self = Self { algorithm: Algorithm::Rsa(2048), denial: Denial::Nsec };
    pub const SMALL: Self = Self { algorithm: Algorithm::EcdsaP256, denial: Denial::Nsec };

    /// Returns the signed zone file, and the DS record of its key-signing key.
    pub fn sign(self, zone: &str, content: &str) -> (String, String) {
        let directory = format!("keys/{zone}d");
        write(&format!("{directory}/zone"), content);
        let algorithm = match self.algorithm {
            Algorithm::Rsa(bits) => format!("RSASHA256 -b {bits}"),
            Algorithm::EcdsaP256 => "ECDSAP256SHA256".into(),
        };
        let denial = if self.denial == Denial::Nsec3 { "-3 -" } else { "" };
        let ds = shell(&format!(
            "set -e; cd {WORK}/{directory}; dnssec-keygen -q -a {algorithm} {zone} >/dev/null\n\
             dnssec-dsfromkey -2 $(dnssec-keygen -q -a {algorithm} -f KSK {zone})\n\
             dnssec-signzone -q -n 1 -x -S {denial} -O full -o {zone} -f signed zone >/dev/null"
        ));
        (std::fs::read_to_string(format!("{WORK}/{directory}/signed")).unwrap(), ds)
    }
}

#[derive(Clone)]
pub struct Zone {
    /// Without the last dot, but for the root.
    pub name: String,
    /// All but the SOA, the NS records and the delegations, which are added.
    pub records: String,
    pub signing: Option<Signing>,
    /// Alters the zone file after it has been signed.
    pub tamper: fn(String) -> String,
}

impl Zone {
    pub fn new(name: &str, records: &str, signing: Option<Signing>) -> Self {
        Self { name: name.into(), records: records.into(), signing, tamper: |file| file }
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
        let mut files: [Vec<_>; 3] = Default::default();
        let mut delegations = vec![String::new(); zones.len()];
        // Children go first, since a parent signs their DS records.
        let mut order: Vec<usize> = (0..zones.len()).collect();
        order.sort_by_key(|&index| std::cmp::Reverse(zones[index].depth()));
        for index in order {
            let zone = &zones[index];
            let (name, server) = (zone.absolute(), SERVER_NAMES[zone.level()]);
            let mut text = format!(
                "$ORIGIN {name}\n$TTL 3600\n@ SOA {server} admin.example.test. 1 3600 600 86400 120\n\
                 @ NS {server}\n{}\n{}",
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
                Some(parent) => write!(delegations[parent], "{name} NS {server}\n{ds}").unwrap(),
                None => drop(write("root.ds", &ds)),
            }
            files[zone.level()].push((zone.name.clone(), (zone.tamper)(file)));
        }
        let start = |(zones, addresses): (Vec<_>, Addresses)| {
            addresses.add_to_server();
            Server { zones, addresses, ..Server::new(Software::Nsd) }.start()
        };
        let levels = files.into_iter().zip(LEVELS).filter(|(zones, _)| !zones.is_empty());
        Self { _servers: levels.filter_map(start).collect() }
    }
}

fn glue(level: usize) -> String {
    let (name, addresses) = (SERVER_NAMES[level], LEVELS[level]);
    format!("{name} 3600 A {}\n{name} 3600 AAAA {}\n", addresses.v4(), addresses.v6())
}
