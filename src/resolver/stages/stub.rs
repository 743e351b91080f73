//! Resolves the names of a stub zone from that zone's own servers.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, TryFutureExt, future::BoxFuture};

use super::{Lookup, Stage, StageFuture, forward::Routes, iterate::as_the_client_asked};
use crate::{
    iterate::{FoundAddresses, HostFinder, NameServers, StubIteration},
    lookup::{Failure, QuestionWithFlags},
    path::Family,
    upstream::{ServerTable, UpstreamQuery, UpstreamReply, policy::PathSettings},
    wire::{Class, Name, Question, Rcode, Record, RecordType, Response},
};

/// Of the servers that a stub zone refers to, so many are remembered.
const MAX_SERVERS: usize = 256;

/// A stub zone, as it is configured.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StubSettings {
    pub zone: Name,
    /// Each at an IP address of its own.
    pub servers: Vec<SocketAddr>,
    pub path: PathSettings,
    pub ip_version: Option<Family>,
    pub allows_local: bool,
    pub minimises: bool,
}

/// What has been learnt of one stub zone. It outlasts a reload that leaves its settings alone.
pub struct StubZone {
    pub settings: StubSettings,
    pub iteration: StubIteration,
    /// The zone's own servers may have any port, while a referral means port 53.
    own: ServerTable,
    referred: ServerTable,
}

impl StubZone {
    pub fn new(settings: &StubSettings) -> Arc<Self> {
        let StubSettings { zone, servers, path, ip_version, allows_local, .. } = settings;
        let table = || ServerTable::new(*path, MAX_SERVERS).only_over(*ip_version);
        Arc::new(Self {
            settings: settings.clone(),
            iteration: StubIteration::new(
                zone,
                servers.iter().map(SocketAddr::ip).collect(),
                *allows_local,
            )
            .minimising(settings.minimises),
            own: table().at_ports(servers.clone()),
            referred: table(),
        })
    }

    fn table_for(&self, zone: &Name) -> &ServerTable {
        if *zone == self.settings.zone { &self.own } else { &self.referred }
    }

    fn table_with(&self, address: IpAddr) -> &ServerTable {
        let is_own = self.settings.servers.iter().any(|server| server.ip() == address);
        if is_own { &self.own } else { &self.referred }
    }
}

impl NameServers for StubZone {
    fn ask<'a>(
        &'a self,
        server: IpAddr,
        zone: &'a Name,
        query: UpstreamQuery<'a>,
    ) -> BoxFuture<'a, Result<UpstreamReply, Failure>> {
        self.table_for(zone).ask(server, zone, query).boxed()
    }

    fn socket_address(&self, server: IpAddr, zone: &Name) -> SocketAddr {
        self.table_for(zone).peer(server)
    }

    fn has_route(&self, server: IpAddr) -> bool {
        self.table_with(server).has_route(server)
    }

    fn are_sockets_scarce(&self) -> bool {
        self.own.are_sockets_scarce() || self.referred.are_sockets_scarce()
    }

    fn address_types(&self) -> [RecordType; 2] {
        self.referred.address_types()
    }

    fn order(&self, servers: &mut [IpAddr], is_doubtful: &dyn Fn(IpAddr) -> bool) {
        if let Some(&first) = servers.first() {
            self.table_with(first).order(servers, is_doubtful);
        }
    }

    fn failover_delay(&self, server: IpAddr, zone: &Name) -> Duration {
        self.table_for(zone).failover_delay(server, zone)
    }

    fn usual_round_trip(&self) -> Duration {
        self.own.usual_round_trip().max(self.referred.usual_round_trip())
    }

    fn on_outdone(&self, server: IpAddr, name: &Name) {
        self.table_with(server).on_outdone(server, name);
    }

    fn random(&self) -> u64 {
        self.own.random()
    }

    fn now(&self) -> Instant {
        self.own.now()
    }

    fn sleep(&self, time: Duration) -> BoxFuture<'static, ()> {
        self.own.sleep(time)
    }
}

/// Finds a server whose name is outside the stub zone, as a client would.
struct OutsideHosts<'a>(Lookup<'a>);

impl HostFinder for OutsideHosts<'_> {
    fn find(&self, question: Question) -> FoundAddresses<'_> {
        let asked = QuestionWithFlags { question, dnssec_ok: false, checking_disabled: false };
        let addresses =
            |response: Response| response.answer.iter().filter_map(Record::address).collect();
        self.0.subqueries.resolve(asked).map_ok(addresses).boxed()
    }
}

/// The stage that asks the servers of stub zones.
pub struct StubStage {
    pub zones: Vec<Arc<StubZone>>,
    /// A forwarded zone may lie within a stub zone.
    pub routes: Arc<Routes>,
    pub min_ttl: u32,
    pub next: Box<dyn Stage>,
}

impl StubStage {
    fn closest(&self, name: &Name) -> Option<&Arc<StubZone>> {
        let holding = self.zones.iter().filter(|stub| name.is_within(&stub.settings.zone));
        let stub = holding.max_by_key(|stub| stub.settings.zone.wire().len())?;
        let forwarded = self.routes.zone_for(&Question::new(name.clone(), RecordType::A));
        forwarded.is_none_or(|zone| !zone.name.is_below(&stub.settings.zone)).then_some(stub)
    }

    async fn iterate(&self, stub: &StubZone, lookup: Lookup<'_>) -> Result<Response, Failure> {
        if lookup.query.asked.question.class != Class::IN {
            return Ok(Response { rcode: Rcode::REFUSED, ..Response::default() });
        }
        lookup.query.progress.failure_so_far.note(Failure::OutOfTime);
        let response = stub.iteration.resolve(stub, &OutsideHosts(lookup), lookup.query).await?;
        Ok(as_the_client_asked(response, lookup.query.asked, self.min_ttl))
    }
}

impl Stage for StubStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        let Question { name, kind, .. } = &lookup.query.asked.question;
        // DS records are in the zone above their name.
        let above = name.parent().filter(|_| *kind == RecordType::DS);
        let stub = self.closest(above.as_ref().unwrap_or(name));
        let resolving = match stub {
            Some(stub) => self.iterate(stub, lookup).boxed(),
            None => self.next.resolve(lookup),
        };
        // A server speaks only for the names that are sent to it.
        let confine = move |mut response: Response| {
            response.cut_at_alias_to(|target| {
                self.closest(target).map(Arc::as_ptr) != stub.map(Arc::as_ptr)
            });
            response
        };
        resolving.map_ok(confine).boxed()
    }
}
