//! A root and two zones below it, really signed. Each zone has 2 kB of keys.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use data_encoding::BASE64;

use super::server::MiniatureServer;
use crate::{
    dnssec::{SigningKey, TrustAnchors},
    iterate::RootHints,
    net::sys,
    wire::{DNS_PORT, Flags, Name, Question, Rcode, Record, RecordType, Sections},
};

pub const SOUND_NAME: &str = "www.test";
/// Its server does not listen on TCP.
pub const NAME_WITHOUT_TCP: &str = "www.example";
const KEYS: u8 = 42;
const TTL: u32 = 300;

struct Zone {
    key: SigningKey,
    address: IpAddr,
    records: Vec<Record>,
}

impl Zone {
    fn new(name: Name, host: u8, keys: u8) -> Self {
        let (key, address) = (SigningKey::new(&name, 0), IpAddr::from([127, 0, 0, host]));
        let records = (0..keys).map(|number| SigningKey::new(&name, number).dnskey()).collect();
        let mut zone = Self { key, address, records };
        zone.records.extend(zone.name_server());
        zone.records.push(Record::local_soa(&name, TTL));
        zone.records
            .extend(name.child("www").map(|www| Record::for_address(www, TTL, [192, 0, 2, 80])));
        zone
    }

    /// The NS record, and its glue.
    fn name_server(&self) -> [Record; 2] {
        let server = self.key.zone.child("ns").expect("the name is short");
        [
            Record::new(self.key.zone.clone(), RecordType::NS, TTL, server.wire()),
            Record::for_address(server, TTL, self.address),
        ]
    }

    fn set(&self, owner: &Name, kind: RecordType) -> Vec<Record> {
        self.records
            .iter()
            .filter(|record| record.owner == *owner && record.kind == kind)
            .cloned()
            .collect()
    }

    fn signed(&self, owner: &Name, kind: RecordType) -> Vec<Record> {
        const MONTH: u64 = 30 * 86_400;
        let (mut set, now) = (self.set(owner, kind), sys::unix_time());
        if !set.is_empty() {
            set.push(self.key.sign(&set, [now.saturating_sub(MONTH), now + MONTH]));
        }
        set
    }

    /// Denials have no proofs, since the demo asks only for what is there.
    fn answer(&self, Question { name, kind, .. }: &Question) -> Sections {
        if !name.is_within(&self.key.zone) {
            return Sections { rcode: Rcode::REFUSED, ..Sections::default() };
        }
        let glue = |servers: &[Record]| {
            servers
                .iter()
                .filter_map(Record::target)
                .flat_map(|server| self.set(&server, RecordType::A))
                .collect()
        };
        let child = name.ancestor(self.key.zone.label_count() + 1);
        let delegation = self.set(&child, RecordType::NS);
        if child != self.key.zone
            && !delegation.is_empty()
            && (name, *kind) != (&child, RecordType::DS)
        {
            return Sections {
                additional: glue(&delegation),
                authority: [delegation, self.signed(&child, RecordType::DS)].concat(),
                ..Sections::default()
            };
        }
        let answer = self.signed(name, *kind);
        let authority = if answer.is_empty() {
            self.signed(&self.key.zone, RecordType::SOA)
        } else {
            Vec::new()
        };
        Sections {
            flags: Flags::AA,
            additional: glue(&answer),
            answer,
            authority,
            ..Sections::default()
        }
    }

    async fn serve_udp(self) -> io::Result<(Arc<MiniatureServer>, SocketAddr)> {
        let address = SocketAddr::new(self.address, DNS_PORT);
        let answer = Box::new(move |question: &Question, _| self.answer(question));
        let server =
            Arc::new(MiniatureServer { answer, max_udp_size: 4096, firewall_limit: u16::MAX });
        server.serve_udp(address).await?;
        Ok((server, address))
    }
}

/// Returns what a resolver needs to use it.
pub async fn spawn() -> io::Result<(RootHints, TrustAnchors)> {
    let mut root = Zone::new(Name::root(), 10, 1);
    let [sound, without_tcp] = [(SOUND_NAME, 11), (NAME_WITHOUT_TCP, 12)]
        .map(|(name, host)| Zone::new(Name::literal(name).ancestor(1), host, KEYS));
    for child in [&sound, &without_tcp] {
        root.records.extend(child.name_server().into_iter().chain([child.key.ds()]));
    }
    let hints =
        RootHints::parse(&format!(". NS ns.\nns. A {}", root.address)).map_err(io::Error::other)?;
    let mut anchors = TrustAnchors::default();
    anchors
        .add(&format!(". DNSKEY 257 3 15 {}", BASE64.encode(&root.key.dnskey().data[4..])))
        .map_err(io::Error::other)?;
    without_tcp.serve_udp().await?;
    for zone in [root, sound] {
        let (server, address) = zone.serve_udp().await?;
        server.serve_tcp(address).await?;
    }
    Ok((hints, anchors))
}
