//! Sound zones, hosted in the ways that real ones are.

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use crate::{
    dnssec::SigningKey,
    wire::Name,
    worlds::{
        between::Link,
        fault::{Fault, FaultKind},
        world::{Host, TOP_LEVEL_DOMAINS, World},
        zone::{Signer, Signing},
    },
};

/// So many keys take 2 kB.
const LARGE_KEY_SET: u8 = 38;

/// A world while it is being made.
pub struct Generator {
    pub world: World,
    pub rng: StdRng,
    pub link: Link,
    pub has_faults: bool,
}

/// A zone, and the servers that have it.
#[derive(Clone)]
pub struct Hosted {
    pub name: Name,
    pub hosts: Vec<Host>,
}

impl Generator {
    pub fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.rng).unwrap().clone()
    }

    /// One that is not taken, under a top-level domain other than `arpa`.
    pub fn new_domain(&mut self, word: &str) -> Name {
        let (top, _) = self.one_of(&TOP_LEVEL_DOMAINS[..3]);
        Name::literal(top).child(&format!("{word}{}", self.world.zones.len())).unwrap()
    }

    pub fn some_signing(&mut self) -> Signing {
        let nsec3 = Signing::Nsec3 { iterations: 0, opts_out: false };
        self.one_of(&[
            Signing::Unsigned,
            Signing::Unsigned,
            Signing::Unsigned,
            Signing::Nsec,
            nsec3,
        ])
    }

    /// A domain for the names of others' servers. Its own may lack glue in turn.
    pub fn add_provider(&mut self) -> Name {
        let (name, signing) = (self.new_domain("dns"), self.some_signing());
        if self.rng.random_ratio(1, 4) {
            // Its name must be taken before the next is chosen.
            self.world.add_zone(&name, signing, &[]);
            let hosts = self.hosts_of_a_provider(2);
            self.world.delegate(&name, &hosts);
            hosts.iter().for_each(|(_, id)| self.world.server(*id).zones.push(name.clone()));
        } else {
            self.world.add_zone_with_glue(&name, signing, 2);
        }
        name
    }

    fn hosts_of_a_provider(&mut self, count: usize) -> Vec<Host> {
        let provider = self.add_provider();
        let hosts = self.world.new_hosts(&provider, count);
        self.world.publish(&hosts);
        hosts
    }

    /// Servers with names in several zones, all of which they serve themselves.
    pub fn add_operator(&mut self) -> Vec<Host> {
        let number = self.world.zones.len();
        let domains = TOP_LEVEL_DOMAINS[..3]
            .iter()
            .map(|(top, _)| Name::literal(top).child(&format!("operator{number}")).unwrap());
        let domains: Vec<_> = domains.collect();
        let hosts: Vec<_> =
            domains.iter().flat_map(|domain| self.world.new_hosts(domain, 2)).collect();
        domains.iter().for_each(|domain| self.world.add_zone(domain, Signing::Unsigned, &hosts));
        hosts
    }

    pub fn add_zone(&mut self, name: Name, signing: Signing) -> Hosted {
        let count = self.one_of(&[1, 2, 2, 2, 4, 4, 8, 13]);
        let hosts = match self.rng.random_range(0..8) {
            0..3 => self.world.new_hosts(&name, count),
            3 => self.add_operator(),
            4 => [self.hosts_of_a_provider(2), self.hosts_of_a_provider(2)].concat(),
            _ => self.hosts_of_a_provider(count),
        };
        self.world.add_zone(&name, signing, &hosts);
        // Most servers send no fragments, which is no fault while TCP works.
        if !self.link.blocks_tcp && self.rng.random() {
            hosts.iter().for_each(|(_, id)| self.world.server(*id).max_udp_size = 1232);
        }
        if signing != Signing::Unsigned && self.rng.random_ratio(1, 3) {
            self.world.zone_of(&name).keys =
                (0..LARGE_KEY_SET).map(|number| SigningKey::new(&name, number)).collect();
            let fault = Fault {
                kind: FaultKind::LargeKeySet,
                zone: Some(name.clone()),
                servers: Vec::new(),
            };
            self.world.faults.extend(self.is_secure(&name).then_some(fault));
        }
        self.world.zone_of(&name).signer = self.one_of(&[
            Signer::Offline,
            Signer::Offline,
            Signer::MinimalCovers,
            Signer::Compact,
        ]);
        Hosted { name, hosts }
    }

    /// Now and then it is a child on its parent's servers.
    pub fn add_some_zone(&mut self, word: &str) -> Hosted {
        let (name, signing) = (self.new_domain(word), self.some_signing());
        let zone = self.add_zone(name, signing);
        if !self.rng.random_ratio(1, 8) {
            return zone;
        }
        let (name, signing) = (zone.name.child("child").unwrap(), self.some_signing());
        self.world.add_zone(&name, signing, &zone.hosts);
        Hosted { name, ..zone }
    }
}
