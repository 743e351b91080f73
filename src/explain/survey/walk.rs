//! Follows a question from zone to zone, and asks the servers of each.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    net::IpAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use futures_util::{
    FutureExt,
    future::{LocalBoxFuture, join, join_all, join3},
};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{
    Survey,
    asker::Task,
    name_server::{ZoneServer, further_requests, requests_for_one},
    stagger::first_success,
    ways::try_the_ways,
};
use crate::{
    dnssec::Rrsig,
    explain::evidence::{ExchangeId, Form, Request, Trail, TrailEnd, Visit, Way, is_sampled},
    iterate::{Delegation, NameServer, ReplyKind, may_ask},
    net::sys,
    path::Family,
    wire::{ChainEnd, DNS_PORT, Name, Question, Rcode, RecordType, Response, Sections},
};

const MAX_ALIASES: usize = 16;
const MAX_VISITS: usize = 100;
const MAX_SERVERS_OF_A_ZONE: usize = 13;
/// Zones whose servers' addresses are sought, each for the sake of the one before.
const MAX_NESTING: usize = 12;
const MAX_SEARCHES: usize = 4000;

/// How many of a zone's servers are asked.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Breadth {
    All,
    UntilOneAnswers,
}

/// One question on its way.
struct Walk<'a> {
    survey: &'a Arc<Survey>,
    breadth: Breadth,
    /// The zones that wait for this walk to find their servers.
    waiting: &'a [Name],
    trail: Mutex<Trail>,
}

/// A zone below `zone` that has shown itself in an answer for `name`.
fn child_in(reply: &Sections, zone: &Name, name: &Name) -> Option<Name> {
    let is_aliased = reply.answer.iter().any(|record| record.kind == RecordType::CNAME);
    let apexes =
        reply.authority.iter().chain(&reply.answer).filter_map(|record| match record.kind {
            RecordType::SOA => Some(record.owner.clone()),
            RecordType::NS if !is_aliased => Some(record.owner.clone()),
            RecordType::RRSIG if record.owner == *name => Some(Rrsig::new(record)?.signer),
            _ => None,
        });
    apexes.filter(|apex| apex.is_below(zone) && name.is_within(apex)).max_by_key(Name::label_count)
}

impl<'a> Walk<'a> {
    fn may_ask(&self, address: IpAddr) -> bool {
        matches!(self.survey.evidence().way(Family::of(address)), Way::Open | Way::Untried)
            && may_ask(address, self.survey.allows_local)
            && sys::route_to((address, DNS_PORT).into()).is_ok()
    }

