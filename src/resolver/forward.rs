//! Asks a zone's upstreams, moving on when one is silent or fails.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::sleep_until;

use super::{
    cache::Subject,
    failure::Failure,
    routes::Group,
    selection::{self, Standing},
    upstream::Upstream,
};
use crate::wire::Draft;

/// The most servers that one lookup asks.
const MAX_SERVERS: usize = 8;
const SCOUT_DEADLINE: Duration = Duration::from_secs(2);

pub struct Errand<'a> {
    pub subject: &'a Subject,
    /// The size of an earlier answer.
    pub expected_size: Option<u16>,
    pub deadline: Instant,
}

pub async fn forward(group: &Group, errand: &Errand<'_>) -> Result<Draft, Failure> {
    if let [only] = group.upstreams.as_slice() {
        return only.ask(errand).await;
    }
    let standings: Vec<Standing> =
        group.upstreams.iter().map(|upstream| upstream.standing()).collect();
    let order = selection::order(
        group.strategy,
        &standings,
        group.turn.fetch_add(1, Relaxed),
        &mut rand::rng(),
    );
    let order: Vec<&Arc<Upstream>> =
        order.into_iter().map(|index| &group.upstreams[index]).collect();
    for upstream in order.iter().skip(1).filter(|upstream| upstream.wants_scout()) {
        scout(Arc::clone(upstream), errand.subject.clone());
    }

    let mut asking = FuturesUnordered::new();
    let (mut asked, mut next_at, mut failure) = (0, Instant::now(), Failure::NoUpstream);
    loop {
        let has_more = asked < order.len().min(MAX_SERVERS);
        if has_more && next_at <= Instant::now() {
            let (index, upstream) = (asked, order[asked]);
            asking.push(async move { (index, upstream.ask(errand).await) });
            // However short the deadline, the next server gets its turn.
            let left = errand.deadline.saturating_duration_since(Instant::now());
            (asked, next_at) =
                (asked + 1, Instant::now() + upstream.failover_delay().min(left / 2));
            continue;
        }
        tokio::select! {
            biased;
            finished = asking.next() => match finished {
                Some((index, Ok(draft))) => {
                    order[..index].iter().for_each(|upstream| upstream.on_outdone());
                    return Ok(draft);
                }
                // What a server said tells the client more than another's silence.
                Some((_, Err(error))) => {
                    if !matches!(failure, Failure::Upstream(..) | Failure::Tsig(_)) {
                        failure = error;
                    }
                    next_at = Instant::now();
                }
                None => return Err(failure),
            },
            () = sleep_until(next_at.into()), if has_more => {}
        }
    }
}

/// An answer marks the server as up again.
fn scout(upstream: Arc<Upstream>, subject: Subject) {
    tokio::spawn(async move {
        let errand = Errand {
            subject: &subject,
            expected_size: None,
            deadline: Instant::now() + SCOUT_DEADLINE,
        };
        drop(upstream.ask(&errand).await);
    });
}
