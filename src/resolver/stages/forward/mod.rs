//! Sends each question to the recursive servers that are configured for its zone.

mod failover;
mod routes;
mod selection;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::{FutureExt, TryFutureExt};
use thread_local::ThreadLocal;

use self::routes::ForwardZone;
use super::{Lookup, Stage, StageFuture};
use crate::{
    lookup::Failure,
    net::sys,
    upstream::{Throttle, UpstreamReply, likely_zones, policy::unanswered},
    wire::{ChainEnd, Name, Response},
};

pub use routes::{Routes, ZoneSettings};
pub use selection::Strategy;

/// An answer fetched without EDNS lacks signatures, and must not outlast the trouble with EDNS.
const UNSIGNED_TTL: u32 = 5;
const NOTICEABLE_WAIT: Duration = Duration::from_millis(100);

/// The stage that asks upstream resolvers.
pub struct ForwardStage {
    pub routes: Arc<Routes>,
    pub min_ttl: u32,
    /// For the names outside every zone.
    pub otherwise: Option<Box<dyn Stage>>,
    /// Each thread has its own, so that none waits for another's lock.
    pub throttles: ThreadLocal<Throttle>,
    /// The host names of upstreams.
    pub upstream_names: Vec<Name>,
    /// Set when a client asks for one of those, and no upstream can answer.
    pub has_come_back: Arc<AtomicBool>,
}

impl Stage for ForwardStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        let question = &lookup.query.asked.question;
        match &self.otherwise {
            Some(next) if self.routes.is_empty() => next.resolve(lookup),
            Some(next) if !self.routes.has_zone_for(question) => {
                let confine = |mut response: Response| {
                    response.cut_at_alias_to(|name| self.routes.has_own_zone(name));
                    response
                };
                next.resolve(lookup).map_ok(confine).boxed()
            }
            _ => self.forward(lookup).boxed(),
        }
    }
}

impl ForwardStage {
    async fn ask(&self, zone: &ForwardZone, lookup: &Lookup<'_>) -> Result<UpstreamReply, Failure> {
        let (throttle, query, begun) = (
            self.throttles.get_or(|| Throttle::new(unanswered::TO_UPSTREAMS)),
            lookup.query,
            sys::now(),
        );
        let question = &query.asked.question;
        let mut groups =
            likely_zones(&question.name).map(|likely| throttle.group((&zone.name, likely)));
        let groups = [groups.next(), groups.next()];
        // A name that has had an answer before is no part of a flood of made-up ones.
        for group in groups.into_iter().flatten().filter(|_| query.expected_size.is_none()) {
            throttle.admit(group, question, begun).await?;
            let now = sys::now();
            // If it has had to wait, that was for a reply.
            if now > begun + NOTICEABLE_WAIT {
                query.progress.deadline.on_progress(begun, now);
            }
        }
        let result = failover::ask_in_turn(zone, lookup).await;
        groups.into_iter().flatten().for_each(|group| throttle.on_result(group, &result));
        result.inspect(|_| query.progress.deadline.on_progress(begun, sys::now()))
    }

    async fn forward(&self, lookup: Lookup<'_>) -> Result<Response, Failure> {
        let asked = lookup.query.asked;
        let zone = self.routes.zone_for(&asked.question).ok_or(Failure::NoUpstream)?;
        if self.upstream_names.contains(&asked.question.name)
            && zone.upstreams.iter().all(|upstream| upstream.rank().is_down)
        {
            self.has_come_back.store(true, Relaxed);
        }
        let reply = self.ask(zone, &lookup).await?;
        let mut response = Response::from_sections(&asked.question, reply.sections);
        if response.ending == ChainEnd::Lame {
            return Err(Failure::Lame);
        }
        response.source = Some(reply.source);
        *lookup.query.progress.last_server.lock() = response.source;
        response.raise_ttls(self.min_ttl);
        if asked.dnssec_ok && !reply.had_edns {
            let needed = response.answer.iter_mut().chain(&mut response.proof);
            needed.for_each(|record| record.ttl = record.ttl.min(UNSIGNED_TTL));
        }
        // A server speaks only for the names that are forwarded to it.
        let is_foreign = |name: &Name| self.routes.is_elsewhere(name, zone);
        match lookup.query.validation.is_some() && asked.checking_disabled {
            // The validator checks the proofs, which may be from a zone further up.
            true => {
                let proof = response.proof.clone();
                response.confine(&zone.name, is_foreign);
                response.proof = proof;
            }
            false => response.confine(&zone.name, is_foreign),
        }
        Ok(response)
    }
}