    async fn servers<'z>(&self, zone: &'z Name, server: &NameServer) -> Vec<ZoneServer<'z>>
    where
        'a: 'z,
    {
        if server.glue.is_empty()
            && !self.waiting.contains(zone)
            && self.waiting.len() < MAX_NESTING
        {
            let waiting = [self.waiting, std::slice::from_ref(zone)].concat();
            let questions = [RecordType::A, RecordType::AAAA]
                .map(|kind| Question::new(server.name.clone(), kind));
            join_all(questions.map(|question| search_for(self.survey, question, &waiting))).await;
        }
        let addresses = self.survey.evidence().addresses_of(server);
        let askable = addresses.into_iter().filter(|&address| self.may_ask(address));
        askable.map(|address| ZoneServer { survey: self.survey, zone, address }).collect()
    }

    /// Those with glue come first. Each question begins at another, to spread the load.
    fn in_order<'d>(&self, delegation: &'d Delegation, question: &Question) -> Vec<&'d NameServer> {
        let mut servers: Vec<_> = delegation.servers.iter().collect();
        servers.sort_by_cached_key(|server| {
            let mut hasher = DefaultHasher::new();
            (self.survey.seed, &server.name, question).hash(&mut hasher);
            (server.glue.is_empty(), hasher.finish())
        });
        servers
    }

    async fn first_reply(
        &self,
        delegation: &Delegation,
        question: &Question,
    ) -> Option<ExchangeId> {
        let asks_all = self.breadth == Breadth::All && !is_sampled(&delegation.zone);
        let interval = if asks_all { Duration::ZERO } else { self.survey.interval() };
        let ask = async |server| {
            let servers = self.servers(&delegation.zone, server).await;
            let ask = async |server: ZoneServer<'_>| match asks_all {
                true => server.ask_briskly(question).await,
                false => server.ask(question).await,
            };
            first_success(servers.into_iter().map(ask).collect(), interval).await
        };
        let mut servers = self.in_order(delegation, question);
        servers.truncate(MAX_SERVERS_OF_A_ZONE);
        first_success(servers.into_iter().map(ask).collect(), interval).await
    }

    fn is_signed(&self, delegation: &Delegation) -> bool {
        delegation.is_signed() || self.survey.evidence().anchors.has(&delegation.zone)
    }

    /// Each address gets the question, and one that answers gets a few more.
    async fn examine_server(&self, visit: &Visit, server: &NameServer) {
        let (zone, servers) = (visit.zone(), self.servers(visit.zone(), server).await);
        let all = join_all(servers.iter().map(|server| server.ask(&visit.question)));
        let more = async {
            let attempts = servers
                .iter()
                .map(async |server| Some((*server, server.ask(&visit.question).await?)));
            let (server, id) = first_success(attempts.collect(), self.survey.interval()).await?;
            let answered = self.survey.evidence()[id].request.clone();
            let mut requests = further_requests(zone, &answered.by(Form::Edns));
            if self.is_signed(&visit.delegation) {
                requests.push(answered.by(Form::Edns).about(zone, RecordType::DNSKEY));
            }
            join_all(requests.into_iter().map(|request| server.ask_too(&answered, request))).await;
            Some(())
        };
        join(all, more).await;
    }

    async fn examine(&self, visit: &Visit, listed: &Delegation) {
        let servers = listed.servers.iter().take(MAX_SERVERS_OF_A_ZONE);
        join_all(servers.map(|server| self.examine_server(visit, server))).await;
    }

    /// The zone's own NS records, from the server that has given `answered`.
    async fn own_servers(&self, zone: &Name, answered: &Request) -> Option<Arc<Delegation>> {
        let server = ZoneServer { survey: self.survey, zone, address: answered.server.ip() };
        let request = answered.by(Form::Edns).about(zone, RecordType::NS);
        server.ask_too(answered, request.clone()).await;
        let mut evidence = self.survey.evidence();
        let exchange = evidence.usable(zone, &request)?;
        let Sections { answer, additional, .. } = exchange.whole()?;
        let ns = answer.iter().filter(|ns| ns.kind == RecordType::NS && ns.owner == *zone);
        let glue: Vec<_> =
            additional.iter().filter(|glue| glue.owner.is_within(zone)).cloned().collect();
        let own = Some(Delegation::from_records(zone.clone(), ns, &glue));
        let own = (Arc::new(own.filter(|own| !own.servers.is_empty())?), exchange.id);
        Some(Arc::clone(&evidence.own_servers.entry(zone.clone()).or_insert(own).0))
    }

    /// What is asked of the zone as a whole, once a server has answered.
    async fn examine_zone(&self, visit: &Visit, answered: &Request, end: &Name) {
        let zone = visit.zone();
        let server = ZoneServer { survey: self.survey, zone, address: answered.server.ip() };
        let usual = answered.by(Form::Edns);
        if is_sampled(zone) {
            return server.ask_too(answered, usual.about(zone, RecordType::SOA)).await;
        }
        let requests = requests_for_one(zone, &usual, end).into_iter();
        let more = join_all(requests.map(|request| server.ask_too(answered, request)));
        let own = async {
            if let Some(own) = self.own_servers(zone, answered).await {
                self.examine(visit, &own).await;
            }
        };
        join(more, own).await;
    }

    /// A positive answer need not say whose it is, and a denial does.
    async fn child_on_the_same_server(&self, visit: &Visit, id: ExchangeId) -> Option<Delegation> {
        let (zone, Question { name, kind, .. }) = (visit.zone(), &visit.question);
        if self.breadth != Breadth::All || *kind == RecordType::DS || name == zone {
            return None;
        }
        let answered = self.survey.evidence()[id].request.clone();
        let shown = |request: &Request| {
            child_in(self.survey.evidence().usable(zone, request)?.whole()?, zone, name)
        };
        let server = ZoneServer { survey: self.survey, zone, address: answered.server.ip() };
        let mut child = shown(&answered);
        for other in [Some(name.clone()), name.parent().filter(|above| above.is_below(zone))]
            .into_iter()
            .flatten()
        {
            let request = answered.by(Form::Edns).about(&other, RecordType::A);
            if child.is_none() {
                drop(
                    timeout(self.survey.interval() * 2, server.ask_too(&answered, request.clone()))
                        .await,
                );
                child = shown(&request);
            }
        }
        // The parent's other servers need not have it. Its own NS records will name the rest.
        let mut servers = visit.delegation.servers.clone();
        servers
            .retain(|other| self.survey.evidence().addresses_of(other).contains(&server.address));
        Some(Delegation::new(child?, servers))
    }

    async fn descend(&self, child: Delegation, question: &Question, chain: Response) {
        let known = {
            let delegations = &mut self.survey.evidence().delegations;
            Arc::clone(delegations.entry(child.zone.clone()).or_insert(child.into()))
        };
        self.visit(known, question.clone(), chain).await;
    }

    async fn follow_alias(&self, question: &Question, chain: Response) {
        let aliases = chain.answer.iter().filter(|record| record.kind == RecordType::CNAME);
        let owners: Vec<_> = aliases.map(|alias| &alias.owner).collect();
        let end = match &chain.ending {
            ChainEnd::Dangling(target)
                if owners.len() <= MAX_ALIASES && !owners.contains(&target) =>
            {
                return self
                    .begin(Question::new(target.clone(), question.kind), chain.clone())
                    .await;
            }
            ChainEnd::Dangling(_) | ChainEnd::Circular => TrailEnd::EndlessAliases,
            _ => TrailEnd::Answer(chain),
        };
        self.trail.lock().end = end;
    }

    /// The root and the top-level domains are told one label of the name, if that is enough.
    async fn ask_zone(&self, visit: &mut Visit) -> Option<ReplyKind> {
        let (zone, whole) = (visit.zone().clone(), visit.question.clone());
        let child = whole.name.ancestor(zone.label_count() + 1);
        let is_minimised = is_sampled(&zone) && child != whole.name;
        let minimised = is_minimised.then(|| Question::new(child, RecordType::A));
        for question in minimised.into_iter().chain([whole.clone()]) {
            visit.reply = self.first_reply(&visit.delegation, &question).await;
            visit.question = question;
            match self.survey.evidence()[visit.reply?].usable(&zone)? {
                ReplyKind::Answer(response)
                    if visit.question != whole
                        && !(zone.is_root() && response.rcode == Rcode::NXDOMAIN) => {}
                kind => return Some(kind),
            }
        }
        None
    }

    async fn go_on(&self, mut visit: Visit, chain: Response) {
        let question = visit.question.clone();
        let kind = self.ask_zone(&mut visit).await;
        let hidden = match (&kind, visit.reply) {
            (Some(ReplyKind::Answer(_)), Some(id)) => {
                self.child_on_the_same_server(&visit, id).await
            }
            _ => None,
        };
        visit.child_on_the_same_server = hidden.as_ref().map(|child| child.zone.clone());
        self.trail.lock().visits.push(visit.clone());
        let Some((kind, id)) = kind.zip(visit.reply) else {
            self.trail.lock().end = TrailEnd::Stuck;
            return;
        };
        let answered = self.survey.evidence()[id].request.clone();
        let (end, next) = match (hidden, kind) {
            (Some(child), _) | (None, ReplyKind::Referral(child)) => {
                (child.zone.clone(), self.descend(child, &question, chain).boxed_local())
            }
            (None, ReplyKind::Answer(response)) => {
                let chain = chain.followed_by(response);
                (question.name.clone(), self.follow_alias(&question, chain).boxed_local())
            }
            (None, ReplyKind::NonAuthoritative(_) | ReplyKind::Lame) => return,
        };
        match self.breadth {
            Breadth::All => join(next, self.examine_zone(&visit, &answered, &end)).await.0,
            Breadth::UntilOneAnswers => next.await,
        }
    }

    /// The walk goes on at the first usable reply, while the other servers are still being asked.
    fn visit(
        &self,
        delegation: Arc<Delegation>,
        question: Question,
        chain: Response,
    ) -> LocalBoxFuture<'_, ()> {
        let visiting = async move {
            let visit = Visit { delegation, question, reply: None, child_on_the_same_server: None };
            if self.trail.lock().visits.len() >= MAX_VISITS {
                return;
            }
            if self.breadth != Breadth::All {
                return self.go_on(visit, chain).await;
            }
            let all_servers = async {
                if !is_sampled(visit.zone()) {
                    self.examine(&visit, &visit.delegation).await;
                }
            };
            let keys = async {
                if self.is_signed(&visit.delegation) {
                    search(self.survey, Question::new(visit.zone().clone(), RecordType::DNSKEY))
                        .await;
                }
            };
            join3(self.go_on(visit.clone(), chain), all_servers, keys).await;
        };
        visiting.boxed_local()
    }

    /// A search begins at the closest zone that is known, and a survey at the root.
    async fn begin(&self, question: Question, chain: Response) {
        let labels = match self.breadth {
            Breadth::All => 0,
            _ if question.kind == RecordType::DS => question.name.label_count().saturating_sub(1),
            _ => question.name.label_count(),
        };
        let closest = (0..=labels).rev().find_map(|labels| {
            self.survey.evidence().delegations.get(&question.name.ancestor(labels)).cloned()
        });
        if let Some(delegation) = closest {
            self.visit(delegation, question, chain).await;
        }
    }
}

