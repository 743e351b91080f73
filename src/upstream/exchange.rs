//! Sends what a [`RetryState`] asks for over real sockets.

use std::{
    future::poll_fn,
    sync::{Arc, atomic::Ordering::Relaxed},
    task::Poll,
    time::{Duration, Instant, SystemTime},
};

use futures_util::{FutureExt, future::BoxFuture};
use tokio::time::{timeout, timeout_at};

use super::{
    Pipelining, ServerCounters, Upstream, UpstreamQuery, UpstreamReply,
    policy::{
        Attempt, AttemptEvent, GiveUpReason, PathConditions, PathEvent, RetryAction, RetryState,
        TcpUse, cookies::CookieJar,
    },
    probing::probe_on_need,
    reply_reader::{AttemptOutcome, ReplyReader},
};
use crate::{
    lookup::{Failure, PendingFailure},
    net::{
        self,
        pool::{ConnectionChoice, ConnectionId},
        shared_port, sys,
        udp::QuerySocket,
    },
    path::{Family, LargeQuestion, Mode, Reason, Transport},
    wire::{
        CLASSIC_UDP_SIZE, Edns, OptionCode, Query, Question, Rcode, RecordType, SegmentSize,
        TcpFailure, TsigKey,
    },
};

/// The most sockets that one lookup holds open at one server: one for each unanswered query.
pub const MAX_OPEN_SOCKETS: usize = 3;
/// While a server turns queries away, no further attempt begins. This is how often that is checked.
const BACK_OFF_POLL: Duration = Duration::from_millis(100);

struct OpenAttempt<'a> {
    index: usize,
    attempt: Attempt,
    outcome: BoxFuture<'a, AttemptOutcome>,
}

/// Whether a query is the first that a server gets.
#[derive(PartialEq, Eq)]
enum Contact {
    First,
    Later,
}

struct Exchange<'a> {
    upstream: &'a Arc<Upstream>,
    query: &'a UpstreamQuery<'a>,
    begun: Instant,
    retry: RetryState,
    open: Vec<OpenAttempt<'a>>,
    connection: Option<ConnectionId>,
    /// Says more than the failure that the retries end with.
    cause: Option<Failure>,
    pending: Option<PendingFailure<'a>>,
    /// Replies that failed their cookie, each from a port and an ID of its own.
    unconfirmed: Vec<AttemptOutcome>,
    /// Whether the server's failure has been counted, as it is when the clients stop waiting.
    is_counted: bool,
}

impl Upstream {
    pub async fn ask(
        self: &Arc<Self>,
        query: &UpstreamQuery<'_>,
    ) -> Result<UpstreamReply, Failure> {
        let (conditions, now) =
            (self.first_conditions(query.expected_size).ok_or(Failure::Loop)?, sys::now());
        let needs_edns =
            query.asked.dnssec_ok && !(query.is_unsigned && conditions.is_edns_untried);
        let retry = RetryState::new(needs_edns, &conditions, now);
        let mut exchange = Exchange {
            upstream: self,
            query,
            begun: now,
            retry,
            open: Vec::with_capacity(1),
            connection: None,
            cause: None,
            pending: None,
            unconfirmed: Vec::new(),
            is_counted: false,
        };
        exchange.run(conditions).await.inspect_err(|failure| exchange.count(failure))
    }

    /// The reply does not matter: what counts is whether the marker comes back as a question.
    fn check_for_loop(&self) {
        if self.link().is_some() {
            return;
        }
        let Some(key) =
            self.update(|state, now| state.loops.wants_marker(now).then(|| state.key.clone()))
        else {
            return;
        };
        let edns = self.encryption().map(|_| Edns::new(Mode::SAFE_SIZE));
        let mut query =
            Query::recursive(Question::new(self.loop_marker.clone(), RecordType::TXT), edns);
        if self.encryption().is_some() {
            query.pad_to_block(key.as_ref());
        }
        let encode = |id| query.encode(id, key.as_ref(), SystemTime::now());
        if self.state.lock().path.mode().0.transport == Transport::Tcp {
            // A server may work through one connection in order, and be stuck in the loop there.
            let mut pending = self.pool.send(ConnectionChoice::Fresh, encode);
            // A query that nobody waits for is not sent.
            tokio::spawn(timeout(self.pool.destination.timeout * 2, async move {
                pending.reply().await
            }));
        } else if let Ok(udp) = QuerySocket::open(self.address) {
            let _ = udp.socket().send(&encode(rand::random()).bytes);
        }
    }
}

