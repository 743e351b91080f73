//! Carries out a [`Ladder`] over real sockets.

use std::{
    future::poll_fn,
    io,
    task::Poll,
    time::{Instant, SystemTime},
};

use futures_util::{FutureExt, future::BoxFuture};
use tokio::time::timeout_at;

use super::{
    Upstream,
    failure::Failure,
    listening::{Heard, Listener},
    policy::{Action, Attempt, Event, Ladder, Lesson, Situation, Stuck},
};
use crate::{
    net::{
        self,
        pool::{ConnectionId, Lane},
        udp::Flight,
    },
    path::{Large, Transport},
    resolver::stages::forward::failover::Errand,
    wire::{CLASSIC_UDP_SIZE, Draft, Edns, OptionCode, Query, Question, Rcode, RecordType, Sent},
};

/// Sockets that one lookup holds open at one server, one for each unanswered query.
pub const MAX_OPEN_SOCKETS: usize = 3;

struct Open<'a> {
    index: usize,
    attempt: Attempt,
    heard: BoxFuture<'a, Heard>,
}

struct Exchange<'a> {
    upstream: &'a Upstream,
    errand: &'a Errand<'a>,
    ladder: Ladder,
    open: Vec<Open<'a>>,
    connection: Option<ConnectionId>,
    /// Says more than the failure that the ladder ends with.
    cause: Option<Failure>,
    /// Replies that failed their cookie, each from a port and an ID of its own.
    unconfirmed: Vec<Heard>,
    /// Whether the server's failure has been counted, as it is when the clients stop waiting.
    is_counted: bool,
}

impl Upstream {
    pub async fn ask(&self, errand: &Errand<'_>) -> Result<Draft, Failure> {
        let situation = self.situation(errand).ok_or(Failure::Loop)?;
        let ladder = Ladder::new(errand.subject.dnssec_ok, &situation, Instant::now());
        let mut exchange = Exchange {
            upstream: self,
            errand,
            ladder,
            open: Vec::new(),
            connection: None,
            cause: None,
            unconfirmed: Vec::new(),
            is_counted: false,
        };
        exchange.run(situation).await.inspect_err(|&failure| exchange.count(failure))
    }

    /// `None` while the server is known to loop.
    fn situation(&self, errand: &Errand<'_>) -> Option<Situation> {
        let is_tcp_warm = self.pool.is_warm();
        let (state, now) = (self.state.lock(), Instant::now());
        let situation = state.memory.situation(errand.expected_size, now);
        let expects_cookie = state.cookies.is_expected();
        (!state.loops.is_looping(now)).then_some(Situation {
            expects_cookie,
            is_tcp_warm,
            ..situation
        })
    }

    /// No reply is awaited: what counts is whether the marker comes back as a question.
    fn check_for_loop(&self) {
        let Some(key) =
            self.update(|state, now| state.loops.wants_marker(now).then(|| state.key.clone()))
        else {
            return;
        };
        let query =
            Query::recursive(Question::new(self.loop_marker.clone(), RecordType::TXT), None);
        let encode = |id| query.encode(id, key.as_ref(), SystemTime::now());
        if self.state.lock().memory.mode().0.transport == Transport::Tcp {
            // A server may work through one connection in order, and be stuck in the loop there.
            self.pool.send(Lane::Fresh, encode);
        } else if let Ok(flight) = Flight::open(self.address) {
            let _ = flight.socket().send(&encode(rand::random()).bytes);
        }
    }
}

impl<'a> Exchange<'a> {
    async fn run(&mut self, mut situation: Situation) -> Result<Draft, Failure> {
        let Errand { deadline, listens_until, .. } = *self.errand;
        loop {
            let now = Instant::now();
            let until = match self.ladder.next(&situation, now) {
                Action::GiveUp(stuck) => return Err(self.failure(Some(stuck))),
                Action::Send(_) if now >= listens_until => return Err(self.failure(None)),
                Action::Send(attempt) => {
                    self.send(attempt)?;
                    continue;
                }
                Action::Wait(until) => {
                    until.min(if now < deadline { deadline } else { listens_until })
                }
            };
            // This polls the sockets before the timer, so a reply that is here wins.
            match timeout_at(until.into(), self.hear()).await {
                Ok((index, heard)) => {
                    if let Some(result) = self.take(index, heard, &situation) {
                        return result;
                    }
                    self.errand.progress.note(self.failure(None));
                }
                Err(_) if until >= listens_until => return Err(self.failure(None)),
                Err(_) if until >= deadline => self.count(self.failure(None)),
                Err(_) => {}
            }
            situation = self.upstream.situation(self.errand).ok_or(Failure::Loop)?;
        }
    }

    /// Why there is no answer, or none yet.
    fn failure(&self, stuck: Option<Stuck>) -> Failure {
        self.cause.unwrap_or(match stuck {
            Some(Stuck::Unreachable) => Failure::Unreachable,
            Some(Stuck::Rejected | Stuck::Failed) => Failure::Upstream(Rcode::FORMERR, None),
            Some(Stuck::NoTcp) => Failure::NoTcp,
            None if self.ladder.needs_tcp() => Failure::NoTcp,
            None => Failure::Timeout,
        })
    }

    fn count(&mut self, failure: Failure) {
        if std::mem::replace(&mut self.is_counted, true) {
            return;
        }
        self.upstream.update(|state, _| {
            state.counters.failures += 1;
            if matches!(failure, Failure::Timeout | Failure::Unreachable) {
                state.health.on_strike();
            }
        });
        if matches!(failure, Failure::Timeout | Failure::Upstream(..)) {
            self.upstream.check_for_loop();
        }
    }