async fn follow(
    survey: &Arc<Survey>,
    question: Question,
    breadth: Breadth,
    waiting: &[Name],
) -> Trail {
    let walk = Walk { survey, breadth, waiting, trail: Mutex::default() };
    walk.begin(question, Response::default()).await;
    walk.trail.into_inner()
}

/// One that has failed is made again if other zones wait for it this time.
async fn search_for(survey: &Arc<Survey>, question: Question, waiting: &[Name]) {
    let is_found = || survey.evidence().searches.get(&question).and_then(Trail::answer).is_some();
    let searching = async {
        let trail = match survey.searches.fetch_add(1, Relaxed) {
            ..MAX_SEARCHES => {
                follow(survey, question.clone(), Breadth::UntilOneAnswers, waiting).await
            }
            _ => Trail::default(),
        };
        if !is_found() {
            survey.evidence().searches.insert(question.clone(), trail);
        }
    };
    if !is_found() {
        survey.once(Task::Search(question.clone(), waiting.into()), searching).await;
    }
}

/// Finds these records, from as few servers as will do.
pub async fn search(survey: &Arc<Survey>, question: Question) {
    search_for(survey, question, &[]).await;
}

/// Surveys each zone on the way to the name and to the targets of its aliases.
pub async fn walk(survey: &Arc<Survey>) {
    try_the_ways(survey).await;
    if survey.evidence().reaches_the_root() {
        let question = survey.evidence().question.clone();
        let trail = follow(survey, question, Breadth::All, &[]).await;
        survey.evidence().trail = trail;
    }
}
