//! Notices that a resolver answers in place of every name server, and makes use of it.
//!
//! A lame server looks just like such a resolver. The root's servers are the control: they never
//! offer recursion.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{NameServers, RootHints};
use crate::{
    lookup::{Failure, FailureSoFar, LookupQuery, QuestionWithFlags, SingleFlight},
    upstream::UpstreamQuery,
    wire::{ChainEnd, DNS_PORT, Flags, Name, Question, RecordType, Response},
};

/// Lame servers are common, and the root is asked no more often than this on their account.
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
/// After a check that has had no reply, or has not been waited for.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// For the root's reply: this long, and so many round trips.
const CHECK_TIME: (Duration, u32) = (Duration::from_millis(1500), 2);

#[derive(Clone, Copy, Default)]
struct Belief {
    /// An address of the root's at which the resolver answers.
    interceptor: Option<IpAddr>,
    /// For IPv4 and IPv6.
    next_check: [Option<Instant>; 2],
}

/// Whether DNS is intercepted.
#[derive(Default)]
pub struct Interception {
    belief: Mutex<Belief>,
    checks: SingleFlight<bool, ()>,
}

impl Interception {
    pub fn interceptor(&self) -> Option<IpAddr> {
        self.belief.lock().interceptor
    }

    pub fn end(&self) {
        if std::mem::take(&mut *self.belief.lock()).interceptor.is_some() {
            tracing::info!(
                "DNS is no longer known to be intercepted, so name servers are asked again"
            );
        }
    }

    /// Asks the root over the IP version of `suspect`, unless that has just been done.
    pub async fn check(
        &self,
        suspect: IpAddr,
        hints: &RootHints,
        servers: &dyn NameServers,
    ) -> Option<IpAddr> {
        let (is_ipv6, now) = (suspect.is_ipv6(), servers.now());
        let check = || async {
            if self.belief.lock().next_check[usize::from(is_ipv6)].is_some_and(|at| now < at) {
                return;
            }
            let wait =
                |time| self.belief.lock().next_check[usize::from(is_ipv6)] = Some(now + time);
            wait(RETRY_INTERVAL);
            let mut roots: Vec<_> =
                hints.addresses().filter(|root| root.is_ipv6() == is_ipv6).collect();
            servers.order(&mut roots, &|_| false);
            let Some(&root) = roots.first() else { return };
            match offers_recursion(root, servers).await {
                Some(true) => self.begin(root),
                Some(false)
                    if self.interceptor().is_some_and(|known| known.is_ipv6() == is_ipv6) =>
                {
                    self.end()
                }
                Some(false) => {}
                None => return,
            }
            wait(CHECK_INTERVAL);
        };
        self.checks.run(is_ipv6, now, check).await;
        self.interceptor()
    }

    fn begin(&self, root: IpAddr) {
        if self.belief.lock().interceptor.replace(root).is_none() {
            tracing::warn!(
                "DNS is intercepted on this network: a resolver answers at the root's address {root}. \
                 Names are asked of that resolver while this lasts, and validated as before; \
                 to get past it, use an encrypted --upstream"
            );
        }
    }

    /// Asks the interceptor. `None` if it has gone.
    pub async fn forward(
        &self,
        interceptor: IpAddr,
        query: LookupQuery<'_>,
        hints: &RootHints,
        servers: &dyn NameServers,
    ) -> Option<Result<Response, Failure>> {
        let source = SocketAddr::new(interceptor, DNS_PORT);
        if query.avoids(source) {
            return Some(Err(Failure::Intercepted));
        }
        let _pending = query.progress.failure_so_far.pending(Failure::Intercepted);
        let (asked, own_failure) =
            (QuestionWithFlags { dnssec_ok: true, ..query.asked.clone() }, FailureSoFar::default());
        let exchange =
            UpstreamQuery { asked: &asked, failure_so_far: &own_failure, ..query.into() };
        let begun = servers.now();
        let sections = match servers.ask(interceptor, &Name::root(), exchange).await {
            Ok(reply) if reply.sections.flags.has(Flags::RA) => reply.sections,
            Ok(_) => {
                self.end();
                return None;
            }
            Err(Failure::Overloaded) => return Some(Err(Failure::Overloaded)),
            // A check that finds the real root ends the belief, and so does losing the way to it.
            Err(_) if servers.has_route(interceptor) => {
                return self
                    .check(interceptor, hints, servers)
                    .await
                    .map(|_| Err(Failure::Intercepted));
            }
            Err(_) => {
                self.end();
                return None;
            }
        };
        query.progress.deadline.on_progress(begun, servers.now());
        let Response { rcode, ending, answer, proof, .. } =
            Response::from_sections(&asked.question, sections);
        Some(match ending {
            ChainEnd::Lame => Err(Failure::Intercepted),
            _ => Ok(Response {
                rcode,
                ending,
                answer,
                proof,
                source: Some(source),
                ..Response::default()
            }),
        })
    }
}

/// `None` after silence or an error, which show nothing.
async fn offers_recursion(root: IpAddr, servers: &dyn NameServers) -> Option<bool> {
    let question = Question::new(Name::root(), RecordType::SOA);
    let asked = QuestionWithFlags { question, dnssec_ok: false, checking_disabled: true };
    let (least, round_trips) = CHECK_TIME;
    let (deadline, failure) =
        (servers.now() + least + servers.usual_round_trip() * round_trips, FailureSoFar::default());
    let reply =
        servers.ask(root, &Name::root(), UpstreamQuery::new(&asked, deadline, &failure)).await;
    reply.ok().map(|reply| {
        reply.sections.flags.only(Flags::RA | Flags::AA) == Flags::RA
            && !reply.sections.answer.is_empty()
    })
}
