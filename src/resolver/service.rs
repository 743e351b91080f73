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
    counters::{Counters, Handled},
    fetch::fetch,
    stages::{
        cache::{
            in_flight::{InFlight, LookupId, Origin, Promise, Resolution},
            store::{Cache, Entry, Key, RecentFailure, Subject},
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
    wire::{Answer, Draft, ExtendedError, Intake, Name, Question, Rcode, Request, Rotation, Ttls},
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
pub struct Live {
    pub settings: Settings,
    pub routes: Arc<Routes>,
}

impl Live {
    pub fn local_answer(&self, question: &Question) -> Option<Draft> {
        local::answer(question, &self.settings.hosts, || self.routes.has_own_zone(&question.name))
    }

    fn rotation(&self, entry: &Entry) -> Rotation {
        if self.settings.rotates { entry.next_rotation() } else { Rotation::NONE }
    }
}

pub struct Service {
    live: RwLock<Arc<Live>>,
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

pub enum Step {
    /// The reply is in the buffer.
    Replied,
    Ignored,
    Waiting(Box<Waiting>),
}

/// A query whose answer is being fetched.
pub struct Waiting {
    place: Place,
    live: Arc<Live>,
    request: Request,
    promise: Promise,
    stale: Option<Arc<Entry>>,
}

/// Counts a query as waiting for as long as it lives.
struct Place(Arc<Service>);

impl Drop for Place {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, Relaxed);
    }
}

impl Service {
    pub fn new(live: Live) -> Arc<Self> {
        Arc::new(Self {
            cache: Cache::new(live.settings.cache.size, live.settings.fixed.threads),
            live: RwLock::new(Arc::new(live)),
            counters: Counters::default(),
            in_flight: Mutex::default(),
            waiting: AtomicUsize::new(0),
            local_turns: AtomicUsize::new(0),
        })
    }

    pub fn live(&self) -> Arc<Live> {
        Arc::clone(&self.live.read())
    }

    /// No answer that is fetched under the former `Live` gets into the cache after this.
    pub fn replace(&self, live: Live) {
        *self.live.write() = Arc::new(live);
        self.in_flight.lock().close_all();
    }

    /// Forgets `zone`, all below it, and what their aliases led there. Returns how many answers.
    pub fn flush(&self, zone: &Name) -> u64 {
        self.replace(Live::clone(&self.live()));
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
        live: &Arc<Live>,
        bytes: &[u8],
        client: Client,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Step {
        let settings = &live.settings;
        let (mut request, objection) = match Request::read(bytes) {
            Intake::Accept(request) => (request, None),
            Intake::Reject(request, rcode) => (request, Some(rcode)),
            Intake::Ignore => {
                self.counters.count(Handled::Ignored);
                return Step::Ignored;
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
            return self.replied(Handled::Refused);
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
            return self.replied(Handled::Rejected);
        }
        let key = Key::of(&request);
        match self.cache.get(&key) {
            Some(entry) if entry.is_fresh(now) => {
                request.answer(&entry.answer, entry.ttls(now), live.rotation(&entry), None, out);
                if settings.cache.prefetches && entry.hit_calls_for_prefetch(now) {
                    Subject::of(&request).map(|subject| {
                        self.look_up(live, subject, Origin::Client, Some(&entry), now)
                    });
                }
                self.replied(Handled::CacheHit)
            }
            expired => self.miss(live, request, &key, expired, now, out),
        }
    }

    fn replied(&self, handled: Handled) -> Step {
        self.counters.count(handled);
        Step::Replied
    }

    fn miss(
        self: &Arc<Self>,
        live: &Arc<Live>,
        request: Request,
        key: &Key,
        expired: Option<Arc<Entry>>,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> Step {
        let Some(subject) = Subject::of(&request) else { return Step::Ignored };
        let local = live.local_answer(&subject.question);
        if let Some(answer) =
            local.and_then(|draft| Answer::pack(&subject.question, &draft, u32::MAX))
        {
            let rotates = live.settings.rotates && answer.has_several_addresses();
            let rotation =
                Rotation(if rotates { self.local_turns.fetch_add(1, Relaxed) } else { 0 });
            request.answer(&answer, Ttls::Aged(0), rotation, None, out);
            return self.replied(Handled::Local);
        }
        let stale = expired.clone().filter(|entry| entry.may_stand_in(&live.settings.cache, now));
        let mut give_up = |failure, note| {
            self.replied(fall_back(live, &request, stale.as_deref(), failure, note, out))
        };
        if live
            .routes
            .upstreams
            .iter()
            .any(|upstream| upstream.recognises_loop(&subject.question.name))
        {
            return give_up(Failure::Loop, None);
        }
        let recent = self.cache.recent_failure(key, now);
        if let Some(RecentFailure::Holds(failure)) = recent {
            return give_up(failure, Some(failure.cached_note()));
        }
        let has_room =
            self.waiting.fetch_add(1, Relaxed) < WAITERS_PER_LOOKUP * live.settings.limits.lookups;
        // A crowd that waits for one dead name must not keep new questions out.
        let has_room = has_room || !self.in_flight.lock().has(&subject);
        let place = Place(Arc::clone(self));
        match has_room
            .then(|| self.look_up(live, subject, Origin::Client, expired.as_deref(), now))
            .flatten()
        {
            None => give_up(Failure::Overloaded, None),
            Some(_) if recent.is_some() && stale.is_some() => give_up(Failure::Timeout, None),
            Some(promise) => Step::Waiting(Box::new(Waiting {
                place,
                live: Arc::clone(live),
                request,
                promise,
                stale,
            })),
        }
    }

    /// The lookup runs to its end, and fills the cache, whether or not anyone waits for it.
    fn look_up(
        self: &Arc<Self>,
        live: &Arc<Live>,
        subject: Subject,
        origin: Origin,
        earlier: Option<&Entry>,
        now: Instant,
    ) -> Option<Promise> {
        let expected_size = earlier.map(|entry| entry.answer.needed_size());
        let has_stand_in = origin == Origin::Lookup
            || earlier.is_some_and(|entry| entry.may_stand_in(&live.settings.cache, now));
        let start = |id, subject| {
            let (service, live) = (Arc::clone(self), Arc::clone(live));
            let task = tokio::spawn(async move {
                let deadline = now + live.settings.deadline;
                let errand = Errand {
                    subject: &subject,
                    expected_size,
                    deadline,
                    listens_until: deadline + LATE_ANSWER_TIME,
                    has_stand_in,
                    min_ttl: live.settings.cache.min_ttl,
                    progress: &Progress::default(),
                };
                service.run_lookup(id, &live, &errand).await;
            });
            task.abort_handle()
        };
        self.in_flight.lock().join(subject, origin, live.settings.limits.lookups, now, start)
    }

    async fn run_lookup(self: &Arc<Self>, id: LookupId, live: &Arc<Live>, errand: &Errand<'_>) {
        let subject = errand.subject;
        // That the data is bogus stands until an answer says otherwise.
        if let Some(
            RecentFailure::Holds(bogus @ Failure::Bogus(_))
            | RecentFailure::Lingers(bogus @ Failure::Bogus(_)),
        ) = self.cache.recent_failure(&subject.key(), Instant::now())
        {
            errand.progress.note(bogus);
        }
        let mut fetching = pin!(fetch(self, live, errand));
        let (fetched, is_late) = match timeout_at(errand.deadline.into(), &mut fetching).await {
            Ok(fetched) => (fetched, false),
            Err(_) => {
                self.store(live, subject, &Err(errand.progress.failure()));
                self.in_flight.lock().on_deadline(id, errand.progress.failure());
                (fetching.await, true)
            }
        };
        let fetched = fetched.map_err(|failure| match errand.progress.failure() {
            bogus @ Failure::Bogus(_) => failure.or_weightier(bogus),
            _ => failure,
        });
        let resolution = fetched.and_then(|draft| {
            let answer = Answer::pack(&subject.question, &draft, live.settings.cache.max_ttl);
            Ok(Entry::new(answer.ok_or(Failure::TooLarge)?, Instant::now()))
        });
        // A late failure is old news, and another lookup may have done better since.
        if !is_late || matches!(resolution, Ok(_) | Err(Failure::Bogus(_))) {
            self.store(live, subject, &resolution);
        }
        self.in_flight.lock().finish(id, resolution);
    }

    fn store(&self, live: &Arc<Live>, subject: &Subject, resolution: &Resolution) {
        // The lock keeps a reload or a flush from coming between the test and the store.
        let present = self.live.read();
        match resolution {
            _ if !Arc::ptr_eq(live, &present) => {}
            Ok(entry) => self.cache.store(&subject.key(), entry),
            Err(Failure::Overloaded) => {}
            Err(failure) => self.cache.store_failure(subject, *failure, Instant::now()),
        }
    }

    /// For a lookup that builds on another. The other starts now, not when this is awaited.
    pub fn resolve_within(
        self: &Arc<Self>,
        subject: Subject,
        deadline: Instant,
    ) -> impl Future<Output = Result<Draft, Failure>> + use<> {
        let now = Instant::now();
        let (fresh, promise) = match self.cache.get(&subject.key()) {
            Some(entry) if entry.is_fresh(now) => (Some(entry), None),
            expired => {
                (None, self.look_up(&self.live(), subject, Origin::Lookup, expired.as_deref(), now))
            }
        };
        async move {
            let entry = match promise {
                Some(promise) => timeout_at(deadline.into(), promise.resolution())
                    .await
                    .map_err(|_| Failure::Timeout)??,
                None => fresh.ok_or(Failure::Overloaded)?,
            };
            Ok(entry.answer.unpack(entry.ttls(Instant::now())))
        }
    }
}

impl Waiting {
    /// Hands the reply to `send`. A draining resolver waits until that has returned.
    pub async fn finish<T>(self: Box<Self>, send: impl FnOnce(Vec<u8>) -> T) -> T {
        let resolution = match self.stale {
            Some(_) => timeout(STALE_AFTER, self.promise.resolution())
                .await
                .unwrap_or(Err(Failure::Timeout)),
            None => self.promise.resolution().await,
        };
        let mut out = Vec::new();
        let handled = match resolution {
            Ok(entry) => {
                let (ttls, rotation) = (entry.ttls(Instant::now()), self.live.rotation(&entry));
                self.request.answer(&entry.answer, ttls, rotation, None, &mut out);
                Handled::Forwarded
            }
            Err(failure) => {
                fall_back(&self.live, &self.request, self.stale.as_deref(), failure, None, &mut out)
            }
        };
        self.place.0.counters.count(handled);
        send(out)
    }
}

/// Replies with the stale answer if there is one, and else with SERVFAIL.
fn fall_back(
    live: &Live,
    request: &Request,
    stale: Option<&Entry>,
    failure: Failure,
    note: Option<ExtendedError>,
    out: &mut Vec<u8>,
) -> Handled {
    let Some(entry @ Entry { answer, .. }) = stale.filter(|_| !failure.is_dnssec_failure()) else {
        request.fail(Rcode::SERVFAIL, Some(note.unwrap_or(failure.note())), out);
        return if failure == Failure::Overloaded { Handled::Shed } else { Handled::Failed };
    };
    let code = match answer.rcode() {
        Rcode::NXDOMAIN => ExtendedError::STALE_NXDOMAIN,
        _ => ExtendedError::STALE_ANSWER,
    };
    request.answer(
        answer,
        Entry::STALE,
        live.rotation(entry),
        Some(ExtendedError { code, text: "" }),
        out,
    );
    Handled::Stale
}
