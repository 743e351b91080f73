//! The authoritative servers that have been asked, up to a bound.

use std::{
    hash::RandomState,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use quick_cache::{UnitWeighter, sync::Cache};
use rand::{RngExt, seq::SliceRandom};

use super::{
    ServerRole, ServerSettings, ServerStatus, Upstream, UpstreamQuery, UpstreamReply,
    link::Link,
    policy::{
        PathSettings,
        link::{LinkFault, LinkState},
    },
};
use crate::{
    lookup::{Failure, SingleFlight},
    net::sys::{self, Route},
    path::Family,
    wire::{DNS_PORT, Name, Question},
};

/// A server that has never been asked goes before those that are known to be slower than this.
const ASSUMED_ROUND_TRIP: Duration = Duration::from_millis(80);
/// One choice in this many is left to chance, to keep the other timings current.
const EXPLORE_ONE_IN: u32 = 50;

/// What is known of each authoritative server's address. It forgets the least used.
pub struct ServerTable {
    settings: PathSettings,
    servers: Cache<IpAddr, Arc<Upstream>, UnitWeighter, RandomState>,
    /// By [`Family`].
    links: [Arc<Link>; 2],
    routes: Mutex<[Option<Route>; 2]>,
    /// Identical queries would give a forger the birthday attack (RFC 5452 section 5).
    exchanges: SingleFlight<(IpAddr, Question), Result<UpstreamReply, Failure>>,
}

impl ServerTable {
    pub fn new(settings: PathSettings, capacity: usize) -> Self {
        let servers = Cache::with(
            capacity,
            capacity as u64,
            UnitWeighter,
            RandomState::new(),
            Default::default(),
        );
        Self {
            settings,
            servers,
            links: [Link::new(), Link::new()],
            routes: Mutex::default(),
            exchanges: SingleFlight::default(),
        }
    }

    fn link(&self, address: IpAddr) -> &Arc<Link> {
        &self.links[Family::of(address) as usize]
    }

    fn server(&self, address: IpAddr, zone: &Name) -> Arc<Upstream> {
        self.servers.get(&address).unwrap_or_else(|| {
            let (peer, role) = (
                SocketAddr::new(address, DNS_PORT),
                ServerRole::Authoritative(Arc::clone(self.link(address))),
            );
            let settings = ServerSettings { policy: self.settings, key: None, tls: None };
            let server =
                Upstream::new(peer, zone.clone(), settings, sys::route_to(peer).ok(), None, role);
            self.servers.insert(address, Arc::clone(&server));
            server
        })
    }

    /// Puts the quickest first, and next one of the other IP version.
    pub fn order(&self, addresses: &mut [IpAddr]) {
        let mut rng = rand::rng();
        addresses.shuffle(&mut rng);
        let explores = rng.random_ratio(1, EXPLORE_ONE_IN);
        let is_failing = self.links.each_ref().map(|link| link.state.lock().is_failing());
        let rank = |address: &IpAddr| {
            let rank = self.servers.peek(address).map(|server| server.rank());
            let round_trip = rank.and_then(|rank| rank.round_trip).unwrap_or(ASSUMED_ROUND_TRIP);
            (
                rank.is_some_and(|rank| rank.is_down),
                is_failing[Family::of(*address) as usize],
                round_trip,
            )
        };
        if !explores {
            addresses.sort_by_cached_key(rank);
        }
        if let [first, rest @ ..] = addresses
            && let Some(other) =
                rest.iter().position(|other| other.is_ipv4() != first.is_ipv4() && !rank(other).0)
        {
            rest[..=other].rotate_right(1);
        }
    }

    pub fn failover_delay(&self, address: IpAddr, zone: &Name) -> Duration {
        self.server(address, zone).failover_delay()
    }

    pub fn on_outdone(&self, address: IpAddr) {
        self.servers.peek(&address).inspect(|server| server.on_outdone());
    }

    pub async fn ask(
        &self,
        address: IpAddr,
        zone: &Name,
        query: UpstreamQuery<'_>,
    ) -> Result<UpstreamReply, Failure> {
        let server = self.server(address, zone);
        // RFC 9520: a server that is down gets one query a second. The others see how that goes.
        if server.rank().is_down && !server.wants_health_check() {
            tokio::time::sleep(server.failover_delay()).await;
            if server.rank().is_down {
                return Err(Failure::Timeout);
            }
        }
        self.exchanges.run((address, query.asked.question.clone()), || server.ask(&query)).await
    }

    /// Forgets all that is known over one IP version, if the route to `far` has changed.
    pub fn watch_route(&self, far: IpAddr) {
        let Ok(route) = sys::route_to(SocketAddr::new(far, DNS_PORT)) else { return };
        let old = self.routes.lock()[Family::of(far) as usize].replace(route);
        if old.is_some_and(|old| (old.source, old.gateway) != (route.source, route.gateway)) {
            tracing::info!("the route has changed, so what was known of name servers is forgotten");
            self.servers.retain(|address, _| address.is_ipv4() != far.is_ipv4());
            *self.link(far).state.lock() = LinkState::default();
        }
    }

    pub fn len(&self) -> usize {
        self.servers.len()
    }

    /// Up to `most` of the servers that have a fault.
    pub fn faulty(&self, most: usize) -> Vec<ServerStatus> {
        // Where a whole IP version is out of reach, that is no fault of its servers.
        let is_routed = self.routes.lock().map(|route| route.is_some());
        let faulty = self.servers.iter().filter(|(address, server)| {
            server.has_fault()
                && (is_routed[Family::of(*address) as usize] || server.rank().round_trip.is_some())
        });
        let mut faulty: Vec<_> = faulty.take(most).map(|(_, server)| server.status().0).collect();
        faulty.sort_by_key(|server| server.address);
        faulty
    }

    pub fn link_faults(&self) -> Vec<(Family, LinkFault)> {
        let of = |family: Family| {
            self.links[family as usize]
                .state
                .lock()
                .faults(Instant::now())
                .map(|fault| (family, fault))
                .collect::<Vec<_>>()
        };
        [of(Family::V4), of(Family::V6)].concat()
    }
}