impl<'a> Exchange<'a> {
    async fn run(&mut self, mut conditions: PathConditions) -> Result<UpstreamReply, Failure> {
        let mut now = self.begun;
        let UpstreamQuery { deadline, listens_until, .. } = *self.query;
        loop {
            let is_held = self.upstream.encryption().is_some()
                && !self.open.is_empty()
                && self.upstream.pool.is_backing_off();
            let action = if is_held {
                RetryAction::Wait(now + BACK_OFF_POLL)
            } else {
                self.retry.next(&conditions, now)
            };
            let until = match action {
                RetryAction::GiveUp(stuck) => return Err(self.failure(Some(stuck))),
                RetryAction::Send(_) if now >= listens_until => return Err(self.failure(None)),
                RetryAction::Send(attempt) => {
                    if self.send(attempt, &conditions)? == Contact::First {
                        // This starts the probe, which must not overtake the query.
                        tokio::task::yield_now().await;
                        self.upstream.with_path(|path, _| path.on_contact());
                    }
                    continue;
                }
                RetryAction::Wait(until) => {
                    until.min(if now < deadline { deadline } else { listens_until })
                }
            };
            // This looks for an outcome before it looks at the timer, so one that is here wins.
            match timeout_at(until.into(), self.next_outcome()).await {
                Ok((index, outcome)) => {
                    if let Some(result) = self.take(index, outcome, &conditions) {
                        return result;
                    }
                    self.pending = Some(self.query.failure_so_far.pending(self.failure(None)));
                }
                Err(_) if until >= listens_until => return Err(self.failure(None)),
                Err(_) if until >= deadline => self.count(&self.failure(None)),
                Err(_) => {}
            }
            conditions = self.upstream.conditions(self.query.expected_size).ok_or(Failure::Loop)?;
            now = sys::now();
        }
    }

    /// Why there is no answer, or none yet.
    fn failure(&self, stuck: Option<GiveUpReason>) -> Failure {
        self.cause.clone().unwrap_or(match stuck {
            Some(GiveUpReason::Unreachable) => Failure::Unreachable,
            Some(GiveUpReason::Rejected | GiveUpReason::Failed) => {
                Failure::Upstream(Rcode::FORMERR, None)
            }
            None if !self.retry.needs_tcp() => Failure::Timeout,
            _ if self.retry.was_truncated() => Failure::NoTcp,
            _ => Failure::Damaged,
        })
    }

    fn count(&mut self, failure: &Failure) {
        if std::mem::replace(&mut self.is_counted, true) {
            return;
        }
        self.upstream.update(|state, now| {
            state.counters.failures += 1;
            if *failure == Failure::NoTcp && self.upstream.link().is_some() {
                state.path.on_event(PathEvent::TcpLost, &self.large_question(), now);
            }
            if matches!(failure, Failure::Timeout | Failure::Unreachable | Failure::Encrypted(_)) {
                let question = &self.query.asked.question;
                match self.upstream.link() {
                    None => state.health.on_silence_since(self.begun, &question.name),
                    // All of a zone's servers may drop one question, and be none the worse for others.
                    Some(_) => state.health.on_unanswered_since(self.begun, question),
                }
            }
        });
        if matches!(failure, Failure::Timeout | Failure::Upstream(..)) {
            self.upstream.check_for_loop();
        }
        probe_on_need(self.upstream);
    }

    fn large_question(&self) -> LargeQuestion {
        LargeQuestion {
            question: self.query.asked.question.clone(),
            dnssec: self.query.asked.dnssec_ok,
        }
    }

    async fn next_outcome(&mut self) -> (usize, AttemptOutcome) {
        poll_fn(|context| {
            for position in 0..self.open.len() {
                if let Poll::Ready(outcome) = self.open[position].outcome.poll_unpin(context) {
                    return Poll::Ready((self.open.remove(position).index, outcome));
                }
            }
            Poll::Pending
        })
        .await
    }

    /// A forger would have to guess a second port and ID to have a reply confirmed.
    fn confirm(&mut self, outcome: AttemptOutcome) -> AttemptOutcome {
        if !self.unconfirmed.iter().any(|earlier| earlier.agrees_with(&outcome)) {
            self.unconfirmed.push(outcome);
            return AttemptOutcome::Event(AttemptEvent::Unconfirmed);
        }
        self.upstream.update(|state, now| state.cookies.on_confirmed_without(now));
        outcome
    }