    async fn hear(&mut self) -> (usize, Heard) {
        poll_fn(|context| {
            for position in 0..self.open.len() {
                if let Poll::Ready(heard) = self.open[position].heard.poll_unpin(context) {
                    return Poll::Ready((self.open.remove(position).index, heard));
                }
            }
            Poll::Pending
        })
        .await
    }

    /// A forger would have to guess a second port and ID to have a reply confirmed.
    fn confirm(&mut self, heard: Heard) -> Heard {
        if !self.unconfirmed.iter().any(|earlier| earlier.agrees_with(&heard)) {
            self.unconfirmed.push(heard);
            return Heard::Event(Event::Unconfirmed);
        }
        self.upstream.state.lock().cookies.on_confirmed_without(Instant::now());
        heard
    }

    fn take(
        &mut self,
        index: usize,
        heard: Heard,
        situation: &Situation,
    ) -> Option<Result<Draft, Failure>> {
        let now = Instant::now();
        let mut on = |event| (self.ladder.on(index, event, situation, now), None);
        let (lessons, result) = match heard {
            Heard::Unconfirmed(heard) => {
                let heard = self.confirm(*heard);
                return self.take(index, heard, situation);
            }
            Heard::Failure(failure @ Failure::Bogus(_)) => return Some(Err(failure)),
            Heard::Failure(failure) => {
                self.cause =
                    Some(self.cause.map_or(failure, |earlier| earlier.or_weightier(failure)));
                on(Event::Failed)
            }
            Heard::Event(event) => on(event),
            Heard::Unverified(failure) => {
                self.cause = Some(Failure::Tsig(failure));
                on(Event::Suspect)
            }
            Heard::Answer { draft, size } => {
                let is_too_large = size > situation.mode.edns_size.unwrap_or(CLASSIC_UDP_SIZE);
                // Where TCP is raced, it may win before the truncated reply is here.
                if self.ladder.needs_tcp()
                    || is_too_large
                    || situation.races_tcp && size > CLASSIC_UDP_SIZE
                {
                    self.upstream.pool.keep_warm();
                }
                (self.ladder.conclude(index, size, now), Some(Ok(draft)))
            }
        };
        if !self.ladder.listens_on_udp() {
            self.open.retain(|open| open.attempt.is_tcp());
        }
        let subject = self.errand.subject;
        let question = Large { question: subject.question.clone(), dnssec: subject.dnssec_ok };
        self.upstream.update(|state, now| {
            if result.is_some() {
                state.counters.answers += 1;
                state.health.on_answer();
            }
            for lesson in lessons {
                state.counters.truncated += u64::from(lesson == Lesson::Truncated);
                state.memory.learn(lesson, &question, now);
            }
        });
        result
    }

    fn send(&mut self, attempt: Attempt) -> Result<(), Failure> {
        let (upstream, subject, index) =
            (self.upstream, self.errand.subject, self.ladder.attempts() - 1);
        let (cookie, key) = {
            let state = upstream.state.lock();
            (
                attempt.form().has_cookie.then(|| state.cookies.option(rand::random())),
                state.key.clone(),
            )
        };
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
            ..Edns::new(size).with_dnssec(subject.dnssec_ok)
        });
        let query = Query {
            question: Some(subject.question.clone()),
            flags: subject.upstream_flags(),
            edns,
        };
        let encode = |id| query.encode(id, key.as_ref(), SystemTime::now());
        let listener = Listener {
            upstream,
            subject,
            attempt,
            cookie: client_cookie,
            min_ttl: self.errand.min_ttl,
        };
        let heard = match attempt {
            Attempt::Tcp(_) => {
                let ticket = upstream.pool.send(self.lane(), encode);
                self.connection = Some(ticket.connection);
                listener.over_tcp(ticket).boxed()
            }
            Attempt::Udp(_) => match self.send_udp(encode(rand::random())) {
                Ok((flight, sent)) => {
                    listener.over_udp(flight, sent, !self.ladder.has_tcp_failed()).boxed()
                }
                // Earlier attempts may still be answered.
                Err(error) if net::is_local_shortage(&error) && !self.open.is_empty() => {
                    return Ok(());
                }
                Err(error) if net::is_local_shortage(&error) => {
                    tracing::warn!(
                        "cannot open a socket ({error}); raise the limit on open files, or lower limits.lookups"
                    );
                    return Err(Failure::Overloaded);
                }
                Err(_) => std::future::ready(Heard::Event(Event::Unreachable)).boxed(),
            },
        };
        self.open.push(Open { index, attempt, heard });
        upstream.update(|state, _| {
            *if attempt.is_tcp() {
                &mut state.counters.tcp_queries
            } else {
                &mut state.counters.udp_queries
            } += 1;
            state.memory.on_contact();
        });
        if self.ladder.is_long_silent() {
            upstream.check_for_loop();
        }
        Ok(())
    }

    /// A server that keeps closing may answer only one query on each connection.
    fn lane(&self) -> Lane {
        match self.connection {
            None => Lane::Shared,
            Some(_) if self.ladder.closed_connections() > 1 => Lane::Fresh,
            Some(last) => Lane::OtherThan(last),
        }
    }

    fn send_udp(&self, sent: Sent) -> io::Result<(Flight, Sent)> {
        let flight = Flight::open_spare(self.upstream.address)?;
        flight.socket().send(&sent.bytes)?;
        Ok((flight, sent))
    }
}
