//! One question to one zone: its servers in turn, until one gives a usable reply.

use std::{
    collections::VecDeque,
    future::poll_fn,
    net::{IpAddr, SocketAddr},
    task::Poll,
    time::Duration,
};

use futures_util::{FutureExt, future::BoxFuture};

use super::{
    NameServers, addresses,
    cache::InfrastructureCache,
    delegation::{Delegation, NameServer},
    reply::{ReplyKind, classify},
};
use crate::{
    lookup::{Failure, FailureSoFar, LookupQuery, QuestionWithFlags, Work, ZoneFault},
    upstream::{UpstreamQuery, UpstreamReply},
    wire::{DNS_PORT, Name, Question, Rcode, RecordType, Response},
};

/// Servers of one delegation whose addresses are looked up. More would let a hostile zone turn one
/// query into a flood at its victim's.
const MAX_HOST_LOOKUPS: usize = 5;
/// The oldest exchange makes way for one more.
pub const MAX_EXCHANGES_AT_ONCE: usize = 4;
/// How long the search for a server's address goes on before the next begins beside it.
const HOST_LOOKUP_DELAY: Duration = Duration::from_millis(400);
const ADDRESS_TYPES: [RecordType; 2] = [RecordType::A, RecordType::AAAA];

pub type FoundAddresses<'a> = BoxFuture<'a, Result<Vec<IpAddr>, Failure>>;

/// Finds the addresses of servers without glue.
pub trait HostFinder: Sync {
    fn find<'a>(&'a self, host: Question, failure_so_far: &'a FailureSoFar) -> FoundAddresses<'a>;
}

/// A reply that takes the lookup further.
pub enum ZoneReply {
    Answer(Response),
    Referral(Delegation),
}

/// A question, the zone that it goes to, and the means.
pub struct ZoneQuery<'a> {
    pub delegation: &'a Delegation,
    pub question: &'a Question,
    pub query: LookupQuery<'a>,
    pub servers: &'a dyn NameServers,
    pub cache: &'a InfrastructureCache,
    pub allows_local: bool,
    /// `None` if the lookup is already seeking this zone's addresses.
    pub hosts: Option<&'a dyn HostFinder>,
}

enum Event {
    Reply(IpAddr, Result<UpstreamReply, Failure>),
    Addresses(Result<Vec<IpAddr>, Failure>),
    Timer,
}

/// The servers that are yet to be asked, and what those before them have come to.
#[derive(Default)]
struct Candidates {
    queued: VecDeque<IpAddr>,
    seen: Vec<IpAddr>,
    fault: Option<ZoneFault>,
    last_resort: Option<Response>,
}

impl<'a> ZoneQuery<'a> {
    fn failure(&self, fault: ZoneFault) -> Failure {
        Failure::InZone(self.delegation.zone.clone(), fault)
    }

    fn add(&self, found: impl Iterator<Item = IpAddr>, candidates: &mut Candidates) {
        let mut new = Vec::new();
        for address in found {
            if !addresses::may_ask(address, self.allows_local) {
                candidates.fault.get_or_insert(ZoneFault::LocalAddress);
            } else if !candidates.seen.contains(&address) {
                candidates.seen.push(address);
                new.extend(
                    Some(address)
                        .filter(|_| !self.query.avoids(SocketAddr::new(address, DNS_PORT))),
                );
            }
        }
        if new.len() > 1 {
            self.servers.order(&mut new);
            let lame = self.cache.lame_servers(&self.delegation.zone, self.servers.now());
            new.sort_by_key(|address| lame.contains(address));
        }
        candidates.queued.extend(new);
    }

    /// The addresses that the server's own zone has given.
    fn cached(&self, server: &NameServer) -> impl Iterator<Item = IpAddr> + use<> {
        let sets =
            ADDRESS_TYPES.map(|kind| self.cache.addresses(&server.name, kind, self.servers.now()));
        sets.into_iter().flatten().flat_map(|set| set.to_vec())
    }

    /// Those without glue come first. Glue for a name elsewhere may be out of date, so those follow.
    fn hosts_to_find(&self) -> impl Iterator<Item = &'a Name> + use<'a> {
        let Delegation { zone, servers, .. } = self.delegation;
        let mut hosts: Vec<_> =
            servers.iter().filter(|server| !server.name.is_within(zone)).collect();
        // Each lookup starts elsewhere, so that five bad names cannot hide the rest for ever.
        let turn = self.query.deadline.saturating_duration_since(self.servers.now()).subsec_nanos();
        let first = turn as usize % hosts.len().max(1);
        hosts.rotate_left(first);
        hosts.sort_by_key(|server| !server.glue.is_empty());
        hosts.into_iter().take(MAX_HOST_LOOKUPS).map(|server| &server.name)
    }

