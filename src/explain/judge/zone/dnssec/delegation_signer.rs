//! What a zone's DS records, or their absence, mean for it.

use std::collections::BTreeSet;

use crate::{
    dnssec::{KeyReference, Rrsig},
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Visit},
        judge::{
            problem::{called, some_of},
            zone::size::key_set,
        },
        types::{Fixer, Impact, Problem},
    },
    wire::{Name, Question, RecordType},
};

fn ds_exchanges<'a>(evidence: &'a Evidence, zone: &Name) -> impl Iterator<Item = &'a Exchange> {
    let question = Question::new(zone.clone(), RecordType::DS);
    let of_name_servers = evidence.exchanges.iter().filter(|exchange| exchange.zone.is_some());
    of_name_servers.filter(move |exchange| exchange.request.question == question)
}

/// From the referral, or from the parent's answer.
fn references(evidence: &Evidence, visit: &Visit) -> Vec<KeyReference> {
    let answers = ds_exchanges(evidence, visit.zone()).filter_map(Exchange::whole);
    let records = visit.delegation.security.iter().chain(answers.flat_map(|reply| &reply.answer));
    records.filter(|record| record.kind == RecordType::DS).filter_map(KeyReference::new).collect()
}

fn algorithms(references: &[KeyReference]) -> BTreeSet<u8> {
    references.iter().map(|reference| reference.tag_and_algorithm().1).collect()
}

/// For a zone that the chain of trust covers, though none of its answers can be validated. Without
/// DS records, it is covered only because its parent's proofs show no zone there.
pub fn not_delegated(evidence: &Evidence, visit: &Visit) -> Option<Problem> {
    let zone = visit.zone();
    if evidence.anchors.has(zone) || !references(evidence, visit).is_empty() {
        return None;
    }
    let parent = evidence.delegations.keys().filter(|above| zone.is_below(above));
    let parent = parent.max_by_key(|above| above.label_count())?;
    let message = format!(
        "The signed records of {} show no delegation to {zone}. Resolvers that validate fail on this.",
        called(parent)
    );
    let fix = format!("Put NS records for {zone} in that zone, and sign it again.");
    let problem = Problem::new(ProblemCode::DelegationNotSigned, Fixer::ZoneOwner, message, fix);
    let reply = visit.reply.map(|id| &evidence[id]);
    Some(
        problem
            .with(Impact::Fatal)
            .in_zone(parent)
            .citing(ds_exchanges(evidence, zone).chain(reply)),
    )
}

/// For a zone that counts as insecure.
pub fn unsupported_algorithm(evidence: &Evidence, visit: &Visit) -> Option<Problem> {
    let references = references(evidence, visit);
    let message = format!(
        "{} is signed with an algorithm ({}) or a DS digest that dnsfit cannot check. Other validators may check it.",
        visit.zone(),
        some_of(algorithms(&references))
    );
    let fix =
        "If only validating resolvers fail, check the zone with a tool that has the algorithm.";
    let problem = Problem::new(ProblemCode::UnsupportedAlgorithm, Fixer::Unknown, message, fix);
    (!references.is_empty() && !references.iter().any(KeyReference::is_supported))
        .then(|| problem.with(Impact::Remark).in_zone(visit.zone()))
}

/// RFC 4035 section 2.2: each algorithm in the DS records must sign the key set.
pub fn unused_algorithm(evidence: &Evidence, visit: &Visit) -> Option<Problem> {
    let (zone, mut unused) = (visit.zone(), algorithms(&references(evidence, visit)));
    let (exchange, _) = key_set(evidence, zone)?;
    let signing: Vec<_> = exchange.whole()?.answer.iter().filter_map(Rrsig::new).collect();
    unused.retain(|&algorithm| signing.iter().all(|signature| signature.algorithm != algorithm));
    let message = format!(
        "A DS record of {zone} has algorithm {}, and no key of that algorithm signs the zone's keys. Strict validators fail on this.",
        some_of(&unused)
    );
    let fix = "Remove that DS record at the registrar, or sign the zone with that algorithm too.";
    let problem = Problem::new(ProblemCode::DsAlgorithmUnused, Fixer::ZoneOwner, message, fix);
    (!unused.is_empty() && !signing.is_empty())
        .then(|| problem.with(Impact::Likely).in_zone(zone).citing([exchange]))
}
