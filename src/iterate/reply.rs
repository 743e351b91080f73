//! What an authoritative server's reply amounts to.

use std::collections::HashSet;

use super::delegation::Delegation;
use crate::wire::{ChainEnd, Flags, Name, Question, Rcode, Record, RecordType, Response, Sections};

/// A reply, sorted as in RFC 2308 section 2.
#[derive(Debug)]
pub enum ReplyKind {
    Answer(Response),
    /// From a cache, or from a server that does not say whose word it is. It is used only if no
    /// other server does better.
    NonAuthoritative(Response),
    Referral(Delegation),
    Lame,
}

/// Nothing is believed beyond the `zone` that the server was asked as a server of.
pub fn classify(zone: &Name, question: &Question, mut reply: Sections) -> ReplyKind {
    let is_authoritative = reply.flags.has(Flags::AA);
    let is_cached = !is_authoritative && reply.flags.has(Flags::RA);
    // Load balancers answer any type with A.
    let has_other_type = reply.answer.iter().any(|record| record.owner == question.name);
    let has_name_servers = reply.has_authority(RecordType::NS);
    let points_up = reply
        .authority
        .iter()
        .any(|record| record.kind == RecordType::NS && !record.owner.is_within(zone));
    for section in [&mut reply.answer, &mut reply.authority, &mut reply.additional] {
        section.retain(|record| record.owner.is_within(zone));
        remove_repeats(section);
    }
    let referral = referral(zone, question, &reply);
    // Its AD bit means nothing, and whether it is lame is decided below.
    reply.flags = Flags::AA;
    let mut response = Response::from_sections(question, reply);
    response.name_servers.clear();

    if response.answer.is_empty() && response.rcode == Rcode::NOERROR && response.soa().is_none() {
        return match referral {
            Some(delegation) => ReplyKind::Referral(delegation),
            None if is_authoritative && !points_up => ReplyKind::Answer(response),
            None if has_other_type && !is_cached => ReplyKind::Answer(response),
            // That is how a resolver says that it has nothing in its cache.
            None if has_name_servers || is_cached => ReplyKind::Lame,
            None => ReplyKind::NonAuthoritative(response),
        };
    }
    // The target of an alias may be in another zone, whose own servers must deny it.
    let last_name = response.last_name(question);
    let is_denied = response.ending == ChainEnd::Negative && response.rcode != Rcode::YXDOMAIN;
    response.cut_at_alias_to(|target| !target.is_within(zone) || is_denied && *target == last_name);
    if response.ending == ChainEnd::Data {
        response.rcode = Rcode::NOERROR;
    }
    if is_cached { ReplyKind::NonAuthoritative(response) } else { ReplyKind::Answer(response) }
}

/// A set holds each record once (RFC 2181 section 5).
fn remove_repeats(records: &mut Vec<Record>) {
    if records.len() > 1 {
        let mut seen = HashSet::new();
        let are_new = records.iter().map(|new| seen.insert((&new.owner, new.kind, &new.data)));
        let mut are_new = are_new.collect::<Vec<_>>().into_iter();
        records.retain(|_| are_new.next() == Some(true));
    }
}

/// A referral must lead down, and toward the name.
fn referral(zone: &Name, question: &Question, reply: &Sections) -> Option<Delegation> {
    let leads_down = |record: &&Record| {
        record.kind == RecordType::NS
            && record.owner.is_below(zone)
            && question.name.is_within(&record.owner)
    };
    let child = &reply
        .authority
        .iter()
        .filter(leads_down)
        .min_by_key(|record| record.owner.wire().len())?
        .owner;
    let ns = reply
        .authority
        .iter()
        .filter(|record| record.kind == RecordType::NS && record.owner == *child);
    let is_about_security = |record: &&Record| match record.set_kind() {
        RecordType::DS | RecordType::NSEC => record.owner == *child,
        kind => kind == RecordType::NSEC3,
    };
    let security = reply.authority.iter().filter(is_about_security).cloned().collect();
    Some(Delegation { security, ..Delegation::from_records(child.clone(), ns, &reply.additional) })
}