    fn take(
        &mut self,
        index: usize,
        outcome: AttemptOutcome,
        conditions: &PathConditions,
    ) -> Option<Result<UpstreamReply, Failure>> {
        let now = sys::now();
        let outcome = match (outcome, self.retry.routine_round_trip(now)) {
            (AttemptOutcome::Answer(reply), Some(round_trip))
                if reply.size <= CLASSIC_UDP_SIZE
                    && self.upstream.on_routine_answer(round_trip, now) =>
            {
                return Some(Ok(reply));
            }
            (outcome, _) => outcome,
        };
        let mut on = |event| (self.retry.on(index, event, conditions, now), None);
        let (path_events, result) = match outcome {
            AttemptOutcome::Unconfirmed(outcome) => {
                let outcome = self.confirm(*outcome);
                return self.take(index, outcome, conditions);
            }
            AttemptOutcome::Failure(failure @ Failure::Bogus(_)) => return Some(Err(failure)),
            AttemptOutcome::Failure(failure) => {
                self.cause =
                    Some(self.cause.take().unwrap_or(Failure::Timeout).or_more_telling(failure));
                on(AttemptEvent::Failed)
            }
            AttemptOutcome::Event(event @ AttemptEvent::TcpFailed(failure))
                if self.upstream.encryption().is_some() =>
            {
                if !failure.is_passing() || self.cause.is_some() {
                    tracing::warn!("upstream {}: {failure}", self.upstream.label());
                }
                self.cause = Some(Failure::Encrypted(failure));
                on(event)
            }
            AttemptOutcome::Event(event) => {
                if matches!(
                    event,
                    AttemptEvent::Truncated | AttemptEvent::Rejected(_) | AttemptEvent::NewCookie
                ) {
                    self.query.is_heard.inspect(|is_heard| is_heard.store(true, Relaxed));
                }
                on(event)
            }
            AttemptOutcome::Unverified(failure) => {
                self.cause = Some(Failure::Tsig(failure));
                on(AttemptEvent::Suspect)
            }
            AttemptOutcome::Answer(reply) => {
                let size = reply.size;
                let is_too_large = size > conditions.mode.edns_size.unwrap_or(CLASSIC_UDP_SIZE);
                // Where TCP goes out at once, there may be no truncated reply to go by.
                let has_needed_tcp = self.upstream.encryption().is_some()
                    || self.retry.needs_tcp()
                    || is_too_large
                    || conditions.tcp_use != TcpUse::OnNeed && size > CLASSIC_UDP_SIZE;
                if has_needed_tcp && self.upstream.link().is_none_or(|link| link.may_keep_warm(now))
                {
                    self.upstream.pool.keep_warm();
                }
                let mut events = self.retry.conclude(index, size, now);
                events.extend(self.as_evidence_for_the_link(&events, now));
                (events, Some(Ok(reply)))
            }
        };
        if !self.retry.listens_on_udp() {
            self.open.retain(|open| open.attempt.is_tcp());
        }
        let question = self.large_question();
        self.upstream.update(|state, now| {
            if result.is_some() {
                state.counters.answers += 1;
                state.health.on_answer(now);
            }
            for event in path_events {
                state.counters.truncated += u64::from(event == PathEvent::Truncated);
                state.path.on_event(event, &question, now);
                let family = Family::of(self.upstream.address.ip());
                self.upstream.link().inspect(|link| link.state.lock().on_event(family, event, now));
            }
        });
        probe_on_need(self.upstream);
        result
    }

    /// A race hides that UDP is lost, so a server at which TCP wins is probed while the link is
    /// in question.
    fn as_evidence_for_the_link(&self, events: &[PathEvent], now: Instant) -> Option<PathEvent> {
        let &PathEvent::CameByTcp { size, .. } = events.first()? else { return None };
        let is_unprobed = self.upstream.state.lock().path.mode().1 == Reason::NotProbed;
        let is_wanted = is_unprobed
            && !self.retry.needs_tcp()
            && self.upstream.link()?.state.lock().wants_evidence(now);
        is_wanted.then_some(PathEvent::Contradiction {
            works: Mode::TCP,
            size,
            lookup_took: Duration::ZERO,
        })
    }

