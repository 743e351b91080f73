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
    listening::{Heard, Listener},
};
use crate::{
    net::{
        self,
        pool::{ConnectionId, Lane},
        udp::Flight,
    },
    path::{Action, Attempt, Event, Ladder, Large, Lesson, Situation, Stuck, Transport},
    resolver::{failure::Failure, forward::Errand},
    wire::{Draft, Edns, OptionCode, Query, Question, Rcode, RecordType, Sent},
};

/// Sockets that one lookup holds open at one server: its first, and its latest.
pub const MAX_OPEN_SOCKETS: usize = 4;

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
        };
        let result =
            exchange.run(situation).await.map_err(|failure| exchange.cause.unwrap_or(failure));
        if let Err(failure) = result {
            self.update(|state, _| {
                state.counters.failures += 1;
                if matches!(failure, Failure::Timeout | Failure::Unreachable) {
                    state.health.on_strike();
                }
            });
            if matches!(failure, Failure::Timeout | Failure::Upstream(..)) {
                self.check_for_loop();
            }
        }
        result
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
        let deadline = self.errand.deadline;
        loop {
            match self.ladder.next(&situation, Instant::now()) {
                Action::GiveUp(Stuck::Unreachable) => return Err(Failure::Unreachable),
                Action::GiveUp(Stuck::NoTcp) => return Err(Failure::NoTcp),
                Action::GiveUp(Stuck::Rejected) => {
                    return Err(Failure::Upstream(Rcode::FORMERR, None));
                }
                Action::Send(attempt) => self.send(attempt)?,
                Action::Wait(until) => {
                    // This polls the sockets before the timer, so a reply that is here wins.
                    match timeout_at(until.min(deadline).into(), self.hear()).await {
                        Ok((index, heard)) => {
                            if let Some(result) = self.take(index, heard) {
                                return result;
                            }
                        }
                        Err(_) if until >= deadline => return Err(self.ladder_timeout()),
                        Err(_) => {}
                    }
                    situation = self.upstream.situation(self.errand).ok_or(Failure::Loop)?;
                }
            }
        }
    }

    fn ladder_timeout(&self) -> Failure {
        if self.ladder.needs_tcp() { Failure::NoTcp } else { Failure::Timeout }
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

    fn take(&mut self, index: usize, heard: Heard) -> Option<Result<Draft, Failure>> {
        let now = Instant::now();
        let (lessons, result) = match heard {
            Heard::Failure(failure) => return Some(Err(failure)),
            Heard::Answer { draft, size } => {
                (self.ladder.conclude(index, size, now), Some(Ok(draft)))
            }
            Heard::Event(event) | Heard::Doubtful(event) => {
                (self.ladder.on(index, event, now), None)
            }
            Heard::Unverified(failure) => {
                self.cause = Some(Failure::Tsig(failure));
                (self.ladder.on(index, Event::Suspect, now), None)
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
            (attempt.form().has_cookie.then(|| state.cookies.option()), state.key.clone())
        };
        let edns = attempt.form().edns_size.map(|size| Edns {
            options: Vec::from_iter(cookie.map(|cookie| (OptionCode::COOKIE, cookie))),
            ..Edns::new(size).with_dnssec(subject.dnssec_ok)
        });
        let query = Query {
            question: Some(subject.question.clone()),
            flags: subject.upstream_flags(),
            edns,
        };
        let encode = |id| query.encode(id, key.as_ref(), SystemTime::now());
        let listener = Listener { upstream, subject, attempt };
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

    fn send_udp(&mut self, sent: Sent) -> io::Result<(Flight, Sent)> {
        let mut sockets =
            (0..self.open.len()).filter(|&position| !self.open[position].attempt.is_tcp());
        if sockets.clone().count() >= MAX_OPEN_SOCKETS
            && let Some(second) = sockets.nth(1)
        {
            self.open.remove(second);
        }
        let flight = Flight::open_spare(self.upstream.address)?;
        flight.socket().send(&sent.bytes)?;
        Ok((flight, sent))
    }
}
