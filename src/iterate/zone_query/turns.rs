//! Starts each exchange and search when its turn has come, and takes what they bring.

use std::{
    future::poll_fn,
    net::IpAddr,
    sync::atomic::Ordering::Relaxed,
    task::{Context, Poll},
    time::{Duration, Instant},
};

use futures_util::FutureExt;

use super::{
    FoundAddresses, QuestionForm, ZoneQuery, ZoneReply,
    candidates::Candidates,
    exchange::{Exchange, Heard},
    hosts::Hosts,
    outcomes::{Outcome, Outcomes},
};
use crate::{
    iterate::{
        addresses,
        lame::{Recheck, Sign},
        reply::{ReplyKind, classify},
    },
    lookup::{Failure, ZoneFault},
    upstream::{Recursion, UpstreamReply},
    wire::{Flags, Name, Question, RecordType, Response},
};

/// The oldest that has brought nothing makes way for one more.
const MAX_EXCHANGES_AT_ONCE: usize = 8;
/// A hurried server has the question to itself for at least this part of the usual time.
const MOST_HURRY: u32 = 4;
/// After truncation, TCP needs two round trips.
const ROUND_TRIPS_AFTER_A_REPLY: u32 = 3;
/// After so many servers, the rest are hurried so that each has its turn before the deadline.
const UNHURRIED_SERVERS: usize = 2;
/// A search that has got no further for this long, and so many round trips, has the next beside it.
const SEARCH_TIME: (Duration, u32) = (Duration::from_millis(400), 3);
/// For other servers, after one has sent a reply that says nothing.
const EMPTY_REPLY_PATIENCE: Duration = Duration::from_secs(2);
/// How often the failure so far is brought up to date while nothing happens.
const REVIEW_INTERVAL: Duration = Duration::from_millis(200);

enum Event<'a> {
    Reply(Exchange<'a>, Result<UpstreamReply, Failure>),
    /// The exchange at this index goes on.
    Heard(usize),
    Addresses(Question, Result<Vec<IpAddr>, Failure>),
    Timer,
}

struct Turns<'a> {
    zone_query: &'a ZoneQuery<'a>,
    candidates: Candidates,
    hosts: Hosts<'a>,
    exchanges: Vec<Exchange<'a>>,
    searches: Vec<(Question, FoundAddresses<'a>)>,
    /// The servers whose exchanges have made way.
    given_up: Vec<IpAddr>,
    /// Those that have given errors. That counts against them only if another does better.
    failed: Vec<IpAddr>,
    servers_asked: usize,
    /// Of an exchange or a search.
    latest_start: Instant,
    next_exchange: Instant,
    next_search: Instant,
    outcomes: Outcomes,
    /// A server that offers recursion, and may answer if it is asked for that.
    resolver: Option<IpAddr>,
    may_recheck: bool,
    non_authoritative: Option<Response>,
}

pub async fn ask(zone_query: &ZoneQuery<'_>) -> Result<ZoneReply, Failure> {
    let &ZoneQuery { delegation, query, servers, .. } = zone_query;
    let mut turns = Turns::new(zone_query);
    let pending = query.progress.failure_so_far.pending(Failure::OutOfTime);
    loop {
        let now = servers.now();
        while turns.start_next(now) {
            turns.latest_start = now;
        }
        if let Some(response) = turns.last_resort(now) {
            return Ok(ZoneReply::Answer(response));
        }
        let (outcomes, is_over) =
            (turns.outcomes_at(now), turns.is_idle() && turns.next_exchange <= now);
        if is_over {
            return Err(
                match (outcomes.failure(delegation), query.progress.failure_so_far.get()) {
                    // The queries have gone to servers for which another branch still waits.
                    (
                        Failure::InZone(_, ZoneFault::TooMuchWork),
                        silence @ Failure::InZone(_, ZoneFault::NoServerAnswers),
                    ) => silence,
                    (failure, _) => failure,
                },
            );
        }
        pending.replace(outcomes.failure(delegation));
        let timers = [turns.next_exchange, turns.next_search].into_iter().filter(|&at| at > now);
        let mut timer = servers.sleep(timers.map(|at| at - now).min().unwrap_or(REVIEW_INTERVAL));
        let event = poll_fn(|context| match turns.poll(context) {
            Poll::Pending => timer.poll_unpin(context).map(|()| Event::Timer),
            event => event,
        });
        match event.await {
            Event::Reply(exchange, reply) => {
                if let Some(reply) = turns.on_reply(&exchange, reply) {
                    *zone_query.last_step.lock() = servers.now();
                    return Ok(reply);
                }
            }
            Event::Heard(index) => turns.on_heard(index),
            Event::Addresses(host, found) => turns.on_addresses(&host, found),
            Event::Timer => turns.add_own_glue(),
        }
    }
}

