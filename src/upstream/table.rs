//! The authoritative servers that have been asked, up to a bound.

use std::{
    hash::RandomState,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use quick_cache::{UnitWeighter, sync::Cache};
use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::SliceRandom};

use super::{
    Recursion, ServerRole, ServerSettings, ServerStatus, Throttle, Upstream, UpstreamQuery,
    UpstreamReply, likely_zones,
    link::Link,
    policy::{
        PathSettings,
        health::ServerRank,
        link::{LinkFault, LinkState},
        unanswered,
    },
};
use crate::{
    lookup::{Failure, SingleFlight},
    net::{
        self,
        sys::{self, Route},
    },
    path::{Family, rtt::MAX_TIMEOUT},
    wire::{DNS_PORT, Flags, Name, Question, RecordType},
};

/// A server that has never been asked goes before those that are known to be slower than this, and
/// than twice what is usual on the link.
const ASSUMED_ROUND_TRIP: Duration = Duration::from_millis(80);
/// Each has up to three ports, of the usual 28,000.
const MANY_EXCHANGES: usize = 1500;
/// One choice in this many is left to chance, to keep the other timings current.
const EXPLORE_ONE_IN: u32 = 50;

/// What is known of each authoritative server's address. It forgets the least used.
pub struct ServerTable {
    settings: PathSettings,
    /// The one over which servers are asked, if not both.
    ip_version: Option<Family>,
    /// The servers that are not at port 53, or need a scope.
    peers: Vec<SocketAddr>,
    servers: Cache<IpAddr, Arc<Upstream>, UnitWeighter, RandomState>,
    /// By [`Family`].
    links: [Arc<Link>; 2],
    routes: Mutex<[Option<Route>; 2]>,
    /// Identical queries would give a forger the birthday attack (RFC 5452 section 5).
    exchanges: SingleFlight<(IpAddr, Question, Flags), Result<UpstreamReply, Failure>>,
    /// By address and zone: a server may be flooded in one zone, and serve others.
    by_zone: Throttle,
    by_address: Throttle,
    /// Each open exchange holds a reference.
    open: Arc<()>,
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
            ip_version: None,
            peers: Vec::new(),
            servers,
            links: [Link::new(), Link::new()],
            routes: Mutex::default(),
            exchanges: SingleFlight::default(),
            by_zone: Throttle::new(unanswered::TO_A_NAME_SERVER),
            by_address: Throttle::new(unanswered::TO_AN_ADDRESS),
            open: Arc::default(),
        }
    }

    pub fn only_over(self, ip_version: Option<Family>) -> Self {
        Self { ip_version, ..self }
    }

    pub fn at_ports(self, peers: Vec<SocketAddr>) -> Self {
        Self { peers, ..self }
    }

    pub fn peer(&self, address: IpAddr) -> SocketAddr {
        let given = self.peers.iter().find(|peer| peer.ip() == address);
        given.copied().unwrap_or(SocketAddr::new(address, DNS_PORT))
    }

    fn may_ask(&self, address: IpAddr) -> bool {
        self.ip_version.is_none_or(|only| only == Family::of(address))
    }

    fn link(&self, address: IpAddr) -> &Arc<Link> {
        &self.links[Family::of(address) as usize]
    }

    fn server(&self, address: IpAddr, zone: &Name) -> Arc<Upstream> {
        self.servers.get(&address).unwrap_or_else(|| {
            let (peer, role) =
                (self.peer(address), ServerRole::Authoritative(Arc::clone(self.link(address))));
            let settings = ServerSettings { policy: self.settings, key: None, tls: None };
            let server =
                Upstream::new(peer, zone.clone(), settings, sys::route_to(peer).ok(), None, role);
            self.servers.insert(address, Arc::clone(&server));
            server
        })
    }

    /// Puts the quickest first, and next one of the other IP version.
    pub fn order(&self, addresses: &mut [IpAddr], is_doubtful: &dyn Fn(IpAddr) -> bool) {
        let mut rng = SmallRng::seed_from_u64(net::random_choice());
        addresses.shuffle(&mut rng);
        let explores = rng.random_ratio(1, EXPLORE_ONE_IN);
        let is_failing = self.links.each_ref().map(|link| link.state.lock().is_failing());
        let assumed = ASSUMED_ROUND_TRIP.max(2 * self.usual_round_trip());
        let rank = |address: &IpAddr| {
            let rank = self.servers.peek(address).map(|server| server.rank());
            let round_trip = match rank {
                Some(ServerRank { round_trip: Some(known), .. }) => known,
                Some(ServerRank { has_strikes: true, .. }) => Duration::MAX,
                _ => assumed,
            };
            let is_down = rank.is_some_and(|rank| rank.is_down) || round_trip == Duration::MAX;
            (is_down, is_failing[Family::of(*address) as usize], is_doubtful(*address), round_trip)
        };
        // Only the first choice is left to chance, or a lookup might try all the dead before it.
        let ranked = usize::from(explores).min(addresses.len());
        addresses[ranked..].sort_by_cached_key(rank);
        if let [first, rest @ ..] = addresses
            && let Some(other) = rest.iter().position(|other| {
                other.is_ipv4() != first.is_ipv4()
                    && matches!(rank(other), (false, false, false, _))
            })
        {
            rest[..=other].rotate_right(1);
        }
    }

    /// The kernel is asked only while there has been none.
    pub fn has_route(&self, address: IpAddr) -> bool {
        if !self.may_ask(address) {
            return false;
        }
        let has_had_one =
            self.servers.peek(&address).is_some_and(|server| server.state.lock().route.is_some());
        let route = || sys::route_to(self.peer(address));
        let has_route =
            has_had_one || route().map_or_else(|error| net::is_local_shortage(&error), |_| true);
        if !has_route {
            self.link(address).state.lock().on_silence();
        }
        has_route
    }

    pub fn are_sockets_scarce(&self) -> bool {
        Arc::strong_count(&self.open) > MANY_EXCHANGES
    }

    /// A and AAAA, that of the IP version which works better first.
    pub fn address_types(&self) -> [RecordType; 2] {
        let [v4, v6] = self.links.each_ref().map(|link| {
            let link = link.state.lock();
            (link.is_failing(), link.round_trip().is_none())
        });
        let prefers_v4 = self.ip_version.map_or(v4 <= v6, |only| only == Family::V4);
        if prefers_v4 {
            [RecordType::A, RecordType::AAAA]
        } else {
            [RecordType::AAAA, RecordType::A]
        }
    }

    /// Over the slower IP version, and zero before the first reply.
    pub fn usual_round_trip(&self) -> Duration {
        self.links
            .iter()
            .filter_map(|link| link.state.lock().round_trip())
            .max()
            .unwrap_or_default()
    }

    pub fn failover_delay(&self, address: IpAddr, zone: &Name) -> Duration {
        let server = self.server(address, zone);
        // Its own IP version may have had no reply yet.
        let least = if server.rank().round_trip.is_none() {
            self.usual_round_trip() * 3 / 2
        } else {
            Duration::ZERO
        };
        server.failover_delay().max(least.min(MAX_TIMEOUT))
    }

    pub fn on_outdone(&self, address: IpAddr, name: &Name) {
        self.servers.peek(&address).inspect(|server| server.on_outdone(name));
    }

    pub async fn ask(
        &self,
        address: IpAddr,
        zone: &Name,
        query: UpstreamQuery<'_>,
    ) -> Result<UpstreamReply, Failure> {
        if !self.may_ask(address) {
            return Err(Failure::Unreachable);
        }
        let (question, now) = (&query.asked.question, sys::now());
        let flooded = match query.recursion {
            Recursion::Desired => likely_zones(&question.name).last(),
            Recursion::NotDesired => Some(zone.wire()),
        };
        let throttles = [(&self.by_zone, flooded), (&self.by_address, None)];
        let groups = throttles.map(|(throttle, zone)| (throttle, throttle.group((address, zone))));
        let exchange = || async {
            // A name that has had an answer before is no part of a flood of made-up ones.
            for (throttle, group) in groups.into_iter().filter(|_| query.expected_size.is_none()) {
                throttle.admit(group, question, sys::now()).await?;
            }
            let _open = Arc::clone(&self.open);
            let result = self.server(address, zone).ask(&query).await;
            groups.into_iter().for_each(|(throttle, group)| throttle.on_result(group, &result));
            result
        };
        self.exchanges
            .run((address, query.asked.question.clone(), query.flags()), now, exchange)
            .await
    }

    /// Forgets all that is known over one IP version, if the route to `far` has changed. Returns
    /// whether it has.
    pub fn watch_route(&self, far: IpAddr) -> bool {
        let Ok(route) = sys::route_to(SocketAddr::new(far, DNS_PORT)) else { return false };
        let old = self.routes.lock()[Family::of(far) as usize].replace(route);
        let has_changed =
            old.is_some_and(|old| (old.source, old.gateway) != (route.source, route.gateway));
        if has_changed {
            tracing::info!("the route has changed, so what was known of name servers is forgotten");
            self.servers.retain(|address, _| address.is_ipv4() != far.is_ipv4());
            *self.link(far).state.lock() = LinkState::default();
        }
        has_changed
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
                .faults(sys::now())
                .map(|fault| (family, fault))
                .collect::<Vec<_>>()
        };
        [of(Family::V4), of(Family::V6)].concat()
    }
}
