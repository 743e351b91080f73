//! One server, and all that is known of it.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use super::{
    SavedPath, ServerCounters, ServerState, ServerStatus, Timestamp,
    link::Link,
    policy::{
        PathConditions, PathSettings, PathState,
        cookies::CookieJar,
        health::{Health, ServerRank},
        loops::LoopWatch,
    },
    snapshot::{Snapshot, ThreadView, ThreadViews},
};
use crate::{
    input::{Scheme, Server, spelling},
    net::{
        Destination,
        pool::Pool,
        sys::{self, Route},
        tls::{Authorities, TlsClient},
    },
    path::{Family, Mode, Reason},
    wire::{CLASSIC_UDP_SIZE, Encryption, Name, TsigKey, USUAL_MTU},
};

/// How one server is to be talked to.
#[derive(Clone, Debug, Default)]
pub struct ServerSettings {
    pub policy: PathSettings,
    pub key: Option<TsigKey>,
    pub tls: Option<TlsClient>,
}

impl ServerSettings {
    /// Whatever else is set, an encrypted server gets nothing in clear text.
    pub fn for_scheme(mut self, scheme: &Scheme, authorities: Option<&Authorities>) -> Self {
        if *scheme != Scheme::Udp {
            self.policy.pinned = Some(Mode::TCP);
        }
        if let Some(encryption) = scheme.encryption() {
            let authorities =
                authorities.expect("they are loaded wherever an encrypted server is named");
            (self.tls, self.policy.cookies) =
                (Some(TlsClient::new(encryption.clone(), authorities)), false);
        }
        self
    }
}

/// What a server is to us.
pub enum ServerRole {
    /// One of a few resolvers that we forward to. Maintenance is told when there is a probe to
    /// start, or a change to save.
    Recursive(Arc<Notify>),
    /// One of thousands of name servers.
    Authoritative(Arc<Link>),
}

/// A server that queries are sent to.
pub struct Upstream {
    pub address: SocketAddr,
    /// A zone that it is asked about, and so can be probed with.
    pub zone: Name,
    /// A name that only this process asks only this server.
    pub(super) loop_marker: Name,
    pub(super) pool: Pool,
    pub(super) state: Mutex<State>,
    pub(super) role: ServerRole,
    /// `None` for an authoritative server: there are too many, and few are busy.
    views: Option<Box<ThreadViews>>,
}

pub(super) struct State {
    pub path: PathState,
    pub key: Option<TsigKey>,
    pub health: Health,
    pub cookies: CookieJar,
    pub loops: LoopWatch,
    pub route: Option<Route>,
    /// When the mode last changed.
    pub since: Timestamp,
    pub counters: ServerCounters,
}

impl State {
    fn rank(&self, now: Instant) -> ServerRank {
        let is_down = self.health.is_down() || self.loops.is_looping(now);
        ServerRank {
            is_down,
            has_strikes: self.health.has_strikes(),
            round_trip: self.path.round_trip(),
        }
    }
}

fn whole_limit(address: SocketAddr, route: Option<Route>) -> u16 {
    Family::of(address.ip()).payload_for(route.map_or(USUAL_MTU, |route| route.mtu))
}

impl Upstream {
    /// Starts from `saved` if there is one. The next look at the route may undo that.
    pub fn new(
        address: SocketAddr,
        zone: Name,
        settings: ServerSettings,
        route: Option<Route>,
        saved: Option<&SavedPath>,
        role: ServerRole,
    ) -> Arc<Self> {
        let mut path = PathState::new(settings.policy, whole_limit(address, route), sys::now());
        if let Some(saved) = saved {
            path.restore(
                saved.known,
                saved.next_probe.map_or(Duration::ZERO, Timestamp::time_left),
                sys::now(),
            );
        }
        let state = State {
            path,
            key: settings.key,
            health: Health::default(),
            cookies: CookieJar::default(),
            loops: LoopWatch::default(),
            route: saved.map_or(route, |saved| saved.route),
            since: saved.map_or_else(Timestamp::now, |saved| saved.since),
            counters: ServerCounters::default(),
        };
        let label = format!("dnsfit-loop-{:016x}", rand::random::<u64>());
        let loop_marker =
            zone.child(&label).or_else(|| Name::root().child(&label)).expect("the label is short");
        let upstream = Self {
            address,
            zone,
            loop_marker,
            pool: Pool::new(Destination::new(address, settings.tls)),
            state: Mutex::new(state),
            views: matches!(role, ServerRole::Recursive(_)).then(Box::default),
            role,
        };
        route.inspect(|&route| _ = upstream.on_route(route));
        Arc::new(upstream)
    }

