//! The special-use names that a resolver answers itself (RFC 6761, 6303, 7686 and 9462). Pure.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::LazyLock,
};

use crate::wire::{Name, Question, Rcode, Record, RecordType, Response};

/// That of the zones in RFC 6303.
pub const TTL: u32 = 10_800;

#[derive(Clone, Copy)]
enum SpecialUse {
    /// Every name has the loopback addresses.
    Localhost,
    /// No name exists.
    Nothing,
    /// Every name exists, and has no records. Clients that seek an encrypted resolver must not be
    /// given our upstream's.
    NoData,
    /// The reverse name of this address points to `localhost`.
    Loopback(IpAddr),
}

static ZONES: LazyLock<[(Name, SpecialUse); 6]> = LazyLock::new(|| {
    [
        (Name::literal("localhost"), SpecialUse::Localhost),
        (Name::literal("invalid"), SpecialUse::Nothing),
        (Name::literal("onion"), SpecialUse::Nothing),
        (Name::literal("resolver.arpa"), SpecialUse::NoData),
        (Name::literal("127.in-addr.arpa"), SpecialUse::Loopback(Ipv4Addr::LOCALHOST.into())),
        (Name::reverse(Ipv6Addr::LOCALHOST), SpecialUse::Loopback(Ipv6Addr::LOCALHOST.into())),
    ]
});

pub fn is_localhost(name: &Name) -> bool {
    name.is_within(&ZONES[0].0)
}

pub fn answer(Question { name, kind, .. }: &Question) -> Option<Response> {
    let is_in = |zone: &Name| name.wire().ends_with(zone.wire()) && name.is_within(zone);
    let (zone, content) = ZONES.iter().find(|(zone, _)| is_in(zone))?;
    let pointer = |kind| Record::new(name.clone(), kind, TTL, ZONES[0].0.wire());
    let mut records = match *content {
        SpecialUse::Nothing => return Some(Response::denial(Rcode::NXDOMAIN, zone, TTL)),
        // A validator needs the parent's proof that these zones are unsigned.
        SpecialUse::NoData | SpecialUse::Loopback(_) if name == zone && *kind == RecordType::DS => {
            return None;
        }
        SpecialUse::NoData => return Some(Response::denial(Rcode::NOERROR, zone, TTL)),
        SpecialUse::Localhost => vec![
            Record::for_address(name.clone(), TTL, Ipv4Addr::LOCALHOST),
            Record::for_address(name.clone(), TTL, Ipv6Addr::LOCALHOST),
        ],
        SpecialUse::Loopback(address) => match Name::reverse(address) {
            own if own == *name => vec![pointer(RecordType::PTR)],
            own if own.is_within(name) => Vec::new(),
            _ => return Some(Response::denial(Rcode::NXDOMAIN, zone, TTL)),
        },
    };
    if name == zone {
        records.extend([Record::local_soa(zone, TTL), pointer(RecordType::NS)]);
    }
    records.retain(|record| [record.kind, RecordType::ANY].contains(kind));
    Some(if records.is_empty() {
        Response::denial(Rcode::NOERROR, zone, TTL)
    } else {
        Response::data(records)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::question;

    #[test]
    fn each_name_has_the_answer_of_its_rfc() {
        let ip6 = format!("{}/PTR", Name::reverse(Ipv6Addr::LOCALHOST));
        for (text, expected) in [
            ("localhost/A", Some((Rcode::NOERROR, 1))),
            ("a.b.localhost/AAAA", Some((Rcode::NOERROR, 1))),
            ("localhost/MX", Some((Rcode::NOERROR, 0))),
            ("invalid/A", Some((Rcode::NXDOMAIN, 0))),
            ("x.onion/DS", Some((Rcode::NXDOMAIN, 0))),
            ("_dns.resolver.arpa/SVCB", Some((Rcode::NOERROR, 0))),
            ("1.0.0.127.in-addr.arpa/PTR", Some((Rcode::NOERROR, 1))),
            ("0.0.127.in-addr.arpa/PTR", Some((Rcode::NOERROR, 0))),
            ("2.0.0.127.in-addr.arpa/PTR", Some((Rcode::NXDOMAIN, 0))),
            ("127.in-addr.arpa/SOA", Some((Rcode::NOERROR, 1))),
            (&ip6, Some((Rcode::NOERROR, 1))),
            ("127.in-addr.arpa/DS", None),
            ("a.test/A", None),
            ("1.0.0.10.in-addr.arpa/PTR", None),
            ("localhost.example/A", None),
            ("redonion/A", None),
        ] {
            assert_eq!(
                answer(&question(text)).map(|response| (response.rcode, response.answer.len())),
                expected,
                "{text}"
            );
        }
    }
}
