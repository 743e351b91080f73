//! Whether the usual way is open.
//!
//! A failed lookup shows nothing, since its zone may be dead. The root's SOA is the control: the
//! usual way gives that whenever it works at all.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt, StreamExt,
    future::{BoxFuture, Shared},
    stream::FuturesUnordered,
};
use parking_lot::Mutex;
use tokio::{sync::Notify, task::AbortHandle, time::sleep};

use crate::{
    iterate::RootHints,
    lookup::{Failure, FailureSoFar, QuestionWithFlags},
    net::sys,
    resolver::stages::{forward::Routes, iterate::Recursion},
    upstream::{Pipelining, UpstreamQuery, UpstreamReply},
    wire::{Name, Question, RecordType},
};

/// A lookup that takes longer has the control made. So do others, no more often than this.
pub const PATIENCE: Duration = Duration::from_millis(700);
/// Enough for a TLS handshake over a satellite, and short of a stub's 5 s with the above.
const CONTROL_TIME: Duration = Duration::from_millis(2600);
/// While the way is closed.
const RETRY_INTERVAL: Duration = Duration::from_secs(3);
/// For each IP version.
const ROOT_CONTROLS: usize = 3;
const ROOT_INTERVAL: Duration = Duration::from_millis(400);

/// Which servers lookups go to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Way {
    #[default]
    Usual,
    Fallback,
}

/// What a control has found.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Silence,
    Error,
    /// Answers come, and cannot validate.
    NoSignatures,
    Open,
}

#[derive(Default)]
struct Belief {
    way: Way,
    /// By the usual way.
    last_answer: Option<Instant>,
    /// One that has been answered, either way.
    good_question: Option<QuestionWithFlags>,
    /// When the latest control that has ended began.
    last_control: Option<Instant>,
    /// It runs by itself, since the lookup that has started it may end first.
    control: Option<(AbortHandle, Shared<BoxFuture<'static, ()>>)>,
}

/// What is known of the usual way. It outlasts a reload.
#[derive(Default)]
pub struct WayWatch {
    belief: Mutex<Belief>,
    turned: Notify,
}

/// The usual way, and the servers that stand in for it.
#[derive(Clone)]
pub struct Fallback {
    pub servers: Arc<Routes>,
    pub watch: Arc<WayWatch>,
    pub routes: Arc<Routes>,
    pub recursion: Option<(Arc<Recursion>, RootHints)>,
    /// Whether the root's records are of use only with their signatures.
    pub needs_signatures: bool,
}

impl Fallback {
    pub fn way(&self) -> Way {
        self.watch.belief.lock().way
    }

    pub fn labels(&self) -> Vec<String> {
        self.servers.upstreams.iter().map(|upstream| upstream.label()).collect()
    }

    fn turn_to(&self, way: Way) {
        match (std::mem::replace(&mut self.watch.belief.lock().way, way), way) {
            (Way::Usual, Way::Fallback) => tracing::warn!(
                "{} no usable answer, even for the root; using the fallback until that changes: {}",
                if self.recursion.is_some() {
                    "the root's servers give"
                } else {
                    "the upstreams give"
                },
                self.labels().join(", ")
            ),
            (Way::Fallback, Way::Usual) => {
                tracing::info!("leaving the fallback, and using the usual way again")
            }
            _ => return,
        }
        self.watch.turned.notify_waiters();
    }

    /// Returns once the fallback is in use.
    pub async fn until_closed(&self) {
        loop {
            let turned = self.watch.turned.notified();
            if self.is_in_use() {
                return;
            }
            turned.await;
        }
    }

    pub fn on_answer(&self, way: Way, asked: &QuestionWithFlags) {
        let mut belief = self.watch.belief.lock();
        belief.good_question = Some(asked.clone());
        if way == Way::Usual {
            belief.last_answer = Some(sys::now());
        }
    }

    pub fn is_in_use(&self) -> bool {
        self.way() == Way::Fallback
    }

    /// Another network may let through what this one did not.
    pub fn on_new_route(&self) {
        self.watch.belief.lock().control.take().inspect(|(control, _)| control.abort());
        self.turn_to(Way::Usual);
    }

    fn finding(&self, result: Result<UpstreamReply, Failure>) -> Finding {
        match result {
            Ok(UpstreamReply { sections, .. }) => {
                let is_there = |kind| {
                    sections
                        .answer
                        .iter()
                        .any(|record| record.kind == kind && record.owner.is_root())
                };
                match is_there(RecordType::SOA) {
                    true if self.needs_signatures && !is_there(RecordType::RRSIG) => {
                        Finding::NoSignatures
                    }
                    false if self.recursion.is_some() => Finding::Error,
                    _ => Finding::Open,
                }
            }
            // That is this host's own trouble.
            Err(Failure::Overloaded) => Finding::Open,
            Err(Failure::Upstream(..) | Failure::Bogus(_) | Failure::Lame) => Finding::Error,
            Err(_) => Finding::Silence,
        }
    }

