//! The top of the stack: runs each miss down it once, and keeps what comes back.

mod in_flight;
mod store;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::FutureExt;
pub use in_flight::PendingResult;
use in_flight::{InFlight, LookupId, LookupOrigin, LookupResult};
use parking_lot::{Mutex, RwLock};
pub use store::{Cache, CacheEntry, CacheKey, CachePolicy, RecentFailure};
use tokio::time::timeout_at;

use super::{Lookup, Stage, StageFuture, Subqueries};
use crate::{
    upstream::{
        Failure, FailureSoFar, QuestionWithFlags, UpstreamQuery, policy::budget::WorkBudget,
    },
    wire::{Name, PackedAnswer, Response},
};

/// How long a lookup listens on after its clients have given up, so that their next try finds the
/// answer in the cache (RFC 8767 section 7).
const LATE_ANSWER_TIME: Duration = Duration::from_secs(6);

/// The stages below the cache, and the limits of the lookups that go down them.
#[derive(Clone)]
pub struct Stack {
    pub policy: CachePolicy,
    pub deadline: Duration,
    pub max_lookups: usize,
    pub next: Arc<dyn Stage>,
}

/// The stage that caches. It alone outlasts a reload.
pub struct CacheStage {
    pub store: Cache,
    in_flight: Mutex<InFlight>,
    stack: RwLock<Arc<Stack>>,
}

impl CacheStage {
    pub fn new(stack: Stack, threads: usize) -> Arc<Self> {
        let store = Cache::new(stack.policy.size, threads);
        Arc::new(Self { store, in_flight: Mutex::default(), stack: RwLock::new(Arc::new(stack)) })
    }

    /// No answer that the former stack is still fetching gets into the cache after this.
    pub fn replace(&self, stack: Stack) {
        *self.stack.write() = Arc::new(stack);
        self.in_flight.lock().close_all();
    }

    /// Forgets `zone`, all below it, and what their aliases led there. Returns how many answers.
    pub fn flush(&self, zone: &Name) -> u64 {
        let stack = Stack::clone(&self.stack.read());
        self.replace(stack);
        self.store
            .forget(|_, answer| zone.is_root() || answer.involves(|name| name.is_within(zone)))
    }

    pub fn lookups(&self) -> usize {
        self.in_flight.lock().len()
    }

    pub fn is_looking_up(&self, asked: &QuestionWithFlags) -> bool {
        self.in_flight.lock().has(asked)
    }

    /// The lookup runs to its end, and fills the cache, whether or not anyone waits for it.
    /// `None` if there is no room for it.
    pub fn look_up(
        self: &Arc<Self>,
        asked: QuestionWithFlags,
        earlier: Option<Arc<CacheEntry>>,
        now: Instant,
    ) -> Option<PendingResult> {
        self.join(asked, LookupOrigin::Client, earlier, now)
    }

    fn join(
        self: &Arc<Self>,
        asked: QuestionWithFlags,
        origin: LookupOrigin,
        earlier: Option<Arc<CacheEntry>>,
        now: Instant,
    ) -> Option<PendingResult> {
        // While this is held, no reload can leave a lookup of the former stack open to new queries.
        let present = self.stack.read();
        let (stack, limit) = (Arc::clone(&present), present.max_lookups);
        let start = |id, asked| {
            let cache = Arc::clone(self);
            let task = tokio::spawn(async move {
                let deadline = now + stack.deadline;
                let query = UpstreamQuery {
                    asked: &asked,
                    expected_size: earlier.as_ref().map(|entry| entry.answer.needed_size()),
                    deadline,
                    listens_until: deadline + LATE_ANSWER_TIME,
                    failure_so_far: &FailureSoFar::default(),
                    budget: &WorkBudget::default(),
                    validation: None,
                };
                let stale = earlier.as_ref().filter(|entry| entry.may_stand_in(&stack.policy, now));
                let has_stand_in = origin == LookupOrigin::Subquery || stale.is_some();
                let stale = stale.map(|entry| &entry.answer);
                cache
                    .run(
                        id,
                        &stack,
                        &Lookup {
                            query,
                            stale,
                            has_stand_in,
                            subqueries: &CacheAccess { cache: &cache, stack: &stack },
                        },
                    )
                    .await;
            });
            task.abort_handle()
        };
        self.in_flight.lock().join(asked, origin, limit, now, start)
    }

