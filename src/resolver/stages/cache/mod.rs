//! The top of the stack: runs each miss down it once, and keeps what comes back.

mod in_flight;
mod key;
mod shares;
mod store;

use std::{net::IpAddr, sync::Arc, time::Instant};

use futures_util::FutureExt;
use in_flight::{InFlight, LookupId, LookupOrigin, WaitingQuestion};
use key::QuestionHash;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::oneshot;

use super::{Lookup, Stage, StageFuture, Subqueries, before};
use crate::{
    lookup::{Deadline, Failure, LookupQuery, Progress, QuestionWithFlags, TimeLimit},
    net::sys,
    wire::{Name, PackedAnswer, Response},
};

pub use in_flight::LookupResult;
pub use key::{CacheKey, HashedQuestion};
pub use store::{Cache, CacheEntry, CachePolicy, RecentFailure};

/// Questions fall to shards by chance, so a smaller share would often be full while others are not.
const LEAST_LOOKUPS_PER_SHARD: usize = 32;

/// The stages below the cache, and the limits of the lookups that go down them.
#[derive(Clone)]
pub struct Stack {
    pub policy: CachePolicy,
    pub deadline: TimeLimit,
    pub max_lookups: usize,
    /// Whether each answer notes its server, for the query log.
    pub keeps_sources: bool,
    pub next: Arc<dyn Stage>,
}

/// What the cache has of a question that is to be looked up.
#[derive(Default)]
pub struct Earlier {
    pub entry: Option<Arc<CacheEntry>>,
    pub failure: Option<RecentFailure>,
}

/// The lookups for some of the questions.
#[repr(align(128))]
struct Shard {
    in_flight: InFlight,
    /// Its own copy, with its share of `max_lookups`.
    stack: Arc<Stack>,
}

/// The stage that caches. It alone outlasts a reload.
pub struct CacheStage {
    pub store: Cache,
    shards: Box<[Mutex<Shard>]>,
}

/// A thread's way to the stage, so that its lookups count no reference that others count too.
#[derive(Clone)]
#[expect(clippy::redundant_allocation, reason = "the outer count is the thread's own")]
pub struct CacheHandle(Arc<Arc<CacheStage>>);

impl std::ops::Deref for CacheHandle {
    type Target = CacheStage;

    fn deref(&self) -> &CacheStage {
        &self.0
    }
}

impl Stack {
    fn share(&self, index: usize, shards: usize) -> Arc<Self> {
        // A reload may have lowered the limit far below what the shards were made for.
        let least = LEAST_LOOKUPS_PER_SHARD.min(self.max_lookups);
        Arc::new(Self {
            max_lookups: ((self.max_lookups + index) / shards).max(least),
            ..self.clone()
        })
    }
}

impl CacheStage {
    pub fn new(stack: Stack, threads: usize) -> Arc<Self> {
        let count = (2 * threads - 1).min(stack.max_lookups / LEAST_LOOKUPS_PER_SHARD).max(1);
        let shard = |index| {
            Mutex::new(Shard { in_flight: InFlight::default(), stack: stack.share(index, count) })
        };
        Arc::new(Self {
            store: Cache::new(stack.policy.size, threads),
            shards: (0..count).map(shard).collect(),
        })
    }

    pub fn handle(self: &Arc<Self>) -> CacheHandle {
        CacheHandle(Arc::new(Arc::clone(self)))
    }

    fn shard(&self, hash: QuestionHash) -> &Mutex<Shard> {
        &self.shards[hash.shard(self.shards.len())]
    }

    /// No answer that the former stack is still fetching gets into the cache after this.
    pub fn replace(&self, stack: &Stack) {
        self.renew(|index, _| stack.share(index, self.shards.len()));
    }

    fn renew(&self, make: impl Fn(usize, &Stack) -> Arc<Stack>) {
        // All at once, so that a lookup of the new stack has no subquery go down the former one.
        let mut shards: Vec<_> = self.shards.iter().map(Mutex::lock).collect();
        for (index, shard) in shards.iter_mut().enumerate() {
            shard.stack = make(index, &shard.stack);
            shard.in_flight.close_all();
        }
    }

    /// Forgets `zone`, all below it, and what their aliases led there. Returns how many answers.
    pub fn flush(&self, zone: &Name) -> u64 {
        self.renew(|_, stack| Arc::new(stack.clone()));
        self.store
            .forget(|_, answer| zone.is_root() || answer.involves(|name| name.is_within(zone)))
    }

    pub fn lookups(&self) -> usize {
        self.shards.iter().map(|shard| shard.lock().in_flight.len()).sum()
    }

    pub fn is_awaited(&self) -> bool {
        self.shards.iter().any(|shard| shard.lock().in_flight.waiting() > 0)
    }
}

impl CacheHandle {
    /// The lookup runs to its end, and fills the cache, whatever `waiter` does with the result. If
    /// there is no room for it, `waiter` hears so at once.
    pub fn look_up(
        &self,
        question: HashedQuestion,
        client: IpAddr,
        earlier: Earlier,
        now: Instant,
        waiter: impl FnOnce(LookupResult) + Send + 'static,
    ) {
        self.join(
            WaitingQuestion { question, client: Some(client), waiter: Some(Box::new(waiter)) },
            LookupOrigin::Client,
            earlier,
            now,
        );
    }

    /// A lookup that nobody waits for.
    pub fn refresh(
        &self,
        question: HashedQuestion,
        client: Option<IpAddr>,
        earlier: Earlier,
        now: Instant,
    ) {
        self.join(
            WaitingQuestion { question, client, waiter: None },
            LookupOrigin::Client,
            earlier,
            now,
        );
    }

