//! The real servers, with a note taken of each exchange.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};
use parking_lot::Mutex;

use super::types::{Step, StepOutcome};
use crate::{
    iterate::{NameServers, ReplyKind, classify},
    lookup::{Failure, FailureSoFar},
    report::millis,
    upstream::{
        ServerTable, UpstreamQuery, UpstreamReply,
        policy::{PathSettings, ProbeTiming},
    },
    wire::{Name, Question, Rcode, RecordType},
};

const MAX_SERVERS: usize = 1024;

/// One question to one server.
#[derive(Clone)]
pub struct RecordedExchange {
    pub zone: Name,
    pub address: IpAddr,
    pub question: Question,
    pub outcome: StepOutcome,
    pub reply: Option<UpstreamReply>,
    sent_at: Duration,
    took: Duration,
}

impl RecordedExchange {
    pub fn is_usable(&self) -> bool {
        self.reply.is_some() && self.outcome != StepOutcome::Lame
    }

    /// Whether anything at all has come from the server.
    pub fn was_heard(&self) -> bool {
        !matches!(
            self.outcome,
            StepOutcome::Silent | StepOutcome::Unreachable | StepOutcome::NotAwaited
        )
    }

    pub fn to_step(&self) -> Step {
        let reply = self.reply.as_ref();
        Step {
            zone: self.zone.absolute(),
            address: self.address,
            question: self.question.to_string(),
            outcome: self.outcome,
            transport: reply.map(|reply| reply.transport),
            received_bytes: reply.map(|reply| reply.size),
            sent_at_ms: millis(self.sent_at),
            round_trip_ms: reply.map(|_| millis(self.took)),
        }
    }
}

/// Whether anything has come from any server over this address's IP version.
pub fn has_heard_the_like_of(exchanges: &[RecordedExchange], address: IpAddr) -> bool {
    exchanges
        .iter()
        .any(|exchange| exchange.was_heard() && exchange.address.is_ipv4() == address.is_ipv4())
}

/// The servers, and the exchanges so far.
pub struct Recorder<'a> {
    table: ServerTable,
    start: Instant,
    exchanges: Mutex<Vec<RecordedExchange>>,
    progress: &'a (dyn Fn(&str) + Sync),
}

fn outcome_of(
    zone: &Name,
    question: &Question,
    result: &Result<UpstreamReply, Failure>,
) -> StepOutcome {
    match result.as_ref().map(|reply| classify(zone, question, reply.sections.clone())) {
        Ok(ReplyKind::Referral(_)) => StepOutcome::Referral,
        Ok(ReplyKind::Answer(response)) if response.rcode == Rcode::NXDOMAIN => {
            StepOutcome::NoSuchName
        }
        Ok(ReplyKind::Answer(response)) if response.answer.is_empty() => StepOutcome::NoData,
        Ok(ReplyKind::Answer(_)) => StepOutcome::Answer,
        Ok(ReplyKind::Lame | ReplyKind::NonAuthoritative(_))
        | Err(Failure::Upstream(Rcode::REFUSED | Rcode::NOTAUTH, _)) => StepOutcome::Lame,
        Err(Failure::Upstream(..) | Failure::Damaged) => StepOutcome::Error,
        Err(Failure::NoTcp) => StepOutcome::Truncated,
        Err(Failure::Unreachable) => StepOutcome::Unreachable,
        Err(_) => StepOutcome::Silent,
    }
}

/// Notes how far an exchange has come, if it is given up before its end.
struct Unfinished<'a> {
    recorder: &'a Recorder<'a>,
    index: usize,
    so_far: &'a FailureSoFar,
}

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        /// Time for three queries over UDP and one over TCP.
        const LONG_ENOUGH: Duration = Duration::from_millis(1200);
        let exchange = &mut self.recorder.exchanges.lock()[self.index];
        exchange.took = self.recorder.start.elapsed() - exchange.sent_at;
        exchange.outcome = match (exchange.outcome, exchange.took > LONG_ENOUGH) {
            (StepOutcome::NotAwaited, true) => {
                outcome_of(&exchange.zone, &exchange.question, &Err(self.so_far.get()))
            }
            // Our own time was up, which says nothing of the server.
            (StepOutcome::Silent, false) => StepOutcome::NotAwaited,
            (outcome, _) => outcome,
        };
    }
}

impl<'a> Recorder<'a> {
    pub fn new(progress: &'a (dyn Fn(&str) + Sync)) -> Self {
        let table = ServerTable::new(
            PathSettings { timing: ProbeTiming::OnNeed, ..PathSettings::default() },
            MAX_SERVERS,
        );
        Self { table, start: Instant::now(), exchanges: Mutex::default(), progress }
    }

    pub fn has_heard_the_like_of(&self, address: IpAddr) -> bool {
        has_heard_the_like_of(&self.exchanges.lock(), address)
    }

    pub fn exchanges(&self) -> Vec<RecordedExchange> {
        self.exchanges.lock().clone()
    }
}

impl NameServers for Recorder<'_> {
    fn ask<'a>(
        &'a self,
        address: IpAddr,
        zone: &'a Name,
        query: UpstreamQuery<'a>,
    ) -> BoxFuture<'a, Result<UpstreamReply, Failure>> {
        let ask = async move {
            let question = &query.asked.question;
            (self.progress)(&format!("asking {address} for {question}"));
            let index = {
                let (mut exchanges, sent_at) = (self.exchanges.lock(), self.start.elapsed());
                exchanges.push(RecordedExchange {
                    zone: zone.clone(),
                    address,
                    question: question.clone(),
                    outcome: StepOutcome::NotAwaited,
                    reply: None,
                    sent_at,
                    took: Duration::ZERO,
                });
                exchanges.len() - 1
            };
            // It must outlive the guard, which reads what it has noted.
            let asking = std::pin::pin!(self.table.ask(address, zone, query));
            let _unfinished = Unfinished { recorder: self, index, so_far: query.failure_so_far };
            let result = asking.await;
            let exchange = &mut self.exchanges.lock()[index];
            (exchange.outcome, exchange.reply) =
                (outcome_of(zone, question, &result), result.clone().ok());
            result
        };
        ask.boxed()
    }

    fn has_route(&self, server: IpAddr) -> bool {
        self.table.has_route(server)
    }

    fn are_sockets_scarce(&self) -> bool {
        self.table.are_sockets_scarce()
    }

    fn address_types(&self) -> [RecordType; 2] {
        self.table.address_types()
    }

    fn order(&self, servers: &mut [IpAddr], is_doubtful: &dyn Fn(IpAddr) -> bool) {
        self.table.order(servers, is_doubtful);
        servers.sort_by_cached_key(|&server| !self.has_heard_the_like_of(server));
    }

    fn failover_delay(&self, server: IpAddr, zone: &Name) -> Duration {
        self.table.failover_delay(server, zone)
    }

    fn usual_round_trip(&self) -> Duration {
        self.table.usual_round_trip()
    }

    /// Each server is to get its own chance here.
    fn on_outdone(&self, _: IpAddr, _: &Name) {}

    fn random(&self) -> u64 {
        self.table.random()
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep(time).boxed()
    }
}
