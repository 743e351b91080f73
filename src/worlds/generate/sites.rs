//! The names that a client asks for, and the zones that they lead through.

use std::net::{Ipv4Addr, Ipv6Addr};

use rand::RngExt;

use super::{
    breakage::DROPPED_LABEL,
    zones::{Generator, Hosted},
};
use crate::{
    wire::{Name, Question, Record, RecordType},
    worlds::{
        fault::{Burst, Expectation, FaultKind},
        tampering::FILTERED_LABEL,
        zone::{TTL, TypeList},
    },
};

const BROWSER_TYPES: [RecordType; 3] = [RecordType::A, RecordType::AAAA, RecordType::HTTPS];

fn below(zone: &Name, labels: &str) -> Name {
    labels.rsplit('.').fold(zone.clone(), |name, label| name.child(label).unwrap())
}

impl Generator {
    fn add_addresses(&mut self, name: &Name) {
        let host = self.rng.random();
        self.world.add([Record::for_address(name.clone(), TTL, Ipv4Addr::new(203, 0, 113, host))]);
        if self.rng.random() {
            let address = Ipv6Addr::new(0x2001, 0xdb8, 0xda7a, 0, 0, 0, 0, host.into());
            self.world.add([Record::for_address(name.clone(), TTL, address)]);
        }
    }

    /// What must come of a question that leads through these zones.
    fn expectation(&self, zones: &[Hosted], kind: RecordType) -> Expectation {
        let has = |fault| zones.iter().any(|zone| self.has_fault(&zone.name, fault));
        // No referral shows that a child on its parent's server is unsigned.
        let hides_signing = |zone: &Hosted| {
            zone.name.labels().next() == Some(b"child")
                && self.has_fault(&zone.name, FaultKind::DropsEdns)
        };
        let is_open = zones.iter().any(hides_signing)
            || kind != RecordType::A
                && (has(FaultKind::AnswersAnyTypeWithA) || has(FaultKind::AliasForSomeTypesOnly))
            || !BROWSER_TYPES[..2].contains(&kind) && has(FaultKind::AnswersOnlyAddressTypes);
        let is_in_the_way = |zone: &Name| zones.iter().any(|other| other.name == *zone);
        let fatal = self.world.faults.iter().filter(|fault| fault.kind.is_fatal());
        match fatal
            .filter_map(|fault| Some((fault.kind, fault.zone.clone()?)))
            .find(|(_, zone)| is_in_the_way(zone))
        {
            _ if is_open => Expectation::Open,
            Some((kind, zone)) => Expectation::Failure(kind, zone),
            None => Expectation::Answer,
        }
    }

    fn burst(&self, name: &Name, zones: &[Hosted]) -> Burst {
        BROWSER_TYPES
            .map(|kind| (Question::new(name.clone(), kind), self.expectation(zones, kind)))
            .into()
    }

    /// Makes `name`, in `zone`, lead to `target`, by CNAME or now and then by DNAME.
    fn add_step(&mut self, zone: &Name, target: &Name) -> Name {
        if self.rng.random_ratio(1, 8) {
            let (owner, to) = (below(zone, "moved"), target.parent().unwrap());
            self.world.add([Record::new(owner.clone(), RecordType::DNAME, TTL, to.wire())]);
            return target.rebased(&to, &owner).unwrap();
        }
        let (name, owner) = self.some_owner(zone);
        self.world.add_alias(&owner, target);
        name
    }

    /// A name in the zone, and the name that holds its records, which may be a wildcard.
    fn some_owner(&mut self, zone: &Name) -> (Name, Name) {
        let (name, owner) = self.one_of(&[
            ("www", "www"),
            ("www", "www"),
            ("www.eu.edge", "www.eu.edge"),
            ("e1.any", "*.any"),
        ]);
        (below(zone, name), below(zone, owner))
    }

    /// A name whose aliases lead through several zones, and other names in the first and last.
    pub fn add_site(&mut self) {
        let is_broken = self.has_faults && self.rng.random_ratio(1, 6);
        let last = match is_broken {
            true => {
                let (name, signing) = (self.new_domain("broken"), self.some_signing());
                self.add_zone(name, signing)
            }
            false => self.add_some_zone("cdn"),
        };
        let (mut name, owner) = self.some_owner(&last.name);
        self.add_addresses(&owner);
        if self.rng.random_ratio(1, 3) {
            name = self.add_step(&below(&last.name, "front"), &name);
        }
        let mut zones = vec![last];
        for _ in 0..self.one_of(&[0, 0, 0, 1, 1, 2, 3, 5]) {
            let zone = self.add_some_zone("site");
            name = self.add_step(&zone.name, &name);
            zones.insert(0, zone);
        }
        for (index, zone) in zones.iter().enumerate() {
            ["other", FILTERED_LABEL]
                .into_iter()
                .for_each(|label| self.add_addresses(&below(&zone.name, label)));
            match is_broken && index + 1 == zones.len() {
                true => drop(self.add_fatal_fault(zone)),
                false => self.add_some_faults(zone),
            }
        }
        let mut bursts = vec![self.burst(&name, &zones)];
        let zone = [self.one_of(&zones)];
        if self.has_fault(&zone[0].name, FaultKind::DropsOneName) {
            let dropped = self.burst(&below(&zone[0].name, DROPPED_LABEL), &zone);
            bursts.push(
                dropped.into_iter().map(|(question, _)| (question, Expectation::Open)).collect(),
            );
        }
        bursts.push(self.burst(&zone[0].name, &zone));
        bursts.extend(
            ["missing", "other"].map(|label| self.burst(&below(&zone[0].name, label), &zone)),
        );
        // The proof that comes for one type must not hide the next.
        bursts.extend(
            self.burst(&below(&zone[0].name, FILTERED_LABEL), &zone)
                .into_iter()
                .rev()
                .map(|question| vec![question]),
        );
        if self.world.zone_of(&zone[0].name).type_list != TypeList::OnlyTxt {
            let any = Question::new(below(&zone[0].name, "none"), RecordType::ANY);
            bursts.push(vec![(any, self.expectation(&zone, RecordType::ANY))]);
        }
        self.world.sites.push(bursts);
    }

    /// The PTR record of an IPv6 address, below several delegations.
    pub fn add_reverse_name(&mut self) {
        // Resolvers answer for 2001:db8::/32 themselves, and not for the newer documentation prefix.
        let name =
            Name::reverse(Ipv6Addr::new(0x3fff, 0x123, 0x4567, 0x89ab, 0, 0, 0, self.rng.random()));
        let zones = [2, 5, 10, 14].map(|labels| {
            let signing = self.some_signing();
            self.add_zone(name.ancestor(labels), signing)
        });
        self.world.add([Record::new(
            name.clone(),
            RecordType::PTR,
            TTL,
            Name::literal("host.test").wire(),
        )]);
        let last = &zones[3..];
        self.add_some_faults(&last[0]);
        let expectation = self.expectation(last, RecordType::PTR);
        self.world.sites.push(vec![vec![(Question::new(name, RecordType::PTR), expectation)]]);
    }
}
