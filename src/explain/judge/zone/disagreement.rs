//! Holds the servers of one zone to each other.

use super::symptom::NamedAddress;
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Request, Visit},
        judge::data::{LONGEST_VARYING_TTL, data, is_older, records_for},
        types::{Fixer, Impact, Problem},
    },
    iterate::ReplyKind,
    wire::{Rcode, RecordType},
};

const CHECK_TRANSFERS: &str =
    "Check that every server has the present copy of the zone, and that transfers work.";

/// Addresses may differ by design. Whether a name exists may not.
fn on_existence(
    evidence: &Evidence,
    visit: &Visit,
    servers: &[NamedAddress<'_>],
) -> Option<Problem> {
    let said = |&(name, address): &NamedAddress<'_>| {
        let exchange =
            evidence.usable(visit.zone(), &Request::iterative(address, &visit.question))?;
        let is_denied = matches!(exchange.usable(visit.zone())?, ReplyKind::Answer(response) if response.answer.is_empty() && response.soa().is_none_or(|soa| !soa.owner.is_below(visit.zone())));
        Some((format!("{name} ({address})"), exchange, is_denied))
    };
    let (denying, giving): (Vec<_>, Vec<_>) =
        servers.iter().filter_map(said).partition(|(.., is_denied)| *is_denied);
    let ((denier, denial, _), (giver, answer, _)) = (denying.first()?, giving.first()?);
    let message = format!(
        "The servers of {} disagree: {giver} has {}, and {denier} denies it. A resolver gets either.",
        visit.zone(),
        visit.question
    );
    let problem =
        Problem::new(ProblemCode::ServersDisagree, Fixer::ZoneOwner, message, CHECK_TRANSFERS);
    let is_final = matches!(answer.usable(visit.zone()), Some(ReplyKind::Answer(_)))
        || denial.rcode() == Some(Rcode::NXDOMAIN);
    is_final.then(|| {
        problem
            .with(Impact::Misleading)
            .in_zone(visit.zone())
            .at(denial.address())
            .citing([*denial, *answer])
    })
}

/// Other records count only with an older serial from the same primary, and a TTL that no CDN has.
fn on_records(evidence: &Evidence, visit: &Visit, servers: &[NamedAddress<'_>]) -> Option<Problem> {
    let (zone, question) = (visit.zone(), &visit.question);
    let copy = |&(name, address): &NamedAddress<'_>| {
        let request = Request::iterative(address, question);
        let exchanges = [request.about(zone, RecordType::SOA), request]
            .map(|request| evidence.usable(zone, &request));
        let [Some(for_soa), Some(exchange)] = exchanges else { return None };
        let soa = for_soa.whole()?.answer.iter().find(|record| record.kind == RecordType::SOA)?;
        let records = records_for(question, &exchange.whole()?.answer);
        let is_steady = records.first()?.ttl > LONGEST_VARYING_TTL;
        is_steady.then(|| (format!("{name} ({address})"), soa, data(&records), [for_soa, exchange]))
    };
    let copies: Vec<_> = servers.iter().filter_map(copy).collect();
    let mut pairs = copies.iter().flat_map(|old| copies.iter().map(move |new| (old, new)));
    let ((behind, .., old), (ahead, .., new)) =
        pairs.find(|((_, old_soa, old, _), (_, new_soa, new, _))| {
            old_soa.target() == new_soa.target() && is_older(old_soa, new_soa) && old != new
        })?;
    let message = format!(
        "The servers of {zone} disagree: {behind} has an older copy of the zone than {ahead}, with other records for {question}. A resolver gets either."
    );
    let problem =
        Problem::new(ProblemCode::ServersDisagree, Fixer::ZoneOwner, message, CHECK_TRANSFERS);
    Some(
        problem
            .with(Impact::Misleading)
            .in_zone(zone)
            .at(old[0].address())
            .citing(old.iter().chain(new).copied()),
    )
}

pub fn problem(
    evidence: &Evidence,
    visit: &Visit,
    servers: &[NamedAddress<'_>],
) -> Option<Problem> {
    on_existence(evidence, visit, servers).or_else(|| on_records(evidence, visit, servers))
}