    async fn run(&self, id: LookupId, stack: &Arc<Stack>, lookup: &Lookup<'_>) {
        let UpstreamQuery { asked, failure_so_far, .. } = lookup.query;
        // That the data is bogus stands until an answer says otherwise.
        if let Some(RecentFailure::Holds(failure) | RecentFailure::Lingers(failure)) =
            self.store.recent_failure(&CacheKey::for_question(asked), Instant::now())
            && failure.is_dnssec_failure()
        {
            failure_so_far.note(failure);
        }
        let mut fetching = stack.next.resolve(*lookup);
        let (fetched, is_late) = match timeout_at(lookup.query.deadline.into(), &mut fetching).await
        {
            Ok(fetched) => (fetched, false),
            Err(_) => {
                self.keep(stack, asked, &Err(failure_so_far.get()));
                self.in_flight.lock().on_deadline(id, failure_so_far.get());
                (fetching.await, true)
            }
        };
        let fetched = fetched.map_err(|failure| match failure_so_far.get() {
            bogus if bogus.is_dnssec_failure() => failure.or_more_telling(bogus),
            _ => failure,
        });
        let result = fetched.and_then(|response| {
            let answer = PackedAnswer::pack(&asked.question, &response, stack.policy.max_ttl);
            Ok(CacheEntry::new(answer.ok_or(Failure::TooLarge)?, Instant::now()))
        });
        // A late failure is old news, and another lookup may have done better since.
        if !is_late || result.as_ref().err().is_none_or(|failure| failure.is_dnssec_failure()) {
            self.keep(stack, asked, &result);
        }
        self.in_flight.lock().finish(id, result);
    }

    fn keep(&self, stack: &Arc<Stack>, asked: &QuestionWithFlags, result: &LookupResult) {
        // The lock keeps a reload or a flush from coming between the test and the store.
        let present = self.stack.read();
        match result {
            _ if !Arc::ptr_eq(stack, &present) => {}
            Ok(entry) => self.store.store(&CacheKey::for_question(asked), entry),
            Err(Failure::Overloaded) => {}
            Err(failure) => self.store.store_failure(asked, failure.clone(), Instant::now()),
        }
    }
}

/// The cache, as the lookups of one stack see it.
struct CacheAccess<'a> {
    cache: &'a Arc<CacheStage>,
    stack: &'a Arc<Stack>,
}

impl Subqueries for CacheAccess<'_> {
    fn cached(&self, asked: &QuestionWithFlags) -> Option<Response> {
        let (entry, now) = (self.cache.store.get(&CacheKey::for_question(asked))?, Instant::now());
        (!entry.is_near_its_end(now)).then(|| entry.answer.unpack(entry.ttls(now)))
    }

    fn keep(&self, asked: &QuestionWithFlags, response: &Response) {
        if let Some(answer) =
            PackedAnswer::pack(&asked.question, response, self.stack.policy.max_ttl)
        {
            self.cache.keep(self.stack, asked, &Ok(CacheEntry::new(answer, Instant::now())));
        }
    }

    fn resolve(&self, asked: QuestionWithFlags, until: Instant) -> StageFuture<'static> {
        let now = Instant::now();
        let (fresh, pending) = match self.cache.store.get(&CacheKey::for_question(&asked)) {
            Some(entry) if entry.is_fresh(now) => (Some(entry), None),
            expired => (None, self.cache.join(asked, LookupOrigin::Subquery, expired, now)),
        };
        let response = async move {
            let entry = match pending {
                Some(pending) => timeout_at(until.into(), pending.result())
                    .await
                    .map_err(|_| Failure::Timeout)??,
                None => fresh.ok_or(Failure::Overloaded)?,
            };
            Ok(entry.answer.unpack(entry.ttls(Instant::now())))
        };
        response.boxed()
    }
}
