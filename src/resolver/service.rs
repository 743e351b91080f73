//! Turns a client's message into a reply, whatever the transport.

use std::{
    net::IpAddr,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock};
use tokio::time::{timeout, timeout_at};

use super::{
    Settings,
    counters::{Counters, QueryOutcome},
    fetch::fetch,
    stages::{
        cache::{
            in_flight::{InFlight, LookupId, LookupOrigin, LookupResult, PendingResult},
            store::{Cache, CacheEntry, CacheKey, FlaggedQuestion, RecentFailure},
        },
        forward::{
            failover::{Errand, Progress},
            routes::Routes,
        },
        local,
    },
};
use crate::{
    path::Transport,
    upstream::failure::Failure,
    wire::{
        ExtendedError, Name, PackedAnswer, ParsedRequest, Question, Rcode, Request, Response,
        Rotation, Ttls,
    },
};

/// How long a client waits for a fresh answer before it gets a stale one (RFC 8767 section 5).
const STALE_AFTER: Duration = Duration::from_millis(1800);
/// How long a lookup listens on after its clients have given up, so that their next try finds the
/// answer in the cache (RFC 8767 section 7).
const LATE_ANSWER_TIME: Duration = Duration::from_secs(6);
/// The most that an IPv4 datagram holds.
const MAX_DATAGRAM_LEN: u16 = 65_507;
/// Queries that may wait, for each lookup that may be under way.
const WAITERS_PER_LOOKUP: usize = 4;

/// What a reload replaces.
#[derive(Clone)]
pub struct ActiveConfig {
    pub settings: Settings,
    pub routes: Arc<Routes>,
}

impl ActiveConfig {
    pub fn local_answer(&self, question: &Question) -> Option<Response> {
        local::answer(question, &self.settings.hosts, || self.routes.has_own_zone(&question.name))
    }

    fn rotation(&self, entry: &CacheEntry) -> Rotation {
        if self.settings.rotates { entry.next_rotation() } else { Rotation::NONE }
    }
}

pub struct Service {
    active: RwLock<Arc<ActiveConfig>>,
    pub cache: Cache,
    pub counters: Counters,
    in_flight: Mutex<InFlight>,
    waiting: AtomicUsize,
    local_turns: AtomicUsize,
}

#[derive(Clone, Copy)]
pub struct Client {
    pub address: IpAddr,
    pub transport: Transport,
}

pub enum Handling {
    /// The reply is in the buffer.
    Replied,
    Ignored,
    WaitingQuery(Box<WaitingQuery>),
}

/// A query whose answer is being fetched.
pub struct WaitingQuery {
    guard: WaiterGuard,
    active: Arc<ActiveConfig>,
    request: Request,
    pending: PendingResult,
    stale: Option<Arc<CacheEntry>>,
}

/// Counts a query as waiting for as long as it lives.
struct WaiterGuard(Arc<Service>);

impl Drop for WaiterGuard {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, Relaxed);
    }
}

impl Service {
    pub fn new(active: ActiveConfig) -> Arc<Self> {
        Arc::new(Self {
            cache: Cache::new(active.settings.cache.size, active.settings.startup.threads),
            active: RwLock::new(Arc::new(active)),
            counters: Counters::default(),
            in_flight: Mutex::default(),
            waiting: AtomicUsize::new(0),
            local_turns: AtomicUsize::new(0),
        })
    }

    pub fn active(&self) -> Arc<ActiveConfig> {
        Arc::clone(&self.active.read())
    }

    /// No answer that is fetched under the former `ActiveConfig` gets into the cache after this.
    pub fn replace(&self, active: ActiveConfig) {
        *self.active.write() = Arc::new(active);
        self.in_flight.lock().close_all();
    }

    /// Forgets `zone`, all below it, and what their aliases led there. Returns how many answers.
    pub fn flush(&self, zone: &Name) -> u64 {
        self.replace(ActiveConfig::clone(&self.active()));
        self.cache
            .forget(|_, answer| zone.is_root() || answer.involves(|name| name.is_within(zone)))
    }

    pub fn lookups(&self) -> usize {
        self.in_flight.lock().len()
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.load(Relaxed) == 0
    }

