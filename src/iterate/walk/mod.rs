//! Follows referrals down to the zone that answers.

mod minimise;
mod priming;

use std::{
    net::IpAddr,
    pin::pin,
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt,
    future::{Either, select},
};
use parking_lot::Mutex;

use super::{
    NameServers, RootHints,
    cache::{InfrastructureCache, KnownZone},
    delegation::{Delegation, addresses_among},
    zone_query::{
        self, FoundAddresses, HostFinder, QueryShare, QuestionForm, Suspect, ZoneQuery, ZoneReply,
    },
};
use crate::{
    lookup::{Failure, LookupQuery, ZoneFault, aliases},
    wire::{Name, Question, Rcode, Record, RecordType, Response},
};

/// Referrals in a row, and likewise searches for an address within one another.
const MAX_DEPTH: usize = 24;
/// Some servers drop questions that they do not expect. After this, the real one goes out too.
const MINIMISED_PATIENCE: Duration = Duration::from_millis(1500);
/// For so many seconds, a shortened question that has failed is not asked again.
const UNMINIMISED_TTL: u32 = 300;
/// For a denial that does not say how long it holds.
const BRIEF_TTL: u32 = 5;
/// A server that serves their zone properly has no trouble with these types.
const ALWAYS_ANSWERED: [RecordType; 4] =
    [RecordType::A, RecordType::AAAA, RecordType::DS, RecordType::DNSKEY];

/// A zone's reply, and the shortened question if the reply is to that and not to the real one.
type Step = (Result<ZoneReply, Failure>, Option<Question>);

/// Where a walk begins.
#[derive(Clone, Copy)]
pub enum Start<'a> {
    Root(&'a RootHints),
    /// `outside` finds the servers whose names are not in the stub zone.
    Stub {
        delegation: &'a Delegation,
        outside: &'a dyn HostFinder,
    },
}

/// One descent, for a client's question or for the address of a server.
#[derive(Clone, Copy)]
pub struct Walk<'a> {
    pub start: Start<'a>,
    pub minimises: bool,
    /// Whether a zone may send us to loopback and link-local addresses.
    pub allows_local: bool,
    pub cache: &'a InfrastructureCache,
    pub servers: &'a dyn NameServers,
    pub query: LookupQuery<'a>,
    pub share: &'a QueryShare<'a>,
    pub suspect: &'a Suspect,
    /// When a zone last gave a usable reply, to the walk or to a search within it.
    pub last_step: &'a Mutex<Instant>,
    /// The zones whose servers' addresses are being sought, outermost first.
    pub seeking: &'a [Name],
}

