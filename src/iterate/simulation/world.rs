//! Servers, a clock that stands still until it is moved, and a resolver among them.

use std::{
    collections::BTreeMap,
    future::{pending, ready},
    net::IpAddr,
    time::{Duration, Instant},
};

use data_encoding::BASE64;
use futures_util::{FutureExt, future::BoxFuture};
use parking_lot::Mutex;

use super::server::Server;
use crate::{
    dnssec::{RootKeys, SigningKey, Source, TrustAnchors, ValidationSettings, Validator},
    iterate::{Iteration, IterationSettings, NameServers, RootHints},
    lookup::{Failure, LookupQuery, Progress, QuestionWithFlags, ValidationNeeds, aliases},
    upstream::{UpstreamQuery, UpstreamReply},
    wire::{Name, Question, Record, RecordType, Response},
    worlds::{DAY, Signing, TTL, Zone},
};

const START: u64 = 1_800_000_000;

/// All that there is in one story.
pub struct World {
    pub zones: Vec<Zone>,
    pub servers: BTreeMap<IpAddr, Server>,
    pub anchors: TrustAnchors,
    pub minimises: bool,
    pub is_aggressive: bool,
    pub elapsed: u64,
    /// The seconds by which the resolver's clock is wrong.
    pub clock_behind: u64,
    /// Every query so far.
    pub log: Mutex<Vec<(IpAddr, Question)>>,
    start: Instant,
    /// Once this has been asked, the clock is right.
    pub sets_clock: Option<Question>,
    resolver: Option<(Iteration, Validator)>,
}

pub fn host(number: u8) -> IpAddr {
    [192, 0, 2, number].into()
}

impl World {
    /// A signed root at host 1, and a signed `test` at host 2.
    pub fn new() -> Self {
        let (servers, anchors, log, start) =
            (BTreeMap::new(), TrustAnchors::default(), Mutex::default(), Instant::now());
        let mut world = Self {
            zones: Vec::new(),
            servers,
            anchors,
            minimises: true,
            is_aggressive: true,
            elapsed: 0,
            clock_behind: 0,
            log,
            start,
            resolver: None,
            sets_clock: None,
        };
        world.add_zone(Name::root(), Signing::Nsec, &[host(1)]);
        world.add_zone(Name::literal("test"), Signing::Nsec, &[host(2)]);
        world.trust(&Name::root());
        world
    }

    pub fn trust(&mut self, zone: &Name) {
        let key = SigningKey::new(zone, 0).dnskey().data;
        self.anchors.add(&format!("{zone} DNSKEY 257 3 15 {}", BASE64.encode(&key[4..]))).unwrap();
    }

    /// The deepest zone that `name` is in.
    pub fn zone_of(&mut self, name: &Name) -> &mut Zone {
        self.zones
            .iter_mut()
            .filter(|zone| name.is_within(&zone.name))
            .max_by_key(|zone| zone.name.label_count())
            .unwrap()
    }

    /// Its parent gets a delegation with glue, and DS if the zone is signed.
    pub fn add_zone(&mut self, name: Name, signing: Signing, addresses: &[IpAddr]) {
        let mut records = Vec::new();
        for (number, &address) in addresses.iter().enumerate() {
            let server = name.child(&format!("ns{number}")).unwrap();
            records.extend([
                Record::new(name.clone(), RecordType::NS, TTL, server.wire()),
                Record::for_address(server, TTL, address),
            ]);
            self.servers.entry(address).or_default().zones.push(name.clone());
        }
        if !name.is_root() {
            let ds = (signing != Signing::Unsigned).then(|| SigningKey::new(&name, 0).ds());
            self.zone_of(&name).records.extend(records.iter().cloned().chain(ds));
        }
        self.zones.push(Zone {
            records,
            validity: [START - DAY, START + 365 * DAY],
            ..Zone::new(name, signing, START)
        });
    }