    /// A cache hit is answered here, without allocating.
    pub fn begin(
        self: &Arc<Self>,
        active: &Arc<ActiveConfig>,
        bytes: &[u8],
        client: Client,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Handling {
        let settings = &active.settings;
        let (mut request, objection) = match Request::read(bytes) {
            ParsedRequest::Accept(request) => (request, None),
            ParsedRequest::Reject(request, rcode) => (request, Some(rcode)),
            ParsedRequest::Ignore => {
                self.counters.count(QueryOutcome::Ignored);
                return Handling::Ignored;
            }
        };
        if client.transport == Transport::Udp {
            // Nothing fragments on loopback.
            request.limit_to_udp(if client.address.is_loopback() {
                MAX_DATAGRAM_LEN
            } else {
                settings.max_udp_size
            });
        }
        if !settings.allows(client.address) {
            // Without text, so that a forged source gets hardly more than was sent.
            request.fail(
                Rcode::REFUSED,
                Some(ExtendedError { code: ExtendedError::PROHIBITED, text: "" }),
                out,
            );
            return self.replied(QueryOutcome::Refused);
        }
        if settings.log_queries
            && let Some(question) = request.question()
        {
            tracing::info!(target: "dnsfit::queries", "{} asks for {question}", client.address);
        }
        if let Some(rcode) = objection {
            let note = ExtendedError { code: ExtendedError::NOT_SUPPORTED, text: "" };
            match rcode {
                Rcode::NOTIMP => request.fail(rcode, Some(note), out),
                _ => request.reject(bytes, rcode, out),
            }
            return self.replied(QueryOutcome::Rejected);
        }
        let key = CacheKey::of(&request);
        match self.cache.get(&key) {
            Some(entry) if entry.is_fresh(now) => {
                request.answer(&entry.answer, entry.ttls(now), active.rotation(&entry), None, out);
                if settings.cache.prefetches && entry.hit_calls_for_prefetch(now) {
                    FlaggedQuestion::of(&request).map(|asked| {
                        self.look_up(active, asked, LookupOrigin::Client, Some(&entry), now)
                    });
                }
                self.replied(QueryOutcome::CacheHit)
            }
            expired => self.miss(active, request, &key, expired, now, out),
        }
    }

    fn replied(&self, outcome: QueryOutcome) -> Handling {
        self.counters.count(outcome);
        Handling::Replied
    }

    fn miss(
        self: &Arc<Self>,
        active: &Arc<ActiveConfig>,
        request: Request,
        key: &CacheKey,
        expired: Option<Arc<CacheEntry>>,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Handling {
        let Some(asked) = FlaggedQuestion::of(&request) else { return Handling::Ignored };
        let local = active.local_answer(&asked.question);
        if let Some(answer) =
            local.and_then(|response| PackedAnswer::pack(&asked.question, &response, u32::MAX))
        {
            let rotates = active.settings.rotates && answer.has_several_addresses();
            let rotation =
                Rotation(if rotates { self.local_turns.fetch_add(1, Relaxed) } else { 0 });
            request.answer(&answer, Ttls::Aged(0), rotation, None, out);
            return self.replied(QueryOutcome::Local);
        }
        let stale = expired.clone().filter(|entry| entry.may_stand_in(&active.settings.cache, now));
        let mut give_up = |failure, note| {
            self.replied(fall_back(active, &request, stale.as_deref(), failure, note, out))
        };
        if active
            .routes
            .upstreams
            .iter()
            .any(|upstream| upstream.recognises_loop(&asked.question.name))
        {
            return give_up(Failure::Loop, None);
        }
        let recent = self.cache.recent_failure(key, now);
        if let Some(RecentFailure::Holds(failure)) = recent {
            return give_up(failure, Some(failure.cached_note()));
        }
        let has_room = self.waiting.fetch_add(1, Relaxed)
            < WAITERS_PER_LOOKUP * active.settings.limits.lookups;
        // A crowd that waits for one dead name must not keep new questions out.
        let has_room = has_room || !self.in_flight.lock().has(&asked);
        let guard = WaiterGuard(Arc::clone(self));
        match has_room
            .then(|| self.look_up(active, asked, LookupOrigin::Client, expired.as_deref(), now))
            .flatten()
        {
            None => give_up(Failure::Overloaded, None),
            Some(_) if recent.is_some() && stale.is_some() => give_up(Failure::Timeout, None),
            Some(pending) => Handling::WaitingQuery(Box::new(WaitingQuery {
                guard,
                active: Arc::clone(active),
                request,
                pending,
                stale,
            })),
        }
    }

    /// The lookup runs to its end, and fills the cache, whether or not anyone waits for it.
    fn look_up(
        self: &Arc<Self>,
        active: &Arc<ActiveConfig>,
        asked: FlaggedQuestion,
        origin: LookupOrigin,
        earlier: Option<&CacheEntry>,
        now: Instant,
    ) -> Option<PendingResult> {
        let expected_size = earlier.map(|entry| entry.answer.needed_size());
        let has_stand_in = origin == LookupOrigin::Lookup
            || earlier.is_some_and(|entry| entry.may_stand_in(&active.settings.cache, now));
        let start = |id, asked| {
            let (service, active) = (Arc::clone(self), Arc::clone(active));
            let task = tokio::spawn(async move {
                let deadline = now + active.settings.deadline;
                let errand = Errand {
                    asked: &asked,
                    expected_size,
                    deadline,
                    listens_until: deadline + LATE_ANSWER_TIME,
                    has_stand_in,
                    min_ttl: active.settings.cache.min_ttl,
                    progress: &Progress::default(),
                };
                service.run_lookup(id, &active, &errand).await;
            });
            task.abort_handle()
        };
        self.in_flight.lock().join(asked, origin, active.settings.limits.lookups, now, start)
    }

    async fn run_lookup(
        self: &Arc<Self>,
        id: LookupId,
        active: &Arc<ActiveConfig>,
        errand: &Errand<'_>,
    ) {
        let asked = errand.asked;
        // That the data is bogus stands until an answer says otherwise.
        if let Some(
            RecentFailure::Holds(bogus @ Failure::Bogus(_))
            | RecentFailure::Lingers(bogus @ Failure::Bogus(_)),
        ) = self.cache.recent_failure(&asked.key(), Instant::now())
        {
            errand.progress.note(bogus);
        }
        let mut fetching = pin!(fetch(self, active, errand));
        let (fetched, is_late) = match timeout_at(errand.deadline.into(), &mut fetching).await {
            Ok(fetched) => (fetched, false),
            Err(_) => {
                self.store(active, asked, &Err(errand.progress.failure()));
                self.in_flight.lock().on_deadline(id, errand.progress.failure());
                (fetching.await, true)
            }
        };
        let fetched = fetched.map_err(|failure| match errand.progress.failure() {
            bogus @ Failure::Bogus(_) => failure.or_more_telling(bogus),
            _ => failure,
        });
        let result = fetched.and_then(|response| {
            let answer =
                PackedAnswer::pack(&asked.question, &response, active.settings.cache.max_ttl);
            Ok(CacheEntry::new(answer.ok_or(Failure::TooLarge)?, Instant::now()))
        });
        // A late failure is old news, and another lookup may have done better since.
        if !is_late || matches!(result, Ok(_) | Err(Failure::Bogus(_))) {
            self.store(active, asked, &result);
        }
        self.in_flight.lock().finish(id, result);
    }

    fn store(&self, active: &Arc<ActiveConfig>, asked: &FlaggedQuestion, result: &LookupResult) {
        // The lock keeps a reload or a flush from coming between the test and the store.
        let present = self.active.read();
        match result {
            _ if !Arc::ptr_eq(active, &present) => {}
            Ok(entry) => self.cache.store(&asked.key(), entry),
            Err(Failure::Overloaded) => {}
            Err(failure) => self.cache.store_failure(asked, *failure, Instant::now()),
        }
    }

    /// For a lookup that builds on another. The other starts now, not when this is awaited.
    pub fn resolve_within(
        self: &Arc<Self>,
        asked: FlaggedQuestion,
        deadline: Instant,
    ) -> impl Future<Output = Result<Response, Failure>> + use<> {
        let now = Instant::now();
        let (fresh, pending) = match self.cache.get(&asked.key()) {
            Some(entry) if entry.is_fresh(now) => (Some(entry), None),
            expired => (
                None,
                self.look_up(&self.active(), asked, LookupOrigin::Lookup, expired.as_deref(), now),
            ),
        };
        async move {
            let entry = match pending {
                Some(pending) => timeout_at(deadline.into(), pending.result())
                    .await
                    .map_err(|_| Failure::Timeout)??,
                None => fresh.ok_or(Failure::Overloaded)?,
            };
            Ok(entry.answer.unpack(entry.ttls(Instant::now())))
        }
    }
}

impl WaitingQuery {
    /// Hands the reply to `send`. A draining resolver waits until that has returned.
    pub async fn finish<T>(self: Box<Self>, send: impl FnOnce(Vec<u8>) -> T) -> T {
        let result = match self.stale {
            Some(_) => {
                timeout(STALE_AFTER, self.pending.result()).await.unwrap_or(Err(Failure::Timeout))
            }
            None => self.pending.result().await,
        };
        let mut out = Vec::new();
        let outcome = match result {
            Ok(entry) => {
                let (ttls, rotation) = (entry.ttls(Instant::now()), self.active.rotation(&entry));
                self.request.answer(&entry.answer, ttls, rotation, None, &mut out);
                QueryOutcome::Forwarded
            }
            Err(failure) => fall_back(
                &self.active,
                &self.request,
                self.stale.as_deref(),
                failure,
                None,
                &mut out,
            ),
        };
        self.guard.0.counters.count(outcome);
        send(out)
    }
}

/// Replies with the stale answer if there is one, and else with SERVFAIL.
fn fall_back(
    active: &ActiveConfig,
    request: &Request,
    stale: Option<&CacheEntry>,
    failure: Failure,
    note: Option<ExtendedError>,
    out: &mut Vec<u8>,
) -> QueryOutcome {
    let Some(entry @ CacheEntry { answer, .. }) = stale.filter(|_| !failure.is_dnssec_failure())
    else {
        request.fail(Rcode::SERVFAIL, Some(note.unwrap_or(failure.note())), out);
        return if failure == Failure::Overloaded {
            QueryOutcome::Shed
        } else {
            QueryOutcome::Failed
        };
    };
    let code = match answer.rcode() {
        Rcode::NXDOMAIN => ExtendedError::STALE_NXDOMAIN,
        _ => ExtendedError::STALE_ANSWER,
    };
    request.answer(
        answer,
        CacheEntry::STALE,
        active.rotation(entry),
        Some(ExtendedError { code, text: "" }),
        out,
    );
    QueryOutcome::Stale
}
