//! A tree of zones and their servers, and the means to build one.

use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::HEXUPPER;

use super::{
    fault::{Burst, Fault},
    quirk::Quirk,
    server::{self, Server},
    tampering::Tampering,
    zone::{Signing, TTL, Zone},
};
use crate::wire::{Flags, Name, Question, Record, RecordType, Sections};

pub const TOP_LEVEL_DOMAINS: [(&str, Signing); 4] = [
    ("test", Signing::Nsec),
    ("alpha", Signing::Nsec3 { iterations: 0, opts_out: true }),
    ("beta", Signing::Unsigned),
    ("arpa", Signing::Nsec),
];

/// A server's place in its world.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServerId(usize);

/// A server, and a name that it goes by.
pub type Host = (Name, ServerId);

/// All zones and servers, what is wrong with them, and what is to be asked.
pub struct World {
    pub unix_time: u64,
    pub zones: Vec<Zone>,
    pub servers: Vec<Server>,
    pub faults: Vec<Fault>,
    pub tampering: Option<Tampering>,
    /// The bursts of each site come one after another, and the sites side by side.
    pub sites: Vec<Vec<Burst>>,
}

impl World {
    /// A signed root, and the top-level domains.
    pub fn new(unix_time: u64) -> Self {
        let mut world = Self {
            unix_time,
            zones: Vec::new(),
            servers: Vec::new(),
            faults: Vec::new(),
            tampering: None,
            sites: Vec::new(),
        };
        let roots = world.new_hosts(&Name::literal("root-servers"), 3);
        world.add_zone(&Name::root(), Signing::Nsec, &roots);
        for (name, signing) in TOP_LEVEL_DOMAINS {
            world.add_zone_with_glue(&Name::literal(name), signing, 2);
        }
        world
    }

    /// New servers, on both IP versions, with names in `domain`. Those are not yet published.
    pub fn new_hosts(&mut self, domain: &Name, count: usize) -> Vec<Host> {
        let new = |_| {
            let number = self.servers.len() + 1;
            let addresses = [
                Ipv4Addr::new(198, 18, (number / 250) as u8, (number % 250 + 1) as u8).into(),
                Ipv6Addr::new(0x2001, 0xdb8, 0x53, 0, 0, 0, 0, number as u16).into(),
            ];
            self.servers.push(Server {
                addresses,
                zones: Vec::new(),
                quirks: Vec::new(),
                max_udp_size: 4096,
            });
            (domain.child(&format!("ns{number}")).unwrap(), ServerId(number - 1))
        };
        (0..count).map(new).collect()
    }

    pub fn server(&mut self, ServerId(index): ServerId) -> &mut Server {
        &mut self.servers[index]
    }

    pub fn address_records(&self, (name, ServerId(index)): &Host) -> [Record; 2] {
        self.servers[*index]
            .addresses
            .map(|address| Record::for_address(name.clone(), TTL, address))
    }

    /// The deepest zone that `name` is in.
    pub fn zone_of(&mut self, name: &Name) -> &mut Zone {
        let holding = self.zones.iter_mut().filter(|zone| name.is_within(&zone.name));
        holding.max_by_key(|zone| zone.name.label_count()).unwrap()
    }

    pub fn parent_of(&mut self, zone: &Name) -> &mut Zone {
        self.zone_of(&zone.parent().unwrap_or_else(Name::root))
    }

    /// Each record goes to the deepest zone that it is in.
    pub fn add(&mut self, records: impl IntoIterator<Item = Record>) {
        records
            .into_iter()
            .for_each(|record| self.zone_of(&record.owner.clone()).records.push(record));
    }

    pub fn add_alias(&mut self, owner: &Name, target: &Name) {
        self.add([Record::new(owner.clone(), RecordType::CNAME, TTL, target.wire())]);
    }

    /// Gives their names addresses, in the zones that there are now.
    pub fn publish(&mut self, hosts: &[Host]) {
        hosts.iter().for_each(|host| self.add(self.address_records(host)));
    }

