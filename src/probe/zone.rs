//! Finds every address of every name server of a zone.

use std::{net::SocketAddr, time::Duration};

use futures_util::future::join_all;

use super::{
    ask,
    judge::{ProbeQuery, SendMethod},
};
use crate::{
    input::{Scheme, Server, ServerList},
    wire::{Edns, Flags, Message, Name, Query, Question, Record, RecordType, Response},
};

const MAX_NAME_SERVERS: usize = 32;
const MAX_ADDRESSES_OF_A_TYPE: usize = 32;

/// Why a zone's name servers are not known.
#[derive(Debug, thiserror::Error)]
pub enum ZoneError {
    #[error(
        "no resolver gave the name servers of {0}; name one with --resolver, or name the servers"
    )]
    NoAnswer(Name),
    #[error("{0} has no NS records; name the apex of a zone")]
    NoNameServers(Name),
}

pub async fn name_servers_of(
    zone: &Name,
    resolvers: &[SocketAddr],
    wait: Duration,
) -> Result<ServerList, ZoneError> {
    let lookup = |name: &Name, kind| lookup(Question::new(name.clone(), kind), resolvers, wait);
    let records =
        lookup(zone, RecordType::NS).await.ok_or_else(|| ZoneError::NoAnswer(zone.clone()))?;
    let mut hosts: Vec<Name> =
        records.iter().filter(|r| r.owner == *zone).filter_map(Record::target).collect();
    hosts.sort_by_key(Name::to_string);
    hosts.dedup();
    if hosts.is_empty() {
        return Err(ZoneError::NoNameServers(zone.clone()));
    }
    let mut listing = ServerList::default();
    if hosts.len() > MAX_NAME_SERVERS {
        listing
            .warnings
            .push(format!("only the first {MAX_NAME_SERVERS} name servers of {zone} are probed"));
        hosts.truncate(MAX_NAME_SERVERS);
    }
    let both = |host| join_all([RecordType::A, RecordType::AAAA].map(|kind| lookup(host, kind)));
    for (host, sets) in hosts.iter().zip(join_all(hosts.iter().map(both)).await) {
        if sets.iter().any(Option::is_none) || sets.iter().flatten().all(Vec::is_empty) {
            listing.warnings.push(format!("some or all addresses of {host} could not be found"));
        }
        for set in sets.iter().flatten() {
            let mut addresses: Vec<_> = set.iter().filter_map(Record::address).collect();
            addresses.sort_unstable();
            listing.servers.extend(addresses.into_iter().take(MAX_ADDRESSES_OF_A_TYPE).map(|ip| {
                Server {
                    address: SocketAddr::new(ip.to_canonical(), 53),
                    scheme: Scheme::Udp,
                    name: Some(host.to_string()),
                }
            }));
        }
    }
    let impossible = listing.servers.extract_if(.., |server| server.check_possible().is_err());
    listing.warnings.extend(
        impossible
            .map(|server| format!("skipping {}, where no server can be", server.address.ip())),
    );
    Ok(listing)
}

/// The records of the type asked for; `None` if no resolver could say.
async fn lookup(
    question: Question,
    resolvers: &[SocketAddr],
    wait: Duration,
) -> Option<Vec<Record>> {
    let with_edns = ProbeQuery::udp(Query::recursive(question.clone(), Some(Edns::new(1232))));
    let plain = ProbeQuery::udp(Query::recursive(question.clone(), None));
    for shape in [with_edns, plain.clone().by(SendMethod::TCP), plain] {
        for &resolver in resolvers {
            let Some(bytes) = ask(resolver, &shape, wait).await.ok()? else { continue };
            let reply = Message::parse(&bytes).ok()?;
            if reply.rcode().is_about_the_name() && !reply.header.flags.has(Flags::TC) {
                let mut records = Response::from_reply(&question, false, &reply).answer;
                records.retain(|record| record.kind == question.kind);
                return Some(records);
            }
        }
    }
    None
}
