//! The questions of a check-up. Their true answers follow from the root zone alone.

use std::net::{IpAddr, SocketAddr};

use crate::{
    explain::evidence::{Evidence, Manner, Request, Way},
    path::Family,
    wire::{DNS_PORT, Name, Question, RecordType},
};

pub const FAMILIES: [(Family, &str); 2] = [(Family::V4, "IPv4"), (Family::V6, "IPv6")];

pub fn root_soa() -> Question {
    Question::new(Name::root(), RecordType::SOA)
}

pub fn root_keys() -> Question {
    Question::new(Name::root(), RecordType::DNSKEY)
}

/// A validator needs such records for each zone, and some routers cannot pass them on.
pub fn delegation_signer() -> Question {
    Question::new(Name::literal("arpa"), RecordType::DS)
}

fn made_up_below(evidence: &Evidence, zone: &Name) -> Question {
    let name = zone.child(&evidence.made_up_label).and_then(|domain| domain.child("www"));
    Question::new(name.expect("the label is short"), RecordType::A)
}

/// A name that the root denies, and that no cache can hold.
pub fn made_up(evidence: &Evidence) -> Question {
    made_up_below(evidence, &Name::root())
}

/// Programs ask for both types at once, and wait for both.
pub fn made_up_for_ipv6(evidence: &Evidence) -> Question {
    Question { kind: RecordType::AAAA, ..made_up(evidence) }
}

/// Only this needs a server below the root. And those who rewrite denials often leave alone what no
/// person would have typed.
pub fn made_up_web_site(evidence: &Evidence) -> Question {
    made_up_below(evidence, &Name::literal("com"))
}

/// All that a resolver must answer, or be found not to.
pub fn for_resolver(evidence: &Evidence, server: SocketAddr) -> Vec<Request> {
    let as_a_program =
        [root_soa(), made_up(evidence), made_up_for_ipv6(evidence), made_up_web_site(evidence)]
            .map(|question| (question, Manner::Recursive));
    let as_a_validator = [root_soa(), root_keys(), delegation_signer(), made_up(evidence)]
        .map(|question| (question, Manner::CheckingDisabled));
    let all = as_a_program.into_iter().chain(as_a_validator);
    all.map(|(question, manner)| Request::new(server, &question, manner)).collect()
}

/// An address of the root at which `way` has been found.
pub fn root_address(evidence: &Evidence, way: Way) -> Option<IpAddr> {
    let families = FAMILIES.into_iter().filter(|(family, _)| evidence.way(*family) == way);
    let controls = families.flat_map(|(family, _)| evidence.root_controls(family));
    controls
        .filter(|control| control.reply().is_some())
        .min_by_key(|control| control.id)
        .map(|control| control.address())
}

/// The resolver that answers in the root's place.
pub fn interceptor(evidence: &Evidence) -> Option<SocketAddr> {
    root_address(evidence, Way::Intercepted).map(|address| (address, DNS_PORT).into())
}
