//! Our own way from the root to the name, with the resolver's iterator and validator.

use std::{
    future::ready,
    net::IpAddr,
    pin::pin,
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Either, join_all, select},
};
use tokio::time::timeout_at;

use super::{
    recorder::Recorder,
    types::{DnssecState, NameServerReport, ZoneReport},
};
use crate::{
    dnssec::{RootKeys, Security, Source, TrustAnchors, ValidationSettings, Validator},
    iterate::{Iteration, IterationSettings, NameServers, RootHints},
    lookup::{Failure, LookupQuery, Progress, QuestionWithFlags, ValidationNeeds, aliases},
    net::sys,
    upstream::{Recursion, UpstreamQuery},
    wire::{DNS_PORT, Name, Question, Record, RecordType, Response},
};

const WALK_TIME: Duration = Duration::from_millis(4500);
/// For a server that the walk did not need. It covers three queries over UDP and one over TCP.
const SURVEY_TIME: Duration = Duration::from_millis(1500);
/// An IP version that has brought nothing by now, and by the walk's end, is left out.
const IP_VERSION_TIME: Duration = Duration::from_millis(400);
const MAX_SURVEYED_SERVERS: usize = 13;

/// An iterator and a validator that know nothing yet.
pub struct Walker<'a> {
    pub recorder: Recorder<'a>,
    iteration: Iteration,
    validator: Validator,
    /// One server of the root for each IP version.
    controls: Vec<IpAddr>,
}

/// Where the walk has led.
pub struct WalkResult {
    pub answer: Result<Response, Failure>,
    /// The name, or the last of its aliases that was asked.
    pub last_name: Name,
    /// Those that the name and its aliases are in, each below its parent.
    pub zones: Vec<(Name, ZoneReport)>,
}

struct Lookup<'a> {
    walker: &'a Walker<'a>,
    progress: Progress,
}

impl<'a> Walker<'a> {
    pub fn new(
        hints: RootHints,
        anchors: TrustAnchors,
        progress: &'a (dyn Fn(&str) + Sync),
    ) -> Self {
        let controls = hints.one_of_each_family().collect();
        let iteration = Iteration::new(IterationSettings {
            allows_local: hints.are_local(),
            hints,
            minimises: true,
        });
        Self {
            recorder: Recorder::new(progress),
            iteration,
            controls,
            validator: Validator::new(
                ValidationSettings {
                    survives_a_slow_clock: false,
                    ..ValidationSettings::new(anchors)
                },
                RootKeys::default(),
            ),
        }
    }