    /// Every change goes through here, so that each one that matters is logged once.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State, Instant) -> T) -> T {
        let (mut state, now) = (self.state.lock(), sys::now());
        let outline =
            |state: &State| (state.path.mode(), state.path.next_probe(now), state.path.is_due(now));
        let (before, was_down) = (outline(&state), state.health.is_down());
        let result = change(&mut state, now);
        self.outdate_snapshots();
        let after = outline(&state);
        let ((old_mode, old_reason), (mode, reason)) = (before.0, after.0);
        if mode != old_mode {
            state.since = Timestamp::now();
        }
        let ServerRole::Recursive(news) = &self.role else { return result };
        if mode != old_mode {
            tracing::info!("upstream {}: mode {mode} (was {old_mode}): {reason}", self.label());
        } else if reason != old_reason {
            tracing::info!("upstream {}: mode stays {mode}: {reason}", self.label());
        }
        match (was_down, state.health.is_down()) {
            (false, true) => tracing::warn!("upstream {} is failing", self.label()),
            (true, false) => tracing::info!("upstream {} answers again", self.label()),
            _ => {}
        }
        if after != before {
            news.notify_one();
        }
        result
    }

    pub(super) fn outdate_snapshots(&self) {
        self.views.as_ref().inspect(|views| views.outdate());
    }

    /// This thread's view, if it has a snapshot. The server's lock must not be held.
    pub(super) fn steady_view(&self) -> Option<MutexGuard<'_, ThreadView>> {
        let take = || {
            let (state, now) = (self.state.lock(), sys::now());
            let is_steady = state.path.is_steady()
                && !state.health.has_strikes()
                && !state.loops.is_looping(now);
            is_steady.then(|| Snapshot {
                conditions: PathConditions {
                    expects_cookie: state.cookies.is_expected(),
                    ..state.path.conditions(None, now)
                },
                cookies: state.cookies.clone(),
                key: state.key.clone(),
                rank: state.rank(now),
            })
        };
        Some(self.views.as_ref()?.own(take)).filter(|view| view.snapshot.is_some())
    }

    pub(super) fn in_snapshot<T>(&self, read: impl FnOnce(&Snapshot) -> T) -> Option<T> {
        self.steady_view()?.snapshot.as_ref().map(read)
    }

    /// For a first attempt, which needs to know nothing of TCP while the server is steady.
    pub(super) fn first_conditions(&self, expected_size: Option<u16>) -> Option<PathConditions> {
        let is_small = expected_size.is_none_or(|size| size <= CLASSIC_UDP_SIZE);
        let steady = is_small.then(|| self.in_snapshot(|snapshot| snapshot.conditions));
        steady.flatten().or_else(|| self.conditions(expected_size))
    }

    /// Takes note of a small answer to a first query over UDP. False if that is news.
    pub(super) fn on_routine_answer(&self, round_trip: Duration, now: Instant) -> bool {
        let Some(mut view) = self.steady_view() else { return false };
        view.counters.answers += 1;
        if view.wants_sample(now) {
            let mut state = self.state.lock();
            state.path.on_round_trip(round_trip);
            state.health.on_answer(now);
        }
        true
    }

    /// For a few questions to a resolver, with no probe and no maintenance.
    pub fn for_occasional_use(server: &Server, authorities: Option<&Authorities>) -> Arc<Self> {
        let mut settings = ServerSettings::default().for_scheme(&server.scheme, authorities);
        // A stub does not turn to fragments, so what only they bring is lost to its user.
        (settings.policy.probes, settings.policy.max_size) = (false, Mode::SAFE_SIZE);
        let upstream = Self::new(
            server.address,
            Name::root(),
            settings,
            None,
            None,
            ServerRole::Recursive(Arc::default()),
        );
        upstream.state.lock().loops = LoopWatch::off();
        upstream
    }

    pub fn encryption(&self) -> Option<&Encryption> {
        self.pool.destination.tls.as_ref().map(|tls| &tls.encryption)
    }

    pub fn is(&self, server: &Server) -> bool {
        (self.address, self.encryption()) == (server.address, server.scheme.encryption())
    }

    /// For a log.
    pub fn label(&self) -> String {
        match self.encryption() {
            Some(encryption) => {
                format!("{} at {}", encryption.url(self.address.port()), self.address.ip())
            }
            None => spelling(self.address),
        }
    }

    pub(super) fn link(&self) -> Option<&Arc<Link>> {
        match &self.role {
            ServerRole::Recursive(_) => None,
            ServerRole::Authoritative(link) => Some(link),
        }
    }

    /// `None` while the server is known to loop.
    pub(super) fn conditions(&self, expected_size: Option<u16>) -> Option<PathConditions> {
        let is_tcp_warm = self.pool.is_warm();
        let (state, now) = (self.state.lock(), sys::now());
        let expects_cookie = state.cookies.is_expected();
        let mut conditions = PathConditions {
            expects_cookie,
            is_tcp_warm,
            ..state.path.conditions(expected_size, now)
        };
        if let Some(link) = self.link() {
            let link = link.state.lock();
            conditions.is_lossy |= link.is_lossy();
            if state.path.round_trip().is_none() {
                conditions.timeout = link.first_timeout();
            }
            if state.path.mode().1 == Reason::NotProbed {
                link.apply(&mut conditions, now);
            }
        }
        (!state.loops.is_looping(now)).then_some(conditions)
    }

    fn is_failing(&self, health: &Health) -> bool {
        match self.role {
            ServerRole::Recursive(_) => health.is_down(),
            ServerRole::Authoritative(_) => health.is_unresponsive(),
        }
    }

    /// Whether it is down, or the path to it has been found to lose something.
    pub fn has_fault(&self) -> bool {
        let state = self.state.lock();
        let known = state.path.saved_mode();
        self.is_failing(&state.health)
            || !known.tcp_works
            || known.reason.is_fault() && known.reason != Reason::NotProbed
    }

    pub fn with_path<T>(&self, change: impl FnOnce(&mut PathState, Instant) -> T) -> T {
        self.update(|state, now| change(&mut state.path, now))
    }

    pub fn reconfigure(&self, settings: ServerSettings) {
        self.update(|state, now| {
            state.path.set_policy(settings.policy, now);
            state.key = settings.key;
        });
    }

    /// Returns the key and the cookie that the probe needs to be treated as a lookup is.
    pub fn on_probe_start(&self) -> (Option<TsigKey>, Option<Vec<u8>>) {
        self.update(|state, _| {
            state.counters.probes += 1;
            (
                state.key.clone(),
                state.cookies.is_expected().then(|| state.cookies.option(rand::random())),
            )
        })
    }

    /// Returns whether this is another path than before.
    pub fn on_route(&self, route: Route) -> bool {
        self.update(|state, now| {
            let whole_limit = whole_limit(self.address, Some(route));
            let Some(old) = state.route.replace(route) else { return false };
            let is_new_path = (old.source, old.gateway) != (route.source, route.gateway);
            if is_new_path {
                state.path.on_new_route(whole_limit, now);
                // A cookie that followed us to a new address would identify us (RFC 9018).
                state.cookies = CookieJar::default();
                self.pool.retire();
            } else if old.mtu != route.mtu {
                state.path.on_new_mtu(whole_limit, now);
            }
            is_new_path
        })
    }

    pub fn rank(&self) -> ServerRank {
        self.in_snapshot(|snapshot| snapshot.rank)
            .unwrap_or_else(|| self.state.lock().rank(sys::now()))
    }

    /// How long this server has a lookup to itself: time for one query to be sent again.
    pub fn failover_delay(&self) -> Duration {
        let timeout =
            self.first_conditions(None).map_or(Duration::ZERO, |conditions| conditions.timeout);
        (timeout * 3 / 2).clamp(Duration::from_millis(200), Duration::from_secs(1))
    }

    pub fn wants_health_check(&self) -> bool {
        self.steady_view().is_none() && self.state.lock().health.wants_health_check(sys::now())
    }

    /// A server that was asked later about `name` has answered.
    pub fn on_outdone(&self, name: &Name) {
        self.update(|state, _| state.health.on_strike(name));
        self.link().inspect(|link| link.state.lock().on_silence());
    }

    /// Whether a client's question is our own marker, come back to us through this server.
    pub fn recognises_loop(&self, name: &Name) -> bool {
        let is_marker = *name == self.loop_marker;
        if is_marker && self.update(|state, now| state.loops.on_marker_returned(now)) {
            tracing::warn!(
                "forwarding loop: upstream {} sends our queries back to us, and is not used; \
                 point it at another resolver, or choose another upstream",
                spelling(self.address)
            );
        }
        is_marker
    }

    pub fn status(&self) -> (ServerStatus, SavedPath) {
        let routine = self.views.as_ref().map(|views| views.counters()).unwrap_or_default();
        let (state, now) = (self.state.lock(), sys::now());
        let (mode, reason): (Mode, _) = state.path.mode();
        let next_probe =
            state.path.next_probe(now).map(|at| Timestamp(SystemTime::now() + (at - now)));
        let status = ServerStatus {
            address: self.address.ip(),
            port: self.address.port(),
            mode,
            reason,
            since: state.since,
            next_probe,
            state: match (state.loops.is_looping(now), self.is_failing(&state.health)) {
                (true, _) => ServerState::Looping,
                (false, true) => ServerState::Failing,
                (false, false) => ServerState::Up,
            },
            round_trip_ms: state.path.round_trip().map(|time| time.as_micros() as f64 / 1000.0),
            counters: state.counters + routine,
            tcp_fails: !state.path.saved_mode().tcp_works,
            encryption: self.encryption().map(|encryption| encryption.scheme().into()),
            zone: self.link().map(|_| self.zone.absolute()),
        };
        let known = state.path.saved_mode();
        (
            status,
            SavedPath {
                server: self.address,
                known,
                route: state.route,
                since: state.since,
                next_probe,
            },
        )
    }
}