impl<'a> Turns<'a> {
    fn new(zone_query: &'a ZoneQuery<'a>) -> Self {
        let &ZoneQuery { delegation, servers, cache, .. } = zone_query;
        let now = servers.now();
        let types = servers.address_types();
        let is_known = |host: &Name, kind| cache.addresses(host, kind, now).is_some();
        let steps_to = |host: &Name| {
            host.label_count() - cache.closest(host, now).map_or(0, |(_, known)| known)
        };
        let mut turns = Self {
            zone_query,
            candidates: Candidates::new(cache.lame_servers(&delegation.zone, now)),
            hosts: Hosts::new(delegation, types, is_known, steps_to, servers.random()),
            exchanges: Vec::new(),
            searches: Vec::new(),
            given_up: Vec::new(),
            failed: Vec::new(),
            servers_asked: 0,
            latest_start: now,
            next_exchange: now,
            next_search: now,
            outcomes: Outcomes::default(),
            resolver: None,
            may_recheck: true,
            non_authoritative: None,
        };
        // Where a zone and its parent disagree on the address of a server, either may be right.
        let (mut first, mut second): (Vec<_>, _) = (delegation.glue().collect(), Vec::new());
        for server in &delegation.servers {
            let sets = types.map(|kind| cache.addresses(&server.name, kind, now));
            if sets.iter().any(Option::is_some) {
                second.extend(cache.own_glue(&server.name, now));
            }
            let found = sets.iter().flatten().flat_map(|set| set.iter());
            if server.glue.is_empty() { &mut first } else { &mut second }.extend(found);
        }
        turns.add(first);
        turns.add(second);
        turns
    }

    fn add(&mut self, mut found: Vec<IpAddr>) {
        let ZoneQuery { delegation, query, servers, allows_local, .. } = *self.zone_query;
        if found.extract_if(.., |address| !addresses::may_ask(*address, allows_local)).count() > 0 {
            self.outcomes.add(Outcome::LocalAddress);
        }
        found.retain(|&address| !query.avoids(servers.socket_address(address, &delegation.zone)));
        self.candidates.add(found.into_iter(), servers);
    }

    /// A search may have got as far as the glue, though the host's own zone does not answer.
    fn add_own_glue(&mut self) {
        let ZoneQuery { cache, servers, .. } = self.zone_query;
        let glue =
            self.hosts.fruitless().iter().flat_map(|host| cache.own_glue(host, servers.now()));
        self.add(glue.collect());
    }

    fn is_idle(&self) -> bool {
        self.exchanges.is_empty() && self.searches.is_empty()
    }

    /// Whether no better way is left, or under way and still in time.
    fn is_exhausted(&self, now: Instant) -> bool {
        self.next_exchange <= now && self.candidates.len() == 0 && self.next_search <= now
    }

    /// Returns whether anything has been started.
    fn start_next(&mut self, now: Instant) -> bool {
        if now >= self.zone_query.query.progress.deadline.listens_until() {
            if self.servers_asked == 0 {
                self.outcomes.add(Outcome::Awaited);
            }
            return false;
        }
        if !self.searches.is_empty() {
            let last_step = *self.zone_query.last_step.lock();
            self.next_search = self.next_search.max(last_step + self.search_time());
        }
        let is_due = self.next_exchange <= now;
        if is_due && let Some(server) = self.candidates.next() {
            return self.start_exchange(server, Recursion::NotDesired, now)
                || self.candidates.len() > 0;
        }
        if (is_due || self.exchanges.len() > UNHURRIED_SERVERS)
            && self.next_search <= now
            && self.start_search(now)
        {
            return true;
        }
        if !self.is_exhausted(now) || self.non_authoritative.as_ref().is_some_and(is_telling) {
            return false;
        }
        match self.resolver.take() {
            Some(server) => self.start_exchange(server, Recursion::Desired, now),
            None => self.recheck_lame_server(now),
        }
    }

