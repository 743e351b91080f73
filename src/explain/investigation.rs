//! Gathers the evidence about one name.

use std::{net::SocketAddr, sync::Arc};

use futures_util::future::join;

use super::{
    cause::Findings,
    client::{ResolverAnswer, ask_resolvers},
    path_check::{PathCheck, check_path},
    recorder::{RecordedExchange, has_heard_the_like_of},
    types::{DnssecState, Explanation, ResolverVerdict, SCHEMA_VERSION, StepOutcome},
    walk::{WalkResult, Walker},
};
use crate::{
    dnssec::TrustAnchors,
    iterate::RootHints,
    lookup::{Failure, ZoneFault},
    net::sys,
    path::{LargeQuestion, Mode, Transport},
    upstream::Upstream,
    wire::{DNS_PORT, Name, Question, Response},
};

/// What to explain, and with what.
pub struct Inquiry {
    pub question: Question,
    pub resolvers: Vec<Arc<Upstream>>,
    pub hints: RootHints,
    pub anchors: TrustAnchors,
}

/// `None` if there is no resolver. `progress` is told what is being done.
pub async fn explain(inquiry: Inquiry, progress: &(dyn Fn(&str) + Sync)) -> Option<Explanation> {
    let Inquiry { question, resolvers, hints, anchors } = inquiry;
    let walker = Walker::new(hints, anchors, progress);
    let own_way = async {
        let mut walk = walker.walk(&question).await;
        let (exchanges, answer) = (walker.recorder.exchanges(), walk.answer.clone());
        let checking = check_zone_path(&answer, &exchanges, progress);
        let surveying = async {
            if answer.is_ok() {
                walker.survey(&mut walk.zones).await;
            }
        };
        let (path, ()) = join(checking, surveying).await;
        progress("waiting for your resolver");
        (walk, path)
    };
    let users_way = async {
        let answer = ask_resolvers(&resolvers, &question).await?;
        let path = check_resolver_path(&answer, &question).await;
        Some((answer, path))
    };
    let ((walk, zone_path), users) = join(own_way, users_way).await;
    let ((resolver, resolver_path), exchanges) = (users?, walker.recorder.exchanges());
    let findings = Findings {
        question: &question,
        resolver: &resolver,
        walk: &walk,
        exchanges: &exchanges,
        zone_path: zone_path.as_ref(),
        resolver_path: resolver_path.as_ref(),
    };
    let verdict = resolver.verdict();
    let (cause, warnings) = match verdict {
        ResolverVerdict::Fails => {
            let cause = findings.cause();
            let besides = findings.walk_problem().filter(|other| other.code != cause.code);
            (Some(cause), Vec::from_iter(besides))
        }
        _ => (None, findings.warnings(sys::unix_time())),
    };
    Some(Explanation {
        schema_version: SCHEMA_VERSION,
        name: question.name.absolute(),
        kind: question.kind.to_string(),
        verdict,
        dnssec: dnssec_state(&walk),
        resolver: resolver.to_report(&question),
        cause,
        warnings,
        zones: walk.zones.into_iter().map(|(_, report)| report).collect(),
        steps: exchanges.iter().map(RecordedExchange::to_step).collect(),
    })
}

fn dnssec_state(walk: &WalkResult) -> DnssecState {
    match &walk.answer {
        Ok(response) if response.authentic => DnssecState::Secure,
        Ok(_) => DnssecState::Insecure,
        // If the root itself seems bogus, the fault is near this host.
        Err(Failure::InZone(zone, ZoneFault::Bogus(_))) if !zone.is_root() => DnssecState::Bogus,
        Err(_) => DnssecState::Unknown,
    }
}

/// The exchange that the walk has lost, or that has come only in fragments.
async fn check_zone_path(
    answer: &Result<Response, Failure>,
    exchanges: &[RecordedExchange],
    progress: &(dyn Fn(&str) + Sync),
) -> Option<PathCheck> {
    let can_reach = |lost: &RecordedExchange| has_heard_the_like_of(exchanges, lost.address);
    let lost = match answer {
        Ok(_) => exchanges.iter().find(|exchange| {
            exchange.reply.as_ref().is_some_and(|reply| {
                reply.transport == Transport::Udp && reply.size > Mode::SAFE_SIZE
            })
        }),
        Err(Failure::InZone(zone, ZoneFault::AnswerTooLarge | ZoneFault::NoServerAnswers)) => {
            let unanswered = exchanges.iter().filter(|exchange| {
                exchange.zone == *zone && exchange.reply.is_none() && can_reach(exchange)
            });
            let has_spoken = |lost: &RecordedExchange| {
                exchanges.iter().any(|other| other.was_heard() && other.address == lost.address)
            };
            unanswered.min_by_key(|exchange| {
                (exchange.outcome != StepOutcome::Truncated, !has_spoken(exchange))
            })
        }
        Err(_) => None,
    }?;
    progress(&format!("probing the path to {}", lost.address));
    let other = exchanges.iter().rfind(|other| {
        other.is_usable() && lost.zone.is_below(&other.zone) && other.address != lost.address
    });
    let question = LargeQuestion { question: lost.question.clone(), dnssec: true };
    check_path(
        SocketAddr::new(lost.address, DNS_PORT),
        &lost.zone,
        question,
        other.map(|other| SocketAddr::new(other.address, DNS_PORT)),
    )
    .await
}

async fn check_resolver_path(answer: &ResolverAnswer, question: &Question) -> Option<PathCheck> {
    let is_lost = answer.is_alive
        && !answer.is_encrypted
        && matches!(answer.result, Err(Failure::NoTcp | Failure::Timeout));
    let lost = is_lost.then(|| LargeQuestion { question: question.clone(), dnssec: false })?;
    check_path(answer.server, &Name::root(), lost, None).await
}