    async fn ask(&self, asked: &QuestionWithFlags) -> Finding {
        let (failure, root) = (FailureSoFar::default(), &Name::root());
        // It must not wait behind the very lookup that is stuck.
        let query = UpstreamQuery {
            pipelining: Pipelining::Avoided,
            ..UpstreamQuery::new(asked, sys::now() + CONTROL_TIME, &failure)
        };
        let mut tries = FuturesUnordered::<BoxFuture<'_, _>>::new();
        if let Some((recursion, hints)) = &self.recursion {
            let mut roots: Vec<_> = hints.addresses().collect();
            recursion.servers.order(&mut roots, &|_| false);
            for is_ipv4 in [true, false] {
                let own =
                    roots.iter().filter(|address| address.is_ipv4() == is_ipv4).take(ROOT_CONTROLS);
                for (turn, &address) in (0..).zip(own) {
                    let ask = move |()| recursion.servers.ask(address, root, query);
                    tries.push(sleep(ROOT_INTERVAL * turn).then(ask).boxed());
                }
            }
        } else if let Some(zone) = self.routes.zone_for(&asked.question) {
            tries.extend(zone.upstreams.iter().map(|upstream| upstream.ask(&query).boxed()));
        }
        let mut best = Finding::Silence;
        while best != Finding::Open
            && let Some(result) = tries.next().await
        {
            best = best.max(self.finding(result));
        }
        best
    }

    async fn run_control(self) {
        let (begun, question) = (sys::now(), Question::new(Name::root(), RecordType::SOA));
        let asked = QuestionWithFlags {
            question,
            dnssec_ok: self.needs_signatures,
            checking_disabled: self.needs_signatures,
        };
        let mut finding = self.ask(&asked).await;
        // Some forwarders keep the root's own records to themselves.
        let other =
            self.watch.belief.lock().good_question.clone().filter(|_| self.recursion.is_none());
        if let (Finding::Error, Some(other)) = (finding, other) {
            finding = self.ask(&other).await;
        }
        let has_answered_since = {
            let mut belief = self.watch.belief.lock();
            belief.last_control = Some(begun);
            // Zones whose servers are known go on answering without the root.
            self.recursion.is_none() && belief.last_answer > Some(begun + PATIENCE / 2)
        };
        self.turn_to(match finding {
            Finding::Silence | Finding::Error if !has_answered_since => Way::Fallback,
            Finding::NoSignatures => Way::Fallback,
            _ => Way::Usual,
        });
    }

    /// Starts one, unless one is under way. The future ends with it.
    pub fn control(&self) -> Shared<BoxFuture<'static, ()>> {
        let control = &mut self.watch.belief.lock().control;
        control.take_if(|(task, _)| task.is_finished());
        let start = || {
            let task = tokio::spawn(self.clone().run_control());
            (task.abort_handle(), task.map(drop).boxed().shared())
        };
        control.get_or_insert_with(start).1.clone()
    }

    pub fn is_control_due(&self) -> bool {
        self.watch.belief.lock().last_control.is_none_or(|at| at + RETRY_INTERVAL <= sys::now())
    }

    /// Is called each second, off the clients' time.
    pub fn try_the_usual_way(&self) {
        if self.way() == Way::Fallback && self.is_control_due() {
            drop(self.control());
        }
    }

    /// The way, by what has been seen of it since a lookup began that now has this `trouble`.
    pub async fn way_since(&self, begun: Instant, trouble: &Failure) -> Way {
        let is_at_the_root = matches!(trouble, Failure::InZone(zone, _) if zone.is_root());
        loop {
            let (way, last_answer, last_control) = {
                let belief = self.watch.belief.lock();
                (belief.way, belief.last_answer, belief.last_control)
            };
            // An answer that was on its way as the lookup began says nothing.
            if way == Way::Fallback
                || last_control >= Some(begun)
                || !is_at_the_root && last_answer > Some(begun + PATIENCE / 2)
            {
                return way;
            }
            match last_control.map(|at| at + PATIENCE).filter(|&due| due > sys::now()) {
                Some(due) => tokio::time::sleep_until(due.into()).await,
                None => self.control().await,
            }
        }
    }
}