    fn start_exchange(&mut self, server: IpAddr, recursion: Recursion, now: Instant) -> bool {
        let ZoneQuery { query, share, servers, .. } = *self.zone_query;
        if !servers.has_route(server) {
            self.outcomes.add(Outcome::NoRoute);
            return true;
        }
        if !share.spend() {
            self.outcomes.add(Outcome::OutOfQueries);
            return false;
        }
        if self.exchanges.len()
            >= if servers.are_sockets_scarce() { 1 } else { MAX_EXCHANGES_AT_ONCE }
        {
            let oldest = self.exchanges.iter().position(|exchange| exchange.heard.is_none());
            let oldest = self.exchanges.remove(oldest.unwrap_or(0));
            self.given_up.push(oldest.server);
            self.outcomes.add(oldest.outcome_at(now));
        }
        let usual = self
            .exchanges
            .push_mut(Exchange::start(self.zone_query, server, recursion, now))
            .failover_delay;
        let time_left = query.progress.deadline.get().saturating_duration_since(now);
        let hurried =
            (time_left / (self.candidates.len() as u32 + 2)).clamp(usual / MOST_HURRY, usual);
        self.servers_asked += 1;
        self.next_exchange =
            now + if self.servers_asked < UNHURRIED_SERVERS { usual } else { hurried };
        true
    }

    fn start_search(&mut self, now: Instant) -> bool {
        let Some(finder) = self.zone_query.hosts else {
            self.outcomes.add(Outcome::Loop);
            return false;
        };
        let Some(host) = self.hosts.next() else { return false };
        self.searches.push((host.clone(), finder.find(host)));
        self.next_search = now + self.search_time();
        true
    }

    fn search_time(&self) -> Duration {
        let (least, round_trips) = SEARCH_TIME;
        least.max(self.zone_query.servers.usual_round_trip() * round_trips)
    }

    fn recheck_lame_server(&mut self, now: Instant) -> bool {
        if self.candidates.passed_over.is_empty() || !self.may_recheck {
            return false;
        }
        self.outcomes.add(Outcome::Lame);
        let lame = &mut self.candidates.passed_over;
        let recheck = self.candidates.lame_servers.lock().recheck(lame, now);
        match recheck {
            Recheck::Ask(server) => {
                lame.retain(|other| *other != server);
                self.start_exchange(server, Recursion::NotDesired, now)
            }
            Recheck::AskedAt(asked) => {
                self.may_recheck = false;
                let ZoneQuery { servers, delegation, .. } = self.zone_query;
                self.next_exchange = asked + servers.failover_delay(lame[0], &delegation.zone);
                false
            }
        }
    }

    fn last_resort(&mut self, now: Instant) -> Option<Response> {
        let is_exhausted = self.is_exhausted(now);
        // An empty reply would hide the name, so the others get all their tries first.
        let have_all_tried = self.is_idle() || self.latest_start + EMPTY_REPLY_PATIENCE <= now;
        self.non_authoritative
            .take_if(|response| is_exhausted && (is_telling(response) || have_all_tried))
    }

    fn outcomes_at(&self, now: Instant) -> Outcomes {
        let mut outcomes = self.outcomes.clone();
        self.exchanges.iter().for_each(|exchange| outcomes.add(exchange.outcome_at(now)));
        if !self.searches.is_empty() {
            outcomes.add(Outcome::Awaited);
        }
        outcomes
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Event<'a>> {
        for index in 0..self.exchanges.len() {
            if let Poll::Ready(heard) = self.exchanges[index].poll(context) {
                return Poll::Ready(match heard {
                    Heard::Something => Event::Heard(index),
                    Heard::Result(reply) => Event::Reply(self.exchanges.remove(index), reply),
                });
            }
        }
        for index in 0..self.searches.len() {
            if let Poll::Ready(found) = self.searches[index].1.poll_unpin(context) {
                return Poll::Ready(Event::Addresses(self.searches.remove(index).0, found));
            }
        }
        // A server that also serves its own domain comes as glue, a round trip before the search ends.
        if self.servers_asked == 0 && !self.searches.is_empty() {
            let known = self.candidates.len();
            self.add_own_glue();
            if self.candidates.len() > known {
                return Poll::Ready(Event::Timer);
            }
        }
        Poll::Pending
    }

