//! A zone's servers, as its parent names them.
//!
//! Only the parent's word is kept, and the child's own NS records never renew it. So a zone whose
//! delegation has been revoked cannot keep itself alive.

use std::net::IpAddr;

use crate::wire::{ChainEnd, Name, Record, RecordType, Response};

/// More would only give a hostile zone more victims.
const MAX_SERVERS: usize = 20;
const MAX_ADDRESSES_OF_A_SERVER: usize = 8;
pub const MAX_TTL: u32 = 86_400;

/// A server's name, and the addresses that came with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NameServer {
    pub name: Name,
    /// Used for this delegation alone, and never given to a client (RFC 2181 section 5.4.1).
    pub glue: Vec<IpAddr>,
}

/// What a referral says of a zone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delegation {
    pub zone: Name,
    pub servers: Vec<NameServer>,
    pub ttl: u32,
    /// Its DS records or the proof that there are none, with their signatures.
    pub security: Vec<Record>,
}

pub fn addresses_among<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<IpAddr> {
    records.into_iter().filter_map(Record::address).take(MAX_ADDRESSES_OF_A_SERVER).collect()
}

impl Delegation {
    pub fn new(zone: Name, servers: Vec<NameServer>) -> Self {
        Self { zone, servers, ttl: MAX_TTL, security: Vec::new() }
    }

    pub fn from_records<'a>(
        zone: Name,
        ns: impl Iterator<Item = &'a Record>,
        additional: &[Record],
    ) -> Self {
        let mut delegation = Self::new(zone, Vec::new());
        for (record, name) in
            ns.filter_map(|record| Some((record, record.target()?))).take(MAX_SERVERS)
        {
            let glue =
                additional.iter().filter(|glue| glue.owner == name && glue.address().is_some());
            delegation.ttl =
                glue.clone().fold(delegation.ttl.min(record.ttl), |ttl, glue| ttl.min(glue.ttl));
            let glue = addresses_among(glue);
            if delegation.servers.iter().all(|known| known.name != name) {
                delegation.servers.push(NameServer { name, glue });
            }
        }
        delegation
    }

    pub fn glue(&self) -> impl Iterator<Item = IpAddr> {
        self.servers.iter().flat_map(|server| server.glue.iter().copied())
    }

    pub fn is_signed(&self) -> bool {
        self.security.iter().any(|record| record.kind == RecordType::DS)
    }

    /// What the parent would answer if it were asked for DS, but for the SOA.
    pub fn ds_response(&self) -> Response {
        let is_ds = |record: &Record| record.set_kind() == RecordType::DS;
        let (answer, proof) = self.security.iter().cloned().partition(is_ds);
        let ending = if self.is_signed() { ChainEnd::Data } else { ChainEnd::Negative };
        Response { ending, answer, proof, ..Response::default() }
    }

    pub fn heap_size(&self) -> usize {
        let server = |server: &NameServer| {
            96 + server.name.wire().len() + server.glue.capacity() * size_of::<IpAddr>()
        };
        size_of::<Self>()
            + self.servers.iter().map(server).sum::<usize>()
            + self.security.iter().map(Record::heap_size).sum::<usize>()
    }
}