    /// Lists these servers in the zone and in its parent. Those within it get addresses and glue.
    pub fn delegate(&mut self, zone: &Name, hosts: &[Host]) {
        for host in hosts {
            let glue = self.address_records(host).into_iter().filter(|_| host.0.is_within(zone));
            let ns = Record::new(zone.clone(), RecordType::NS, TTL, host.0.wire());
            let records: Vec<_> = glue.chain([ns]).collect();
            if !zone.is_root() {
                self.parent_of(zone).records.extend(records.clone());
            }
            self.zone_of(zone).records.extend(records);
        }
    }

    /// Its parent gets DS if both are signed.
    pub fn add_zone(&mut self, name: &Name, signing: Signing, hosts: &[Host]) {
        let zone = Zone::new(name.clone(), signing, self.unix_time);
        if zone.is_signed() && !name.is_root() && self.parent_of(name).is_signed() {
            self.parent_of(name).records.push(zone.keys[0].ds());
        }
        self.zones.push(zone);
        self.delegate(name, hosts);
        hosts.iter().for_each(|(_, id)| self.server(*id).zones.push(name.clone()));
    }

    pub fn add_zone_with_glue(
        &mut self,
        name: &Name,
        signing: Signing,
        servers: usize,
    ) -> Vec<Host> {
        let hosts = self.new_hosts(name, servers);
        self.add_zone(name, signing, &hosts);
        hosts
    }

    /// For the names within `zone`.
    pub fn give_quirk(&mut self, hosts: &[Host], zone: &Name, quirk: &Quirk) {
        hosts
            .iter()
            .for_each(|(_, id)| self.server(*id).quirks.push((zone.clone(), quirk.clone())));
    }

    /// As a zone file has them.
    pub fn root_hints(&self) -> String {
        let line = |record: &Record| match record.address() {
            Some(address) => {
                format!("{} 3600 {} {address}\n", record.owner.absolute(), record.kind)
            }
            None => format!(". 3600 NS {}\n", record.target().unwrap().absolute()),
        };
        let reply = self.zones[0].answer(&Question::new(Name::root(), RecordType::NS));
        reply
            .answer
            .iter()
            .filter(|record| record.kind == RecordType::NS)
            .chain(&reply.additional)
            .map(line)
            .collect()
    }

    pub fn trust_anchor(&self) -> String {
        let data = self.zones[0].keys[0].ds().data;
        let tag = u16::from_be_bytes([data[0], data[1]]);
        format!(". IN DS {tag} {} {} {}\n", data[2], data[3], HEXUPPER.encode(&data[4..]))
    }

    pub fn resolve_at_interceptor(&self, question: &Question) -> Sections {
        let reply = self.resolve(question);
        self.tampering.into_iter().fold(reply, |reply, way| way.apply(question, reply))
    }

    /// Whether a validator behind the interceptor finds that it has changed this answer.
    pub fn shows_tampering(&self, question: &Question) -> bool {
        let truth = self.resolve(question);
        self.tampering == Some(Tampering::StripsSignatures)
            || truth.flags.has(Flags::AD) && self.resolve_at_interceptor(question) != truth
    }

    /// What a resolver would say that held every zone itself. AD is set if all of it is secure.
    pub fn resolve(&self, question: &Question) -> Sections {
        let (mut whole, mut asked, mut is_secure) = (Sections::default(), question.clone(), true);
        loop {
            let zone = server::closest(self.zones.iter(), &asked).unwrap();
            is_secure &= self
                .zones
                .iter()
                .filter(|other| zone.name.is_within(&other.name))
                .all(Zone::is_signed);
            let reply = zone.answer(&asked);
            let alias = reply.answer.iter().find(|record| record.kind == RecordType::CNAME);
            let next = alias.and_then(Record::target).filter(|_| asked.kind != RecordType::CNAME);
            whole.answer.extend(reply.answer);
            whole.authority.extend(reply.authority);
            let Some(next) = next else {
                return Sections {
                    rcode: reply.rcode,
                    flags: Flags::RA | Flags::AD.when(is_secure),
                    ..whole
                };
            };
            asked.name = next;
        }
    }
}