    fn join(&self, query: WaitingQuestion, origin: LookupOrigin, earlier: Earlier, now: Instant) {
        let (hash, client) = (query.question.hash, query.client);
        let mut shard = self.shard(hash).lock();
        let Shard { in_flight, stack } = &mut *shard;
        let start = |id, asked| {
            let progress = Progress::new(Deadline::new(stack.deadline, now).with_late_answers());
            let (cache, stack) = (self.clone(), Arc::clone(stack));
            // That the data is bogus stands until an answer says otherwise.
            if let Some(RecentFailure::Holds(failure) | RecentFailure::Lingers(failure)) =
                earlier.failure
                && failure.is_dnssec_failure()
            {
                progress.failure_so_far.note(failure);
            }
            let earlier = earlier.entry;
            // Boxed, since the runtime would copy it whole several times.
            let task = tokio::spawn(Box::pin(async move {
                let expected_size = earlier.as_ref().map(|entry| entry.answer.needed_size());
                let query = LookupQuery { expected_size, ..LookupQuery::new(&asked, &progress) };
                let stale = earlier.as_ref().filter(|entry| entry.may_stand_in(&stack.policy, now));
                let has_stand_in = origin == LookupOrigin::Subquery || stale.is_some();
                let stale = stale.map(|entry| &entry.answer);
                let subqueries =
                    &CacheAccess { cache: &cache, shard: cache.shard(hash), stack: &stack, client };
                subqueries
                    .run(id, &Lookup { query, stale, has_stand_in, subqueries, ends_at: None })
                    .await;
            }));
            task.abort_handle()
        };
        let turned_away = in_flight.join(query, origin, stack.max_lookups, now, start);
        drop(shard);
        turned_away.tell(&Err(Failure::Overloaded));
    }
}

/// The cache, as one lookup sees it.
struct CacheAccess<'a> {
    cache: &'a CacheHandle,
    shard: &'a Mutex<Shard>,
    stack: &'a Arc<Stack>,
    client: Option<IpAddr>,
}

impl CacheAccess<'_> {
    async fn run(&self, id: LookupId, lookup: &Lookup<'_>) {
        let LookupQuery {
            asked,
            progress: Progress { deadline, failure_so_far, last_server, .. },
            ..
        } = lookup.query;
        let mut fetching = self.stack.next.resolve(*lookup);
        let (fetched, is_late) = match before(deadline, &mut fetching).await {
            Some(fetched) => (fetched, false),
            None => {
                let failure = Err(failure_so_far.get());
                let waiters = self.store(asked, &failure).in_flight.on_deadline(id);
                waiters.tell(&failure);
                (fetching.await, true)
            }
        };
        let fetched = fetched.map_err(|failure| match failure_so_far.get() {
            bogus if bogus.is_dnssec_failure() => failure.or_more_telling(bogus),
            _ => failure,
        });
        let result = fetched.and_then(|response| {
            let answer = PackedAnswer::pack(&asked.question, &response, self.stack.policy.max_ttl);
            let source =
                response.source.or(*last_server.lock()).filter(|_| self.stack.keeps_sources);
            Ok(CacheEntry::from_server(answer.ok_or(Failure::TooLarge)?, source, sys::now()))
        });
        // A late failure is old news, and another lookup may have done better since.
        let waiters = match !is_late || result.as_ref().err().is_none_or(Failure::is_dnssec_failure)
        {
            true => self.store(asked, &result).in_flight.finish(id),
            false => self.shard.lock().in_flight.finish(id),
        };
        waiters.tell(&result);
    }

    /// The lock, which is returned, keeps a reload or a flush from coming between the test and the store.
    fn store(&self, asked: &QuestionWithFlags, result: &LookupResult) -> MutexGuard<'_, Shard> {
        let (shard, store) = (self.shard.lock(), &self.cache.store);
        match result {
            _ if !Arc::ptr_eq(self.stack, &shard.stack) => {}
            Ok(entry) => store.store(&CacheKey::for_question(asked), entry),
            Err(Failure::Overloaded) => {}
            Err(failure) => store.store_failure(asked, failure.clone(), sys::now()),
        }
        shard
    }
}

impl Subqueries for CacheAccess<'_> {
    fn cached(&self, asked: &QuestionWithFlags) -> Option<Response> {
        let (entry, now) = (self.cache.store.get(&CacheKey::for_question(asked))?, sys::now());
        (!entry.is_near_its_end(now)).then(|| entry.answer.unpack(entry.ttls(now)))
    }

    fn keep(&self, asked: &QuestionWithFlags, response: &Response) {
        if let Some(answer) =
            PackedAnswer::pack(&asked.question, response, self.stack.policy.max_ttl)
        {
            drop(self.store(asked, &Ok(CacheEntry::new(answer, sys::now()))));
        }
    }

    fn resolve(&self, asked: QuestionWithFlags) -> StageFuture<'static> {
        let (now, (sender, result)) = (sys::now(), oneshot::channel());
        let waiter = move |result| drop(sender.send(result));
        let key = CacheKey::for_question(&asked);
        match self.cache.store.get(&key) {
            Some(entry) if entry.is_fresh(now) => waiter(Ok(entry)),
            expired => self.cache.join(
                WaitingQuestion {
                    question: key.with(asked),
                    client: self.client,
                    waiter: Some(Box::new(waiter)),
                },
                LookupOrigin::Subquery,
                Earlier { entry: expired, failure: self.cache.store.recent_failure(&key, now) },
                now,
            ),
        }
        let response = async move {
            let entry = result.await.map_err(|_| Failure::Overloaded)??;
            Ok(entry.answer.unpack(entry.ttls(sys::now())))
        };
        response.boxed()
    }
}