    /// A server that is there is a better hope than the next, which would need the same steps.
    fn on_heard(&mut self, index: usize) {
        let (exchange, now) = (&mut self.exchanges[index], self.zone_query.servers.now());
        let since = exchange.heard.replace(now).unwrap_or(exchange.begun);
        self.zone_query.query.progress.deadline.on_progress(since, now);
        let wait = (now - since).min(exchange.failover_delay) * ROUND_TRIPS_AFTER_A_REPLY;
        self.next_exchange = self.next_exchange.max(now + wait);
    }

    fn on_addresses(&mut self, host: &Question, found: Result<Vec<IpAddr>, Failure>) {
        let ZoneQuery { cache, servers, .. } = self.zone_query;
        match found {
            Ok(found) => {
                self.hosts.on_answer(host, found.len());
                self.add(found);
            }
            Err(failure) => self.outcomes.add_search(failure),
        }
        self.next_search = servers.now();
        self.add(cache.own_glue(&host.name, self.next_search));
    }

    /// `None` if the next server is to be asked.
    fn on_reply(
        &mut self,
        exchange: &Exchange<'_>,
        reply: Result<UpstreamReply, Failure>,
    ) -> Option<ZoneReply> {
        let ZoneQuery { delegation, question, form, query, servers, suspect, .. } =
            *self.zone_query;
        let (server, now) = (exchange.server, servers.now());
        self.next_exchange = now;
        let flags = reply.as_ref().map_or(Flags::NONE, |reply| reply.sections.flags);
        let is_resolver = flags.has(Flags::RA) && !flags.has(Flags::AA);
        let reply = reply.map_err(|failure| Outcome::of(&failure));
        if matches!(reply, Ok(_) | Err(Outcome::Lame | Outcome::Fails)) {
            query.progress.deadline.on_progress(exchange.begun, now);
        }
        let kind = match reply {
            Ok(reply) => match classify(&delegation.zone, question, reply.sections) {
                // It has shown that it has the zone, and only leaves out AA and the SOA.
                ReplyKind::NonAuthoritative(response)
                    if !is_resolver && self.candidates.lame_servers.lock().has_served(server) =>
                {
                    ReplyKind::Answer(response)
                }
                kind => kind,
            },
            Err(Outcome::Lame) => ReplyKind::Lame,
            Err(outcome) => {
                self.failed.extend((outcome == Outcome::Fails).then_some(server));
                self.outcomes.add(outcome);
                return None;
            }
        };
        if is_resolver || matches!(kind, ReplyKind::Lame) {
            suspect.server.get_or_init(|| server);
            suspect.has_offered_recursion.fetch_or(is_resolver, Relaxed);
        }
        if is_resolver && exchange.recursion == Recursion::NotDesired {
            self.resolver.get_or_insert(server);
        }
        let sign = match &kind {
            ReplyKind::Answer(_) | ReplyKind::Referral(_) => Sign::Serves,
            ReplyKind::Lame if is_resolver => Sign::Unhelpful,
            ReplyKind::Lame if form == QuestionForm::Whole && question.kind == RecordType::A => {
                Sign::Disowns
            }
            ReplyKind::Lame => Sign::Refuses(&question.name),
            ReplyKind::NonAuthoritative(_) => Sign::Unhelpful,
        };
        self.candidates.lame_servers.lock().on_reply(server, sign);
        let last_server = &query.progress.last_server;
        let source = Some(servers.socket_address(server, &delegation.zone));
        let with_source = |response| {
            *last_server.lock() = source;
            Response { source, ..response }
        };
        let usable = match kind {
            ReplyKind::Referral(child) => ZoneReply::Referral(child),
            ReplyKind::Answer(response) => ZoneReply::Answer(with_source(response)),
            ReplyKind::NonAuthoritative(response) => {
                if self.non_authoritative.as_ref().is_none_or(|other| other.answer.is_empty()) {
                    self.non_authoritative = Some(with_source(response));
                }
                return None;
            }
            ReplyKind::Lame => {
                self.outcomes.add(Outcome::Lame);
                return None;
            }
        };
        let slower = self.exchanges.iter().filter(|other| other.begun < exchange.begun);
        let slower = slower.map(|other| other.server).chain(self.given_up.iter().copied());
        slower.for_each(|other| servers.on_outdone(other, &question.name));
        let mut lame_servers = self.candidates.lame_servers.lock();
        self.failed.iter().for_each(|&other| lame_servers.on_reply(other, Sign::Unhelpful));
        Some(usable)
    }
}

/// Whether it has an answer or a denial, and not just nothing.
fn is_telling(response: &Response) -> bool {
    !response.answer.is_empty() || response.soa().is_some()
}
