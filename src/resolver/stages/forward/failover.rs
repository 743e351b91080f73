//! Asks a zone's upstreams, moving on when one is silent or fails.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use tokio::time::sleep_until;

use super::{
    routes::ForwardZone,
    selection::{self, ServerRank},
};
use crate::{
    resolver::stages::cache::store::FlaggedQuestion,
    upstream::{Upstream, failure::Failure},
    wire::{ExtendedError, Rcode, Response},
};

/// The most servers that one lookup asks.
const MAX_SERVERS: usize = 8;
const HEALTH_CHECK_DEADLINE: Duration = Duration::from_secs(2);

pub struct Errand<'a> {
    pub asked: &'a FlaggedQuestion,
    /// The size of an earlier answer.
    pub expected_size: Option<u16>,
    /// When clients stop waiting.
    pub deadline: Instant,
    /// An answer that comes by this time still goes into the cache.
    pub listens_until: Instant,
    /// Whether a stale or synthetic answer would take the place of a failure.
    pub has_stand_in: bool,
    pub min_ttl: u32,
    pub progress: &'a Progress,
}

/// Why a lookup has no answer so far, for clients that cannot wait any longer.
#[derive(Default)]
pub struct Progress(Mutex<Option<Failure>>);

impl Progress {
    pub fn note(&self, failure: Failure) {
        let mut known = self.0.lock();
        *known = Some(known.map_or(failure, |earlier| earlier.or_more_telling(failure)));
    }

    pub fn failure(&self) -> Failure {
        self.0.lock().unwrap_or(Failure::Timeout)
    }
}

/// Stock Unbound gives no reason for SERVFAIL. If it answers with CD and again fails without, the
/// reason is validation, which no stand-in may hide.
async fn ask(upstream: &Upstream, errand: &Errand<'_>) -> Result<Response, Failure> {
    let result = upstream.ask(errand).await;
    let is_servfail =
        |result: &Result<_, _>| matches!(result, Err(Failure::Upstream(Rcode::SERVFAIL, _)));
    if !is_servfail(&result) || !errand.has_stand_in || errand.asked.checking_disabled {
        return result;
    }
    // Boxed, so that every other lookup need not carry room for these.
    Box::pin(async {
        let unchecked = FlaggedQuestion { checking_disabled: true, ..errand.asked.clone() };
        if upstream.ask(&Errand { asked: &unchecked, ..*errand }).await.is_err() {
            return result;
        }
        match upstream.ask(errand).await {
            again if is_servfail(&again) => Err(Failure::Bogus(ExtendedError::DNSSEC_BOGUS)),
            again => again,
        }
    })
    .await
}

pub async fn forward(group: &ForwardZone, errand: &Errand<'_>) -> Result<Response, Failure> {
    if let [only] = group.upstreams.as_slice() {
        return ask(only, errand).await;
    }
    let ranks: Vec<ServerRank> = group.upstreams.iter().map(|upstream| upstream.rank()).collect();
    let order = selection::order(
        group.strategy,
        &ranks,
        group.turn.fetch_add(1, Relaxed),
        &mut rand::rng(),
    );
    let order: Vec<&Arc<Upstream>> =
        order.into_iter().map(|index| &group.upstreams[index]).collect();
    for upstream in order.iter().skip(1).filter(|upstream| upstream.wants_health_check()) {
        check_health(Arc::clone(upstream), errand.asked.clone());
    }

    let mut asking = FuturesUnordered::new();
    let (mut asked, mut next_at, mut failure) = (0, Instant::now(), None);
    loop {
        let has_more = asked < order.len().min(MAX_SERVERS);
        if has_more && next_at <= Instant::now() {
            let (index, upstream) = (asked, order[asked]);
            asking.push(async move { (index, ask(upstream, errand).await) });
            // However short the deadline, the next server gets its turn.
            let left = errand.deadline.saturating_duration_since(Instant::now());
            (asked, next_at) =
                (asked + 1, Instant::now() + upstream.failover_delay().min(left / 2));
            continue;
        }
        tokio::select! {
            biased;
            finished = asking.next() => match finished {
                Some((index, Ok(response))) => {
                    order[..index].iter().for_each(|upstream| upstream.on_outdone());
                    return Ok(response);
                }
                // The next server may not validate, and would pass on what this one has caught.
                Some((_, Err(bogus @ Failure::Bogus(_)))) => return Err(bogus),
                Some((_, Err(error))) => {
                    failure = Some(failure.map_or(error, |earlier: Failure| earlier.or_more_telling(error)));
                    errand.progress.note(error);
                    next_at = Instant::now();
                }
                None => return Err(failure.unwrap_or(Failure::NoUpstream)),
            },
            () = sleep_until(next_at.into()), if has_more => {}
        }
    }
}

/// An answer marks the server as up again.
fn check_health(upstream: Arc<Upstream>, asked: FlaggedQuestion) {
    tokio::spawn(async move {
        let deadline = Instant::now() + HEALTH_CHECK_DEADLINE;
        let errand = Errand {
            asked: &asked,
            expected_size: None,
            deadline,
            listens_until: deadline,
            has_stand_in: false,
            min_ttl: 0,
            progress: &Progress::default(),
        };
        drop(upstream.ask(&errand).await);
    });
}
