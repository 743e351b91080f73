//! Produces the answer to one question: from upstreams, along dangling aliases, through DNS64.

use std::{pin::pin, sync::Arc, time::Instant};

use tokio::time::timeout_at;

use super::{
    service::{ActiveConfig, Service},
    stages::{
        cache::store::CacheEntry,
        dns64::rules::{AaaaOutcome, Dns64, Dns64Action},
        forward::failover::{Errand, forward},
    },
};
use crate::{
    upstream::failure::Failure,
    wire::{ChainEnd, Question, Rcode, Response},
};

/// Further questions that one lookup may ask when a server stops partway along a chain.
const MAX_RESTARTS: usize = 16;

pub async fn fetch(
    service: &Arc<Service>,
    active: &ActiveConfig,
    errand: &Errand<'_>,
) -> Result<Response, Failure> {
    let Some(dns64) = &active.settings.dns64 else {
        return follow(active, errand).await;
    };
    match dns64.action_for(errand.asked) {
        Dns64Action::None => follow(active, errand).await,
        Dns64Action::Local(response) => Ok(response),
        // Boxed, so that every other lookup need not carry room for these.
        Dns64Action::Address(for_a) => {
            Box::pin(synthesise(service, active, dns64, errand, for_a)).await
        }
        Dns64Action::Pointer(instead) => {
            let base =
                service.resolve_within(errand.asked.about(instead), errand.listens_until).await?;
            Ok(Dns64::point(&errand.asked.question.name, base))
        }
    }
}

async fn follow(active: &ActiveConfig, errand: &Errand<'_>) -> Result<Response, Failure> {
    let mut asked = errand.asked.clone();
    let mut chain: Option<Response> = None;
    for _ in 0..=MAX_RESTARTS {
        // An alias must not take a local name upstream.
        let local = chain.as_ref().and_then(|_| active.local_answer(&asked.question));
        let reply = match (local, active.routes.group_for(&asked.question)) {
            (Some(response), _) => Ok(Response { authoritative: false, ..response }),
            (None, Some(group)) => {
                forward(group, &Errand { asked: &asked, ..*errand }).await.map(|mut response| {
                    // A server speaks only for the names that are forwarded to it.
                    response.confine(&group.zone, |name| active.routes.is_elsewhere(name, group));
                    response
                })
            }
            (None, None) => Err(Failure::NoUpstream),
        };
        let response = match (chain, reply) {
            (None, reply) => reply?,
            (Some(chain), Ok(rest)) => chain.followed_by(rest),
            // The target is beyond our upstreams. The client may know where to take it.
            (
                Some(chain),
                Err(Failure::Upstream(Rcode::REFUSED, _) | Failure::Lame | Failure::NoUpstream),
            ) => {
                return Ok(chain);
            }
            (Some(_), Err(failure)) => return Err(failure),
        };
        match &response.ending {
            ChainEnd::Dangling(target) => asked.question.name = target.clone(),
            ChainEnd::Circular => break,
            _ => return Ok(response),
        }
        chain = Some(response);
    }
    Err(Failure::EndlessAliases)
}

async fn synthesise(
    service: &Arc<Service>,
    active: &ActiveConfig,
    dns64: &Dns64,
    errand: &Errand<'_>,
    for_a: Question,
) -> Result<Response, Failure> {
    let ask_for_a =
        || service.resolve_within(errand.asked.about(for_a.clone()), errand.listens_until);
    let errand = &Errand { has_stand_in: true, ..*errand };
    let mut for_aaaa = pin!(follow(active, errand));
    let mut early = dns64.is_parallel.then(ask_for_a);
    // A timeout counts as an empty answer, so A must be asked while there is still time.
    let halfway = Instant::now() + active.settings.deadline / 2;
    let reply = match timeout_at(halfway.into(), &mut for_aaaa).await {
        Ok(reply) => reply,
        Err(_) => {
            early.get_or_insert_with(ask_for_a);
            let reply = timeout_at(errand.deadline.into(), for_aaaa).await;
            reply.unwrap_or_else(|_| Err(errand.progress.failure()))
        }
    };
    // Data that was bogus a moment ago has not become absent by a timeout.
    let reply = reply.map_err(|failure| failure.or_more_telling(errand.progress.failure()));
    // Real addresses from before are a better stand-in than synthetic ones.
    let has_stand_in = || {
        let earlier = service.cache.get(&errand.asked.key());
        let usable =
            earlier.filter(|entry| entry.may_stand_in(&active.settings.cache, Instant::now()));
        usable
            .is_some_and(|entry| dns64.has_native_address(&entry.answer.unpack(CacheEntry::STALE)))
    };
    if reply.is_err() && has_stand_in() {
        return reply;
    }
    match dns64.review(reply) {
        AaaaOutcome::Final(result) => result,
        AaaaOutcome::NeedsSynthesis(empty) => {
            Ok(dns64.synthesise(empty, early.unwrap_or_else(ask_for_a).await?))
        }
    }
}