impl Walk<'_> {
    pub async fn resolve(&self) -> Result<Response, Failure> {
        let Self { query, servers, .. } = *self;
        let question = &query.asked.question;
        if query.validation.is_some_and(|needs| needs.accepts_referral)
            && question.kind == RecordType::DS
        {
            let zone = self.cache.zone(&question.name, servers.now());
            if let Some(response) = zone.and_then(|zone| zone.ds_response(servers.now())) {
                return Ok(response);
            }
        }
        // A server that denies an empty non-terminal may be why the last answer was bogus.
        let is_retry = query.validation.is_some_and(|needs| needs.is_retry);
        let minimises = self.minimises && !is_retry;
        let response = self.descend(question, minimises).await?;
        // A server that has the child and the grandparent answers for the wrong side of the cut.
        let is_from_child = question.kind == RecordType::DS
            && response.soa().is_some_and(|soa| soa.owner == question.name);
        if is_from_child && !minimises && !question.name.is_root() {
            return Box::pin(self.descend(question, true)).await;
        }
        Ok(response)
    }

    async fn ask(
        &self,
        delegation: &Delegation,
        question: &Question,
    ) -> Result<ZoneReply, Failure> {
        self.ask_in_form(delegation, question, QuestionForm::Whole).await
    }

    async fn ask_in_form(
        &self,
        delegation: &Delegation,
        question: &Question,
        form: QuestionForm,
    ) -> Result<ZoneReply, Failure> {
        let Self { query, share, servers, cache, suspect, last_step, .. } = *self;
        let finder = AddressSearch { outer: *self, zone: &delegation.zone };
        let hosts =
            (!self.seeking.contains(&delegation.zone)).then_some(&finder as &dyn HostFinder);
        let is_configured = matches!(self.start, Start::Stub { delegation: stub, .. } if stub.zone == delegation.zone);
        let allows_local = self.allows_local || is_configured;
        zone_query::ask(&ZoneQuery {
            delegation,
            question,
            form,
            query,
            share,
            servers,
            cache,
            allows_local,
            hosts,
            suspect,
            last_step,
        })
        .await
    }

    async fn descend(&self, question: &Question, mut minimises: bool) -> Result<Response, Failure> {
        // DS records are in the zone above their name.
        let deepest = question.name.parent().filter(|_| question.kind == RecordType::DS);
        let (name, now) = (deepest.as_ref().unwrap_or(&question.name), self.servers.now());
        let (mut zone, mut known, mut first_step) =
            match (self.cache.closest(name, now), self.start) {
                (Some((zone, known)), _) => (zone, known, None),
                // A stub zone keeps the servers that it was given.
                (None, Start::Stub { delegation, .. }) => (
                    KnownZone::new(delegation.clone(), None, now),
                    delegation.zone.label_count(),
                    None,
                ),
                (None, Start::Root(hints)) => {
                    let (root, step) =
                        Box::pin(self.prime_and_step(hints, question, minimises)).await?;
                    (root, 0, step)
                }
            };
        let (mut referrals, mut steps) = (0, 0);
        loop {
            let (reply, shortened) = match first_step.take() {
                Some(step) => step,
                None => {
                    let shortened = minimise::next_question(&question.name, known, steps);
                    self.step(&zone, question, shortened.filter(|_| minimises)).await
                }
            };
            steps += usize::from(shortened.is_some());
            match (reply, shortened) {
                (Ok(ZoneReply::Referral(child)), _)
                    if deepest.is_some() && child.zone == question.name =>
                {
                    return Ok(child.ds_response());
                }
                (Ok(ZoneReply::Referral(child)), _) if referrals == MAX_DEPTH => {
                    return Err(Failure::InZone(child.zone, ZoneFault::TooMuchWork));
                }
                (Ok(ZoneReply::Referral(child)), _) => {
                    (referrals, known) = (referrals + 1, child.zone.label_count());
                    zone = KnownZone::new(child, Some(&zone), self.servers.now());
                    self.cache.keep_zone(&zone);
                }
                (Ok(ZoneReply::Answer(response)), None) => {
                    return Ok(self.within_known_cuts(response, &zone));
                }
                (Ok(ZoneReply::Answer(response)), Some(shortened))
                    if self.denies_all_below(&shortened.name, &response, &zone) =>
                {
                    // If the proof does not cover the whole name, that is no fault of the server's.
                    return Ok(Response { source: None, ..response });
                }
                (Ok(ZoneReply::Answer(response)), Some(shortened)) => {
                    // NXDOMAIN may be a broken server's word for an empty non-terminal.
                    let has_dname =
                        response.answer.iter().any(|record| record.kind == RecordType::DNAME);
                    minimises = response.rcode == Rcode::NOERROR && !has_dname;
                    known = shortened.name.label_count();
                    if minimises {
                        let ttl = response.lowest_ttl().unwrap_or(BRIEF_TTL);
                        self.cache.keep_no_cut(shortened.name, &zone, ttl, self.servers.now());
                    }
                }
                (Err(failure), _) => {
                    let Start::Root(RootHints(hints)) = self.start else { return Err(failure) };
                    let is_hint_left = || {
                        hints.glue().any(|hint| zone.delegation.glue().all(|tried| tried != hint))
                    };
                    if !zone.delegation.zone.is_root() || !is_hint_left() {
                        return Err(failure);
                    }
                    zone = KnownZone::new(hints.clone(), None, self.servers.now());
                }
            }
        }
    }

    /// Asks one zone.
    async fn step(
        &self,
        zone: &KnownZone,
        question: &Question,
        shortened: Option<Question>,
    ) -> Step {
        if let Some(tell) = self.query.validation.and_then(|needs| needs.on_signed_zone)
            && zone.delegation.is_signed()
        {
            tell(&zone.delegation.zone);
        }
        // A server's name says nothing of the client's, and its own domain knows it anyway.
        let is_no_secret = !self.seeking.is_empty() && zone.delegation.zone.label_count() >= 2;
        match shortened.filter(|_| !is_no_secret) {
            Some(shortened) => Box::pin(self.ask_shortened(zone, shortened, question)).await,
            None if ALWAYS_ANSWERED.contains(&question.kind) => {
                (self.ask(&zone.delegation, question).await, None)
            }
            None => (Box::pin(self.ask_for_other_type(&zone.delegation, question)).await, None),
        }
    }

    /// Load balancers drop or reject most types. Type A still shows whether the name exists at all.
    async fn ask_for_other_type(
        &self,
        delegation: &Delegation,
        question: &Question,
    ) -> Result<ZoneReply, Failure> {
        let denial = async {
            let for_a = Question::new(question.name.clone(), RecordType::A);
            let reply = self.ask_in_form(delegation, &for_a, QuestionForm::Minimised).await.ok();
            reply.filter(|reply| matches!(reply, ZoneReply::Answer(response) if response.rcode == Rcode::NXDOMAIN && response.answer.is_empty()))
        };
        let (asking, patience) =
            (pin!(self.ask(delegation, question)), self.servers.sleep(MINIMISED_PATIENCE));
        match select(asking, patience).await {
            Either::Left((Err(Failure::InZone(zone, fault)), _)) if fault.has_had_a_reply() => {
                denial.await.ok_or(Failure::InZone(zone, fault))
            }
            Either::Left((reply, _)) => reply,
            Either::Right(((), asking)) => match select(asking, pin!(denial)).await {
                Either::Left((reply, _)) => reply,
                Either::Right((Some(denial), _)) => Ok(denial),
                Either::Right((None, asking)) => asking.await,
            },
        }
    }

    async fn ask_shortened(&self, zone: &KnownZone, shortened: Question, real: &Question) -> Step {
        let (delegation, begun) = (&*zone.delegation, self.servers.now());
        let ask_real = async {
            let reply = self.ask(delegation, real).await;
            // The zone has the name itself, so the next like it need not try the short form.
            if matches!(&reply, Ok(ZoneReply::Answer(_))) {
                self.cache.keep_no_cut(
                    shortened.name.clone(),
                    zone,
                    UNMINIMISED_TTL,
                    self.servers.now(),
                );
            }
            (reply, None)
        };
        let hiding = pin!(self.ask_in_form(delegation, &shortened, QuestionForm::Minimised));
        let reply = match select(hiding, self.servers.sleep(MINIMISED_PATIENCE)).await {
            Either::Left((Err(Failure::InZone(failed, fault)), _))
                if failed == delegation.zone && fault.has_had_a_reply() =>
            {
                return ask_real.await;
            }
            Either::Left((reply, _)) => reply,
            Either::Right(((), hiding)) => {
                // Another question is another chance, and needs its own time. Searches get none,
                // or a dead zone's many would keep the lookup alive in turn.
                if self.seeking.is_empty() {
                    let now = self.servers.now();
                    let round_trip = self.servers.usual_round_trip().min(now - begun);
                    self.query.progress.deadline.on_progress(now - round_trip, now);
                }
                match select(hiding, pin!(ask_real)).await {
                    Either::Left((Ok(reply), _)) => Ok(reply),
                    Either::Left((Err(_), asking)) => return asking.await,
                    Either::Right((reply, _)) => return reply,
                }
            }
        };
        (reply, Some(shortened.clone()))
    }

    /// RFC 8020, where the server can be trusted to mean it, or the validator will check its proof.
    fn denies_all_below(&self, name: &Name, response: &Response, zone: &KnownZone) -> bool {
        let nsec = || response.proof.iter().filter(|record| record.kind == RecordType::NSEC);
        let is_empty_non_terminal =
            nsec().filter_map(Record::target).any(|next| next.is_below(name));
        let has_proof = self.query.validation.is_some()
            && zone.delegation.is_signed()
            && nsec().next().is_some()
            && !is_empty_non_terminal;
        response.rcode == Rcode::NXDOMAIN
            && response.answer.is_empty()
            && (zone.delegation.zone.is_root() || has_proof)
    }

    /// A server has no say in a zone that it has delegated, behind an alias either.
    fn within_known_cuts(&self, mut response: Response, zone: &KnownZone) -> Response {
        let is_delegated = |target: &Name| {
            let closest = self.cache.closest(target, self.servers.now());
            closest
                .is_some_and(|(closest, _)| closest.delegation.zone.is_below(&zone.delegation.zone))
        };
        response.cut_at_alias_to(is_delegated);
        Response { additional: Vec::new(), ..response }
    }

    async fn addresses(&self, host: Question) -> Result<Vec<IpAddr>, Failure> {
        // RFC 2181 section 10.3 allows no alias in the name of a server, but zones have them.
        let minimises = self.minimises;
        let step = |question: Question| async move {
            match self.start {
                Start::Stub { delegation, outside }
                    if !question.name.is_within(&delegation.zone) =>
                {
                    let record =
                        |address| Record::for_address(question.name.clone(), BRIEF_TTL, address);
                    Ok(Response::data(
                        outside.find(question.clone()).await?.into_iter().map(record).collect(),
                    ))
                }
                _ => self.descend(&question, minimises).await,
            }
        };
        let response = match aliases::resolve(&host, step).await {
            Err(Failure::EndlessAliases) => return Ok(Vec::new()),
            result => result?,
        };
        let (found, ttl) =
            (addresses_among(&response.answer), response.lowest_ttl().unwrap_or(BRIEF_TTL));
        // Some servers say NXDOMAIN to AAAA for a name that has A, but never the other way round.
        let kinds = [RecordType::A, RecordType::AAAA].into_iter();
        for kind in kinds.filter(|&kind| {
            kind == host.kind || response.rcode == Rcode::NXDOMAIN && host.kind == RecordType::A
        }) {
            self.cache.keep_addresses(host.name.clone(), kind, &found, ttl, self.servers.now());
        }
        Ok(found)
    }
}

/// The search for the addresses of one zone's servers.
struct AddressSearch<'a> {
    outer: Walk<'a>,
    zone: &'a Name,
}

impl HostFinder for AddressSearch<'_> {
    fn find(&self, host: Question) -> FoundAddresses<'_> {
        let search = async move {
            let outer = self.outer;
            if let Some(cached) = outer.cache.addresses(&host.name, host.kind, outer.servers.now())
            {
                return Ok(cached.to_vec());
            }
            // Cached delegations cost no query, and could still be walked without end.
            if outer.seeking.len() == MAX_DEPTH || !outer.share.spend() {
                return Err(Failure::InZone(self.zone.clone(), ZoneFault::TooMuchWork));
            }
            let seeking = [outer.seeking, std::slice::from_ref(self.zone)].concat();
            let query = LookupQuery { validation: None, expected_size: None, ..outer.query };
            Walk { query, share: &outer.share.branch(), seeking: &seeking, ..outer }
                .addresses(host)
                .await
        };
        search.boxed()
    }
}
