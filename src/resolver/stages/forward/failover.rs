//! Asks a zone's upstreams, moving on when one is silent or fails.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::sleep_until;

use super::{
    routes::ForwardZone,
    selection::{self, Strategy},
};
use crate::{
    lookup::{Failure, QuestionWithFlags},
    net::sys,
    resolver::stages::Lookup,
    upstream::{Upstream, UpstreamQuery, UpstreamReply, policy::health::ServerRank},
    wire::{ExtendedError, Rcode},
};

/// The most servers that one lookup asks.
const MAX_SERVERS: usize = 8;
const HEALTH_CHECK_DEADLINE: Duration = Duration::from_secs(2);

/// Stock Unbound gives no reason for SERVFAIL. If it answers with CD and again fails without, the
/// reason is validation, which no stand-in may hide.
async fn ask(upstream: &Arc<Upstream>, lookup: &Lookup<'_>) -> Result<UpstreamReply, Failure> {
    let query = &UpstreamQuery::from(lookup.query);
    let failure = match upstream.ask(query).await {
        Err(failure @ Failure::Upstream(Rcode::SERVFAIL, _))
            if lookup.has_stand_in && !query.asked.checking_disabled =>
        {
            failure
        }
        result => return result,
    };
    let is_servfail =
        |result: &Result<_, _>| matches!(result, Err(Failure::Upstream(Rcode::SERVFAIL, _)));
    // Boxed, so that every other lookup need not carry room for these.
    Box::pin(async move {
        let unchecked = QuestionWithFlags { checking_disabled: true, ..query.asked.clone() };
        if upstream.ask(&UpstreamQuery { asked: &unchecked, ..*query }).await.is_err() {
            return Err(failure);
        }
        match upstream.ask(query).await {
            again if is_servfail(&again) => Err(Failure::Bogus(ExtendedError::DNSSEC_BOGUS)),
            again => again,
        }
    })
    .await
}

pub async fn ask_in_turn(
    zone: &ForwardZone,
    lookup: &Lookup<'_>,
) -> Result<UpstreamReply, Failure> {
    if let [only] = zone.upstreams.as_slice()
        && !lookup.query.avoids(only.address)
    {
        return ask(only, lookup).await;
    }
    Box::pin(ask_several(zone, lookup)).await
}

async fn ask_several(zone: &ForwardZone, lookup: &Lookup<'_>) -> Result<UpstreamReply, Failure> {
    let ranks: Vec<ServerRank> = zone.upstreams.iter().map(|upstream| upstream.rank()).collect();
    let turn =
        if zone.strategy == Strategy::RoundRobin { zone.turn.fetch_add(1, Relaxed) } else { 0 };
    let order = selection::order(zone.strategy, &ranks, turn, &mut rand::rng());
    let order: Vec<&Arc<Upstream>> = order
        .into_iter()
        .map(|index| &zone.upstreams[index])
        .filter(|upstream| !lookup.query.avoids(upstream.address))
        .collect();
    for upstream in order.iter().skip(1).filter(|upstream| upstream.wants_health_check()) {
        check_health(Arc::clone(upstream), lookup.query.asked.clone());
    }

    let (mut asking, mut pending) = (FuturesUnordered::new(), Vec::new());
    let (mut asked, mut next_at, mut failure) = (0, sys::now(), None);
    loop {
        let has_more = asked < order.len().min(MAX_SERVERS);
        if has_more && next_at <= sys::now() {
            let (index, upstream) = (asked, order[asked]);
            asking.push(async move { (index, ask(upstream, lookup).await) });
            // However short the deadline, the next server gets its turn.
            let left = lookup.query.progress.deadline.get().saturating_duration_since(sys::now());
            (asked, next_at) = (asked + 1, sys::now() + upstream.failover_delay().min(left / 2));
            continue;
        }
        tokio::select! {
            biased;
            finished = asking.next() => match finished {
                Some((index, Ok(reply))) => {
                    order[..index].iter().for_each(|upstream| upstream.on_outdone(&lookup.query.asked.question.name));
                    return Ok(reply);
                }
                // The next server may not validate, and would pass on what this one has caught.
                Some((_, Err(bogus @ Failure::Bogus(_)))) => return Err(bogus),
                Some((_, Err(error))) => {
                    failure = Some(failure.take().unwrap_or(Failure::Timeout).or_more_telling(error.clone()));
                    pending.push(lookup.query.progress.failure_so_far.pending(error));
                    next_at = sys::now();
                }
                None => return Err(failure.unwrap_or(Failure::NoUpstream)),
            },
            () = sleep_until(next_at.into()), if has_more => {}
        }
    }
}

/// An answer marks the server as up again.
fn check_health(upstream: Arc<Upstream>, asked: QuestionWithFlags) {
    tokio::spawn(async move {
        let deadline = sys::now() + HEALTH_CHECK_DEADLINE;
        drop(upstream.ask(&UpstreamQuery::new(&asked, deadline, &Default::default())).await);
    });
}
