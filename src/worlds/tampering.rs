//! What a resolver that takes all of port 53 may do to the answers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{fault::FaultKind, zone::TTL};
use crate::wire::{Flags, Question, Rcode, Record, RecordType, Sections};

/// The names that a filter has on its list begin so.
pub const FILTERED_LABEL: &str = "later";
const ADVERTISING_SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 80);

/// What a filter says of a name on its list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilterReply {
    UnspecifiedAddress,
    NameError,
    NoData,
}

/// One way to change answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tampering {
    StripsSignatures,
    Filters(FilterReply),
    RewritesDenials,
    RemovesPrivateAddresses,
}

impl Tampering {
    pub fn kind(self) -> FaultKind {
        match self {
            Self::StripsSignatures => FaultKind::SignaturesStripped,
            Self::Filters(_) => FaultKind::NamesFiltered,
            Self::RewritesDenials => FaultKind::DenialsRewritten,
            Self::RemovesPrivateAddresses => FaultKind::PrivateAddressesRemoved,
        }
    }

    pub fn apply(self, question: &Question, mut reply: Sections) -> Sections {
        let made_up = |rcode, address: Option<IpAddr>| {
            let record = address.map(|ip| Record::for_address(question.name.clone(), TTL, ip));
            let answer = record.into_iter().filter(|record| record.kind == question.kind).collect();
            Sections { flags: Flags::RA, rcode, answer, ..Sections::default() }
        };
        let is_listed = question.name.labels().next() == Some(FILTERED_LABEL.as_bytes());
        let is_private =
            |record: &Record| matches!(record.address(), Some(IpAddr::V4(ip)) if ip.is_private());
        match self {
            Self::StripsSignatures => {
                reply.answer.retain(|record| !record.is_dnssec_proof());
                reply.authority.retain(|record| !record.is_dnssec_proof());
                Sections { flags: Flags::RA, ..reply }
            }
            Self::Filters(FilterReply::UnspecifiedAddress) if is_listed => made_up(
                Rcode::NOERROR,
                Some(match question.kind {
                    RecordType::AAAA => Ipv6Addr::UNSPECIFIED.into(),
                    _ => Ipv4Addr::UNSPECIFIED.into(),
                }),
            ),
            Self::Filters(FilterReply::NameError) if is_listed => made_up(Rcode::NXDOMAIN, None),
            Self::Filters(FilterReply::NoData) if is_listed => made_up(Rcode::NOERROR, None),
            Self::RewritesDenials
                if reply.rcode == Rcode::NXDOMAIN && question.kind == RecordType::A =>
            {
                made_up(Rcode::NOERROR, Some(ADVERTISING_SERVER.into()))
            }
            Self::RemovesPrivateAddresses if reply.answer.iter().any(is_private) => {
                made_up(Rcode::NOERROR, None)
            }
            _ => reply,
        }
    }
}