    pub async fn run(&self) -> Result<ZoneReply, Failure> {
        let zone = &self.delegation.zone;
        let asked = QuestionWithFlags {
            question: self.question.clone(),
            dnssec_ok: true,
            checking_disabled: false,
        };
        let failure_so_far = &FailureSoFar::default();
        let expected_size =
            self.query.expected_size.filter(|_| self.query.asked.question == asked.question);
        let query =
            UpstreamQuery { asked: &asked, failure_so_far, expected_size, ..self.query.into() };

        let mut candidates = Candidates::default();
        let without_glue = self.delegation.servers.iter().filter(|server| server.glue.is_empty());
        self.add(
            self.delegation.glue().chain(without_glue.flat_map(|server| self.cached(server))),
            &mut candidates,
        );
        let mut hosts = None;
        let mut exchanges: VecDeque<(IpAddr, BoxFuture<'_, _>)> = VecDeque::new();
        let mut searches: Vec<FoundAddresses<'_>> = Vec::new();
        loop {
            let mut delay = HOST_LOOKUP_DELAY;
            if let Some(server) = candidates.queued.pop_front() {
                if !self.query.budget.spend(Work::Query) {
                    return Err(self.failure(ZoneFault::TooMuchWork));
                }
                if exchanges.len() == MAX_EXCHANGES_AT_ONCE {
                    exchanges.pop_front().inspect(|(oldest, _)| self.servers.on_outdone(*oldest));
                }
                delay = self.servers.failover_delay(server, zone);
                exchanges.push_back((server, self.servers.ask(server, zone, query)));
            } else if let Some(finder) = self.hosts
                && let Some(host) = hosts.get_or_insert_with(|| self.hosts_to_find()).next()
            {
                searches
                    .extend(ADDRESS_TYPES.map(|kind| {
                        finder.find(Question::new(host.clone(), kind), failure_so_far)
                    }));
            } else if exchanges.is_empty() && searches.is_empty() {
                return candidates
                    .last_resort
                    .take()
                    .map(ZoneReply::Answer)
                    .ok_or_else(|| self.why_not(&candidates, failure_so_far.get()));
            }

            let mut timer = self.servers.sleep(delay);
            loop {
                let event = poll_fn(|context| {
                    for index in 0..exchanges.len() {
                        if let Poll::Ready(reply) = exchanges[index].1.poll_unpin(context) {
                            let server = exchanges[index].0;
                            if reply.is_ok() {
                                exchanges
                                    .iter()
                                    .take(index)
                                    .for_each(|(slow, _)| self.servers.on_outdone(*slow));
                            }
                            exchanges.remove(index);
                            return Poll::Ready(Event::Reply(server, reply));
                        }
                    }
                    for index in 0..searches.len() {
                        if let Poll::Ready(found) = searches[index].poll_unpin(context) {
                            drop(searches.swap_remove(index));
                            return Poll::Ready(Event::Addresses(found));
                        }
                    }
                    timer.poll_unpin(context).map(|()| Event::Timer)
                });
                match event.await {
                    Event::Reply(server, reply) => {
                        match self.take(server, reply, &mut candidates) {
                            Ok(Some(reply)) => return Ok(reply),
                            Ok(None) => {}
                            Err(failure) => failure_so_far.note(failure),
                        }
                    }
                    Event::Addresses(found) => {
                        match found {
                            Ok(found) => self.add(found.into_iter(), &mut candidates),
                            Err(failure @ Failure::InZone(_, ZoneFault::TooMuchWork)) => {
                                return Err(failure);
                            }
                            Err(failure) => failure_so_far.note(failure),
                        }
                        let is_idle = exchanges.is_empty()
                            && (searches.is_empty() || !candidates.queued.is_empty());
                        if !is_idle {
                            continue;
                        }
                    }
                    Event::Timer => {
                        if let Some(response) =
                            candidates.last_resort.take_if(|_| candidates.queued.is_empty())
                        {
                            return Ok(ZoneReply::Answer(response));
                        }
                        self.query
                            .failure_so_far
                            .update(self.why_not(&candidates, failure_so_far.get()));
                    }
                }
                break;
            }
        }
    }

    /// `None` if the next server is to be asked.
    fn take(
        &self,
        server: IpAddr,
        reply: Result<UpstreamReply, Failure>,
        candidates: &mut Candidates,
    ) -> Result<Option<ZoneReply>, Failure> {
        let source = Some(SocketAddr::new(server, DNS_PORT));
        let kind = match reply {
            Ok(reply) => classify(&self.delegation.zone, self.question, reply.sections),
            Err(Failure::Upstream(Rcode::REFUSED | Rcode::NOTAUTH, _)) => ReplyKind::Lame,
            Err(failure) => return Err(failure),
        };
        match kind {
            ReplyKind::Answer(response) => {
                return Ok(Some(ZoneReply::Answer(Response { source, ..response })));
            }
            ReplyKind::Referral(child) => return Ok(Some(ZoneReply::Referral(child))),
            ReplyKind::NonAuthoritative(response) => {
                let is_better =
                    candidates.last_resort.as_ref().is_none_or(|other| other.answer.is_empty());
                candidates.last_resort = is_better
                    .then_some(Response { source, ..response })
                    .or(candidates.last_resort.take());
            }
            ReplyKind::Lame => candidates.fault = Some(ZoneFault::Lame),
        }
        self.cache.keep_lame(&self.delegation.zone, server, self.servers.now());
        Ok(None)
    }

    /// Why there is no reply so far, given the most telling failure of an exchange or a search.
    fn why_not(&self, candidates: &Candidates, failure: Failure) -> Failure {
        let is_own = |server: &NameServer| server.name.is_within(&self.delegation.zone);
        self.failure(match (failure, candidates.fault) {
            (Failure::NoTcp, _) => ZoneFault::AnswerTooLarge,
            (Failure::Overloaded, _) => return Failure::Overloaded,
            (Failure::Upstream(Rcode::REFUSED | Rcode::NOTAUTH, _), _) => ZoneFault::Lame,
            (Failure::Upstream(..), _) => ZoneFault::ServersFail,
            (_, Some(ZoneFault::Lame)) => ZoneFault::Lame,
            _ if !candidates.seen.is_empty() => ZoneFault::NoServerAnswers,
            (_, Some(fault)) => fault,
            (Failure::InZone(_, ZoneFault::Loop), _) => ZoneFault::Loop,
            // The zone that has its servers' names is the one that is broken.
            (elsewhere @ Failure::InZone(..), _) => return elsewhere,
            _ if self.delegation.servers.iter().all(is_own) => ZoneFault::MissingGlue,
            _ if self.hosts.is_none() => ZoneFault::Loop,
            _ => ZoneFault::NoAddress,
        })
    }
}