    fn send(&mut self, attempt: Attempt, conditions: &PathConditions) -> Result<Contact, Failure> {
        let (upstream, asked, index) = (self.upstream, self.query.asked, self.retry.attempts() - 1);
        let read = |cookies: &CookieJar, key: &Option<TsigKey>| {
            (attempt.form().has_cookie.then(|| cookies.option(rand::random())), key.clone())
        };
        let (cookie, key) = upstream
            .in_snapshot(|snapshot| read(&snapshot.cookies, &snapshot.key))
            .unwrap_or_else(|| {
                let state = upstream.state.lock();
                read(&state.cookies, &state.key)
            });
        let client_cookie = cookie.as_ref().and_then(|option| option.first_chunk().copied());
        // A server that takes no cookie may take no other option either.
        let keepalive =
            (attempt.is_tcp() && cookie.is_some()).then(|| (OptionCode::TCP_KEEPALIVE, Vec::new()));
        let edns = attempt.form().edns_size.map(|size| Edns {
            options: cookie
                .map(|cookie| (OptionCode::COOKIE, cookie))
                .into_iter()
                .chain(keepalive)
                .collect(),
            ..Edns::new(size).with_dnssec(asked.dnssec_ok)
        });
        let flags = self.query.flags();
        let mut query = Query { question: Some(asked.question.clone()), flags, edns };
        if upstream.encryption().is_some() {
            query.pad_to_block(key.as_ref());
        }
        let encode = |id| query.encode(id, key.as_ref(), SystemTime::now());
        let reader = ReplyReader { upstream, asked, attempt, cookie: client_cookie };
        let outcome = match attempt {
            Attempt::Tcp(_) => {
                let pending = upstream.pool.send(self.choice(conditions), encode);
                self.connection = Some(pending.connection);
                reader.over_tcp(pending).boxed()
            }
            Attempt::Udp(_) if upstream.encryption().is_some() => return Err(Failure::Unreachable),
            Attempt::Udp(_) => match shared_port::send(upstream.address, encode) {
                Ok((port, sent)) => {
                    reader.over_udp(port, sent, !self.retry.has_tcp_failed()).boxed()
                }
                // Earlier attempts may still be answered.
                Err(error) if net::is_local_shortage(&error) && !self.open.is_empty() => {
                    return Ok(Contact::Later);
                }
                Err(error) if net::is_local_shortage(&error) => {
                    tracing::warn!(
                        "cannot open a socket ({error}); raise the limit on open files, or lower limits.lookups"
                    );
                    return Err(Failure::Overloaded);
                }
                Err(_) => {
                    std::future::ready(AttemptOutcome::Event(AttemptEvent::Unreachable)).boxed()
                }
            },
        };
        self.open.push(OpenAttempt { index, attempt, outcome });
        if self.retry.is_long_silent() {
            upstream.check_for_loop();
        }
        let count = |counters: &mut ServerCounters| match attempt {
            Attempt::Udp(_) => counters.udp_queries += 1,
            Attempt::Tcp(_) => counters.tcp_queries += 1,
        };
        if let Some(mut view) = upstream.steady_view() {
            count(&mut view.counters);
            return Ok(Contact::Later);
        }
        let mut state = upstream.state.lock();
        count(&mut state.counters);
        Ok(if state.path.is_uncontacted() { Contact::First } else { Contact::Later })
    }

    /// A server that keeps closing may answer only one query on each connection.
    fn choice(&self, conditions: &PathConditions) -> ConnectionChoice {
        let is_http =
            self.upstream.encryption().is_some_and(|encryption| encryption.http_path.is_some());
        match self.connection {
            _ if self.query.pipelining == Pipelining::Avoided => ConnectionChoice::Fresh,
            None => ConnectionChoice::Shared,
            // The connection is sound, and a busy server needs no handshake on top.
            Some(_)
                if matches!(self.cause, Some(Failure::Encrypted(TcpFailure::HttpStatus(_)))) =>
            {
                ConnectionChoice::Shared
            }
            Some(_) if self.retry.closed_connections() > 1 && !is_http => ConnectionChoice::Fresh,
            // Where loss does not explain it, a tunnel may be too small for the usual segments.
            Some(last) if self.retry.stalled_connections() > usize::from(conditions.is_lossy) => {
                ConnectionChoice::WithSegments(SegmentSize::Least, Some(last))
            }
            Some(last) => ConnectionChoice::OtherThan(last),
        }
    }
}