    /// Forgets all but the root's keys, which go through JSON.
    pub fn restart(&mut self) {
        let saved = self
            .resolver
            .take()
            .map_or_else(RootKeys::default, |(_, validator)| validator.root_keys());
        let saved = serde_json::from_str(&serde_json::to_string(&saved).unwrap()).unwrap();
        let hints = RootHints::parse(&format!(". NS ns0\nns0 A {}", host(1))).unwrap();
        let iteration = Iteration::new(IterationSettings {
            hints,
            minimises: self.minimises,
            allows_local: false,
        });
        self.resolver = Some((
            iteration,
            Validator::new(
                ValidationSettings {
                    is_aggressive: self.is_aggressive,
                    not_before: START - 365 * DAY,
                    ..ValidationSettings::new(self.anchors.clone())
                },
                saved,
            ),
        ));
    }

    pub fn resolve(&mut self, question: &Question) -> Result<Response, Failure> {
        if self.resolver.is_none() {
            self.restart();
        }
        let (iteration, validator) = self.resolver.as_ref().unwrap();
        let lookup = Lookup {
            world: self,
            iteration,
            progress: Progress::within(Duration::from_secs(4), self.now()),
        };
        let lookup = &lookup;
        let step = |question| async move { validator.resolve(&question, lookup).await };
        aliases::resolve(question, step).now_or_never().expect("nothing here has to wait")
    }

    pub fn unix_time(&self) -> u64 {
        START + self.elapsed
    }
}

impl NameServers for World {
    fn ask<'a>(
        &'a self,
        server: IpAddr,
        zone: &'a Name,
        query: UpstreamQuery<'a>,
    ) -> BoxFuture<'a, Result<UpstreamReply, Failure>> {
        let (question, own) =
            (&query.asked.question, Record::for_address(Name::root(), TTL, server));
        self.log.lock().push((server, question.clone()));
        let sections = self
            .servers
            .get(&server)
            .ok_or(Failure::Timeout)
            .and_then(|known| known.answer(&self.zones, question, &own, zone));
        ready(sections.map(|sections| UpstreamReply {
            sections,
            size: 0,
            had_edns: true,
            source: (server, 53).into(),
        }))
        .boxed()
    }

    fn has_route(&self, _: IpAddr) -> bool {
        true
    }

    fn are_sockets_scarce(&self) -> bool {
        false
    }

    fn address_types(&self) -> [RecordType; 2] {
        [RecordType::A, RecordType::AAAA]
    }

    fn order(&self, servers: &mut [IpAddr], is_doubtful: &dyn Fn(IpAddr) -> bool) {
        servers.sort_by_key(|&server| (is_doubtful(server), server));
    }

    fn failover_delay(&self, _: IpAddr, _: &Name) -> Duration {
        Duration::from_secs(1)
    }

    fn usual_round_trip(&self) -> Duration {
        Duration::ZERO
    }

    fn on_outdone(&self, _: IpAddr, _: &Name) {}

    fn random(&self) -> u64 {
        0
    }

    fn now(&self) -> Instant {
        self.start + Duration::from_secs(self.elapsed)
    }

    fn sleep(&self, _: Duration) -> BoxFuture<'static, ()> {
        pending().boxed()
    }
}

struct Lookup<'a> {
    world: &'a World,
    iteration: &'a Iteration,
    progress: Progress,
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
            self.iteration.resolve(self.world, query).await
        };
        fetch.boxed()
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        self.world.sleep(time)
    }

    fn take_turn(&self) -> BoxFuture<'_, ()> {
        ready(()).boxed()
    }

    fn now(&self) -> Instant {
        self.world.now()
    }

    fn unix_time(&self) -> u64 {
        let World { log, sets_clock, clock_behind, .. } = self.world;
        let is_set = sets_clock
            .as_ref()
            .is_some_and(|sets| log.lock().iter().any(|(_, asked)| asked == sets));
        self.world.unix_time() - if is_set { 0 } else { *clock_behind }
    }
}