    fn lookup(&self, time: Duration) -> Lookup<'_> {
        Lookup { walker: self, progress: Progress::within(time, Instant::now()) }
    }

    /// Beside the walk, the root shows which IP versions work from here at all.
    pub async fn walk(&self, question: &Question) -> WalkResult {
        let (start, root) = (Instant::now(), Name::root());
        let controls =
            join_all(self.controls.iter().map(|&address| self.ask_for_soa(&root, address)));
        match select(pin!(controls), pin!(self.follow(question))).await {
            Either::Left((_, walking)) => walking.await,
            Either::Right((walk, controls)) => {
                drop(timeout_at((start + IP_VERSION_TIME).into(), controls).await);
                walk
            }
        }
    }

    async fn ask_for_soa(&self, zone: &Name, address: IpAddr) {
        if sys::route_to((address, DNS_PORT).into()).is_ok() && self.iteration.may_ask(address) {
            let question = Question::new(zone.clone(), RecordType::SOA);
            let asked = QuestionWithFlags { question, dnssec_ok: false, checking_disabled: false };
            let (deadline, progress) = (Instant::now() + SURVEY_TIME, Default::default());
            drop(
                self.recorder
                    .ask(
                        address,
                        zone,
                        UpstreamQuery {
                            recursion: Recursion::NotDesired,
                            ..UpstreamQuery::new(&asked, deadline, &progress)
                        },
                    )
                    .await,
            );
        }
    }

    async fn follow(&self, question: &Question) -> WalkResult {
        let (lookup, mut names) = (&self.lookup(WALK_TIME), Vec::new());
        let step = |question: Question| {
            names.push(question.name.clone());
            async move { self.validator.resolve(&question, lookup).await }
        };
        let answer = aliases::resolve(question, step).await;
        // What an interceptor says is no evidence about any zone.
        let answer =
            if self.iteration.is_intercepted() { Err(Failure::Intercepted) } else { answer };
        let zones = self.zones(&names, &answer, lookup);
        WalkResult { answer, last_name: names[names.len() - 1].clone(), zones }
    }

    fn zones(
        &self,
        names: &[Name],
        answer: &Result<Response, Failure>,
        lookup: &Lookup<'_>,
    ) -> Vec<(Name, ZoneReport)> {
        let (exchanges, mut zones) = (self.recorder.exchanges(), Vec::<(Name, ZoneReport)>::new());
        let broken = if let Err(Failure::InZone(zone, _)) = answer { Some(zone) } else { None };
        for zone in names
            .iter()
            .chain(broken)
            .flat_map(|name| (0..=name.label_count()).map(|labels| name.ancestor(labels)))
        {
            let servers = self.iteration.servers_of(&zone, &self.recorder);
            if zones.iter().any(|(known, _)| *known == zone)
                || servers.is_empty() && !zone.is_root() && Some(&zone) != broken
            {
                continue;
            }
            let dnssec = match self.validator.known_state(&zone, lookup) {
                _ if Some(&zone) == broken
                    && answer.as_ref().is_err_and(Failure::is_dnssec_failure) =>
                {
                    DnssecState::Bogus
                }
                Some(Ok(Security::Secure)) => DnssecState::Secure,
                Some(Ok(Security::Insecure)) => DnssecState::Insecure,
                Some(Err(_)) | None => DnssecState::Unknown,
            };
            let for_keys = exchanges.iter().filter(|exchange| {
                exchange.question == Question::new(zone.clone(), RecordType::DNSKEY)
            });
            let key_set_bytes =
                for_keys.filter_map(|exchange| Some(exchange.reply.as_ref()?.size)).max();
            let servers = servers
                .into_iter()
                .map(|(name, addresses)| NameServerReport { name: name.absolute(), addresses })
                .collect();
            zones.push((
                zone.clone(),
                ZoneReport { zone: zone.absolute(), dnssec, key_set_bytes, servers },
            ));
        }
        zones
    }

    /// Asks every server of the zones below the top level for its SOA.
    pub async fn survey(&self, zones: &mut [(Name, ZoneReport)]) {
        let lookup = &self.lookup(SURVEY_TIME);
        let check = async |zone: &Name, server: &mut NameServerReport| {
            if let (true, Ok(host)) = (server.addresses.is_empty(), server.name.parse::<Name>()) {
                let find = async |kind| {
                    lookup
                        .fetch(&Question::new(host.clone(), kind), ValidationNeeds::default())
                        .await
                };
                let found = join_all([RecordType::A, RecordType::AAAA].map(find)).await;
                server.addresses = found
                    .iter()
                    .flatten()
                    .flat_map(|response| &response.answer)
                    .filter_map(Record::address)
                    .take(4)
                    .collect();
            }
            let reachable = server
                .addresses
                .iter()
                .filter(|&&address| self.recorder.has_heard_the_like_of(address));
            join_all(reachable.map(|&address| self.ask_for_soa(zone, address))).await;
        };
        let mut checks = Vec::new();
        for (zone, report) in zones.iter_mut().filter(|(zone, _)| zone.label_count() > 1) {
            checks.extend(
                report
                    .servers
                    .iter_mut()
                    .take(MAX_SURVEYED_SERVERS)
                    .map(|server| check(zone, server)),
            );
        }
        join_all(checks).await;
    }
}

impl Source for Lookup<'_> {
    fn fetch<'a>(
        &'a self,
        question: &'a Question,
        needs: ValidationNeeds<'a>,
    ) -> BoxFuture<'a, Result<Response, Failure>> {
        let fetch = async move {
            let asked = QuestionWithFlags {
                question: question.clone(),
                dnssec_ok: true,
                checking_disabled: true,
            };
            let query =
                LookupQuery { validation: Some(needs), ..LookupQuery::new(&asked, &self.progress) };
            self.walker.iteration.resolve(&self.walker.recorder, query).await
        };
        fetch.boxed()
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep(time).boxed()
    }

    fn take_turn(&self) -> BoxFuture<'_, ()> {
        ready(()).boxed()
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn unix_time(&self) -> u64 {
        sys::unix_time()
    }
}
