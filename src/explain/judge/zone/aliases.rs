//! Aliases that lead nowhere.

use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, TrailEnd, Visit},
        types::{Fixer, Impact, Problem},
    },
    iterate::ReplyKind,
    wire::{Rcode, RecordType},
};

/// Whether the visit has brought an answer or an alias, and not the way to another zone.
pub fn is_final(evidence: &Evidence, visit: &Visit) -> bool {
    let kind = visit.reply.and_then(|id| evidence[id].usable(visit.zone()));
    matches!(kind, Some(ReplyKind::Answer(_))) && visit.child_on_the_same_server.is_none()
}

fn alias_loop(evidence: &Evidence) -> Option<Problem> {
    let last = evidence
        .trail
        .visits
        .last()
        .filter(|_| matches!(evidence.trail.end, TrailEnd::EndlessAliases))?;
    let message = format!("The aliases from {} form a loop, or never end.", evidence.question.name);
    let problem = Problem::new(
        ProblemCode::AliasLoop,
        Fixer::ZoneOwner,
        message,
        "Point the CNAME at a name that has the records.",
    );
    let aliases = evidence.trail.visits.iter().filter(|visit| is_final(evidence, visit));
    Some(
        problem
            .with(Impact::Fatal)
            .in_zone(last.zone())
            .citing(aliases.filter_map(|visit| Some(&evidence[visit.reply?]))),
    )
}

fn missing_target(evidence: &Evidence) -> Option<Problem> {
    let denial = evidence.trail.answer().filter(|answer| answer.rcode == Rcode::NXDOMAIN)?;
    let alias = denial.answer.iter().rfind(|record| record.kind == RecordType::CNAME)?;
    let holding = evidence.trail.visits.iter().filter(|visit| alias.owner.is_within(visit.zone()));
    let visit = holding.max_by_key(|visit| visit.zone().label_count())?;
    let message = format!(
        "{} is an alias for {}, and that name does not exist.",
        alias.owner,
        alias.target()?
    );
    let fix = "Point the alias at a name that exists, or remove it.";
    let problem = Problem::new(ProblemCode::AliasTargetMissing, Fixer::ZoneOwner, message, fix);
    Some(
        problem
            .with(Impact::Remark)
            .in_zone(visit.zone())
            .citing(visit.reply.map(|id| &evidence[id])),
    )
}

pub fn problem(evidence: &Evidence) -> Option<Problem> {
    alias_loop(evidence).or_else(|| missing_target(evidence))
}
