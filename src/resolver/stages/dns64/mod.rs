//! Makes AAAA records from A records (RFC 6147).

mod rules;

use std::{future::ready, time::Duration};

use futures_util::FutureExt;
use rules::{AaaaOutcome, Dns64Action};
use tokio::time::timeout_at;

use super::{Lookup, Stage, StageFuture, before};
use crate::{
    lookup::{Failure, Progress},
    net::sys,
    wire::{PackedAnswer, Question, Response, TtlAdjustment},
};

pub use rules::Dns64;

/// Well within the time that one step of progress buys.
const WAIT_STEP: Duration = Duration::from_secs(1);

/// The stage that synthesises IPv6 addresses.
pub struct Dns64Stage {
    pub rules: Dns64,
    /// Whether the stages below validate.
    pub is_validated: bool,
    pub next: Box<dyn Stage>,
}

impl Stage for Dns64Stage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        match self.rules.action_for(lookup.query.asked) {
            Dns64Action::None => self.next.resolve(lookup),
            Dns64Action::Local(response) => ready(Ok(response)).boxed(),
            Dns64Action::Address(for_a) => self.synthesise(lookup, for_a).boxed(),
            Dns64Action::Pointer(instead) => {
                let owner = &lookup.query.asked.question.name;
                subquery(lookup, instead).map(|base| Ok(Dns64::point(owner, base?))).boxed()
            }
        }
    }
}

/// The subquery starts now. It fails by itself once it gets no further, so waiting for it counts
/// as progress.
fn subquery(lookup: Lookup<'_>, question: Question) -> StageFuture<'_> {
    let mut resolving = lookup.subqueries.resolve(lookup.query.asked.about(question));
    let Progress { deadline, failure_so_far, .. } = lookup.query.progress;
    let wait = async move {
        let _pending = failure_so_far.pending(Failure::OutOfTime);
        loop {
            let now = sys::now();
            deadline.on_progress(now, now);
            if let Ok(result) = timeout_at((now + WAIT_STEP).into(), &mut resolving).await {
                return result;
            }
        }
    };
    wait.boxed()
}

impl Dns64Stage {
    async fn synthesise(&self, lookup: Lookup<'_>, for_a: Question) -> Result<Response, Failure> {
        let (Progress { deadline, failure_so_far, .. }, rules) =
            (lookup.query.progress, &self.rules);
        let ask_for_a = || subquery(lookup, for_a.clone());
        let mut for_aaaa = self.next.resolve(Lookup { has_stand_in: true, ..lookup });
        let mut early = rules.is_parallel.then(ask_for_a);
        // A timeout counts as an empty answer, so A must be asked while there is still time.
        let halfway = deadline.get() - deadline.get().saturating_duration_since(sys::now()) / 2;
        let reply = match timeout_at(halfway.into(), &mut for_aaaa).await {
            Ok(reply) => reply,
            Err(_) => {
                early.get_or_insert_with(ask_for_a);
                let reply = before(deadline, &mut for_aaaa).await;
                reply.unwrap_or_else(|| Err(failure_so_far.get()))
            }
        };
        // Data that was bogus a moment ago has not become absent by a timeout.
        let reply = reply.map_err(|failure| failure.or_more_telling(failure_so_far.get()));
        // Real addresses from before are a better stand-in than synthetic ones.
        let is_native =
            |stale: &PackedAnswer| rules.has_native_address(&stale.unpack(TtlAdjustment::Aged(0)));
        if reply.is_err() && lookup.stale.is_some_and(is_native) {
            return reply;
        }
        let failure = reply.as_ref().err().filter(|_| self.is_validated).cloned();
        let empty = match rules.review(reply) {
            AaaaOutcome::Final(result) => return result,
            AaaaOutcome::NeedsSynthesis(empty) => empty,
        };
        match (failure, early.unwrap_or_else(ask_for_a).await?) {
            // In a signed zone, only a proof shows that there is no AAAA (RFC 6147 section 5.5).
            (Some(failure), base) if base.authentic => Err(failure),
            (_, base) => Ok(rules.synthesise(empty, base)),
        }
    }
}
