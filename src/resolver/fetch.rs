//! Produces the answer to one question: from upstreams, along dangling aliases, through DNS64.

use std::{pin::pin, sync::Arc, time::Instant};

use tokio::time::timeout_at;

use super::{
    service::{Live, Service},
    stages::{
        cache::store::Entry,
        dns64::rules::{Dns64, Review, Treatment},
        forward::failover::{Errand, forward},
    },
};
use crate::{
    upstream::failure::Failure,
    wire::{Draft, Ending, Question, Rcode},
};

/// Further questions that one lookup may ask when a server stops partway along a chain.
const MAX_RESTARTS: usize = 16;

pub async fn fetch(
    service: &Arc<Service>,
    live: &Live,
    errand: &Errand<'_>,
) -> Result<Draft, Failure> {
    let Some(dns64) = &live.settings.dns64 else {
        return follow(live, errand).await;
    };
    match dns64.treatment(errand.subject) {
        Treatment::None => follow(live, errand).await,
        Treatment::Local(draft) => Ok(draft),
        // Boxed, so that every other lookup need not carry room for these.
        Treatment::Address(for_a) => {
            Box::pin(synthesise(service, live, dns64, errand, for_a)).await
        }
        Treatment::Pointer(instead) => {
            let base =
                service.resolve_within(errand.subject.about(instead), errand.listens_until).await?;
            Ok(Dns64::point(&errand.subject.question.name, base))
        }
    }
}

async fn follow(live: &Live, errand: &Errand<'_>) -> Result<Draft, Failure> {
    let mut subject = errand.subject.clone();
    let mut chain: Option<Draft> = None;
    for _ in 0..=MAX_RESTARTS {
        // An alias must not take a local name upstream.
        let local = chain.as_ref().and_then(|_| live.local_answer(&subject.question));
        let reply = match (local, live.routes.group_for(&subject.question)) {
            (Some(draft), _) => Ok(Draft { authoritative: false, ..draft }),
            (None, Some(group)) => {
                forward(group, &Errand { subject: &subject, ..*errand }).await.map(|mut draft| {
                    // A server speaks only for the names that are forwarded to it.
                    draft.confine(&group.zone, |name| live.routes.is_elsewhere(name, group));
                    draft
                })
            }
            (None, None) => Err(Failure::NoUpstream),
        };
        let draft = match (chain, reply) {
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
        match &draft.ending {
            Ending::Dangling(target) => subject.question.name = target.clone(),
            Ending::Circular => break,
            _ => return Ok(draft),
        }
        chain = Some(draft);
    }
    Err(Failure::EndlessAliases)
}

async fn synthesise(
    service: &Arc<Service>,
    live: &Live,
    dns64: &Dns64,
    errand: &Errand<'_>,
    for_a: Question,
) -> Result<Draft, Failure> {
    let ask_for_a =
        || service.resolve_within(errand.subject.about(for_a.clone()), errand.listens_until);
    let errand = &Errand { has_stand_in: true, ..*errand };
    let mut for_aaaa = pin!(follow(live, errand));
    let mut early = dns64.is_parallel.then(ask_for_a);
    // A timeout counts as an empty answer, so A must be asked while there is still time.
    let halfway = Instant::now() + live.settings.deadline / 2;
    let reply = match timeout_at(halfway.into(), &mut for_aaaa).await {
        Ok(reply) => reply,
        Err(_) => {
            early.get_or_insert_with(ask_for_a);
            let reply = timeout_at(errand.deadline.into(), for_aaaa).await;
            reply.unwrap_or_else(|_| Err(errand.progress.failure()))
        }
    };
    // Data that was bogus a moment ago has not become absent by a timeout.
    let reply = reply.map_err(|failure| failure.or_weightier(errand.progress.failure()));
    // Real addresses from before are a better stand-in than synthetic ones.
    let has_stand_in = || {
        let earlier = service.cache.get(&errand.subject.key());
        let usable =
            earlier.filter(|entry| entry.may_stand_in(&live.settings.cache, Instant::now()));
        usable.is_some_and(|entry| dns64.has_native_address(&entry.answer.unpack(Entry::STALE)))
    };
    if reply.is_err() && has_stand_in() {
        return reply;
    }
    match dns64.review(reply) {
        Review::Final(result) => result,
        Review::NeedsSynthesis(empty) => {
            Ok(dns64.synthesise(empty, early.unwrap_or_else(ask_for_a).await?))
        }
    }
}
