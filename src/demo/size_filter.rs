//! An ordinary resolver behind a firewall that drops large UDP replies, both in miniature.
//!
//! The resolver knows nothing of dnsfit. It denies every name as the real root does, with records
//! of the real sizes, but its signatures are filler.

use std::{io, net::SocketAddr, sync::Arc};

use super::server::MiniatureServer;
use crate::wire::{Flags, Name, Question, Rcode, Record, RecordType, Section, Sections};

/// The resolver truncates UDP replies above this, as most do.
const CAP: u16 = 1232;
const TTL: u32 = 86_400;

/// Serves for as long as the present runtime lives.
pub async fn spawn(address: SocketAddr, firewall_limit: u16) -> io::Result<()> {
    let server =
        Arc::new(MiniatureServer { answer: Box::new(answer), max_udp_size: CAP, firewall_limit });
    server.serve_udp(address).await?;
    server.serve_tcp(address).await
}

/// An RRSIG of the size that a 2048-bit RSA key makes.
fn signature(record: &Record) -> Record {
    let data =
        [&record.kind.0.to_be_bytes()[..], &[0; 16], Name::root().wire(), &[0; 256]].concat();
    Record::new(record.owner.clone(), RecordType::RRSIG, TTL, data)
}

fn answer(question: &Question, wants_dnssec: bool) -> Sections {
    let mut records = vec![Record::local_soa(&Name::root(), TTL)];
    let (rcode, section) = match (question.name.is_root(), question.kind) {
        (true, RecordType::SOA) => (Rcode::NOERROR, Section::Answer),
        (true, _) => (Rcode::NOERROR, Section::Authority),
        (false, _) => (Rcode::NXDOMAIN, Section::Authority),
    };
    if wants_dnssec {
        let nsec = |owner: Name, next| {
            let types = [0, 6, 0x20, 0, 0, 0, 0, 3];
            Record::new(owner, RecordType::NSEC, TTL, [Name::literal(next).wire(), &types].concat())
        };
        records.extend((section == Section::Authority).then(|| nsec(Name::root(), "aaa")));
        let is_past_first =
            question.name.labels().last().is_some_and(|tld| tld > b"aaa".as_slice());
        records.extend(is_past_first.then(|| nsec(Name::literal("aaa"), "zzz")));
        records = records.iter().flat_map(|record| [record.clone(), signature(record)]).collect();
    }
    let reply = Sections { flags: Flags::RD | Flags::RA, rcode, ..Sections::default() };
    match section {
        Section::Answer => Sections { answer: records, ..reply },
        _ => Sections { authority: records, ..reply },
    }
}
