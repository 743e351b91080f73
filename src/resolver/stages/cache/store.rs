//! Answers and recent failures, bounded in bytes.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU8, AtomicU16, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use quick_cache::{OptionsBuilder, Weighter, sync};

use super::key::{CacheKey, Prehashed};
use crate::{
    lookup::{Failure, QuestionWithFlags},
    wire::{AddressOrder, PackedAnswer, Question, Rotation, TtlAdjustment},
};

/// What an entry costs beyond its key and message: the entry itself, three allocations, and its
/// share of the index and of the record of evicted keys.
const ENTRY_OVERHEAD: u64 = 256;
/// RFC 8767 section 4.
const STALE_TTL: u32 = 30;
/// The least that RFC 9520 allows, so that service resumes as soon as an upstream does.
const FAILURE_LIFETIME: Duration = Duration::from_secs(1);
/// For this long after a failure, a stale answer is given without a wait (RFC 8767 section 5).
const FAILURE_RECHECK: Duration = Duration::from_secs(30);
const MAX_FAILURES: usize = 4096;
/// Hits that make a name popular.
const HITS_TO_PREFETCH: u8 = 3;
const PREFETCHED: u8 = u8::MAX;

/// The cache's settings.
#[derive(Clone, Copy, Debug)]
pub struct CachePolicy {
    pub size: u64,
    /// How long past its expiry an answer may stand in for a failed lookup.
    pub serve_stale: Duration,
    pub prefetches: bool,
    pub min_ttl: u32,
    pub max_ttl: u32,
}

/// An answer, its age and its popularity.
#[derive(Debug)]
pub struct CacheEntry {
    pub answer: PackedAnswer,
    source: Option<Box<SocketAddr>>,
    stored: Instant,
    hits: AtomicU8,
    turns: AtomicU16,
}

impl CacheEntry {
    pub fn new(answer: PackedAnswer, now: Instant) -> Arc<Self> {
        Self::from_server(answer, None, now)
    }

    pub fn from_server(
        answer: PackedAnswer,
        source: Option<SocketAddr>,
        now: Instant,
    ) -> Arc<Self> {
        let (hits, turns) = Default::default();
        Arc::new(Self { answer, source: source.map(Box::new), stored: now, hits, turns })
    }

    pub fn source(&self) -> Option<SocketAddr> {
        self.source.as_deref().copied()
    }

    pub fn age(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.stored)
    }

    fn lifetime(&self) -> Duration {
        Duration::from_secs(self.answer.lifetime().into())
    }

    pub fn ttls(&self, now: Instant) -> TtlAdjustment {
        TtlAdjustment::Aged(self.age_in_seconds(now))
    }

    pub fn stale_ttls(&self, now: Instant) -> TtlAdjustment {
        TtlAdjustment::Stale { age: self.age_in_seconds(now), ttl: STALE_TTL }
    }

    fn age_in_seconds(&self, now: Instant) -> u32 {
        self.age(now).as_secs().try_into().unwrap_or(u32::MAX)
    }

    /// Each reply starts with the next address.
    pub fn next_rotation(&self, order: AddressOrder) -> Rotation {
        order.rotation(&self.answer, || self.turns.fetch_add(1, Relaxed).into())
    }

    pub fn is_fresh(&self, now: Instant) -> bool {
        self.age(now) < self.lifetime()
    }

    pub fn may_stand_in(&self, policy: &CachePolicy, now: Instant) -> bool {
        self.age(now) < self.lifetime() + policy.serve_stale
    }

    pub fn is_near_its_end(&self, now: Instant) -> bool {
        self.age(now) * 10 >= self.lifetime() * 9
    }

    /// Counts a hit. True, once, when a popular answer is in the last tenth of its life.
    pub fn hit_calls_for_prefetch(&self, now: Instant) -> bool {
        match self.hits.load(Relaxed) {
            PREFETCHED => false,
            HITS_TO_PREFETCH => {
                self.is_near_its_end(now) && self.hits.swap(PREFETCHED, Relaxed) != PREFETCHED
            }
            hits => {
                self.hits.store(hits + 1, Relaxed);
                false
            }
        }
    }
}

/// A failure that still bears on a question.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RecentFailure {
    /// Do not ask again yet.
    Holds(Failure),
    /// Ask again, but do not keep a client waiting if there is a stale answer.
    Lingers(Failure),
}

#[derive(Clone)]
struct EntryWeighter;

impl Weighter<Box<[u8]>, Arc<CacheEntry>> for EntryWeighter {
    fn weight(&self, key: &Box<[u8]>, entry: &Arc<CacheEntry>) -> u64 {
        (key.len() + entry.answer.heap_size()) as u64 + ENTRY_OVERHEAD
    }
}

/// Answers and recent failures, by the bytes of their [`CacheKey`].
pub struct Cache {
    answers: sync::Cache<Box<[u8]>, Arc<CacheEntry>, EntryWeighter, Prehashed>,
    failures: sync::Cache<Box<[u8]>, (Failure, Instant), quick_cache::UnitWeighter, Prehashed>,
}

impl Cache {
    pub fn new(size: u64, threads: usize) -> Self {
        const USUAL_ENTRY: u64 = ENTRY_OVERHEAD + 128;
        // Each shard must have room for the largest answer.
        let shards = if threads == 1 { 1 } else { (4 * threads).min((size >> 20) as usize).max(1) };
        let options = OptionsBuilder::new()
            .shards(shards)
            .weight_capacity(size)
            .estimated_items_capacity((size / USUAL_ENTRY).max(1) as usize)
            .build()
            .expect("both capacities are set");
        let (hasher, failures) = (Prehashed::default(), MAX_FAILURES);
        Self {
            answers: sync::Cache::with_options(
                options,
                EntryWeighter,
                hasher.clone(),
                Default::default(),
            ),
            failures: sync::Cache::with(
                failures,
                failures as u64,
                quick_cache::UnitWeighter,
                hasher,
                Default::default(),
            ),
        }
    }

    /// The entry, however old.
    pub fn get(&self, key: &CacheKey) -> Option<Arc<CacheEntry>> {
        self.answers.get(key.bytes())
    }

    /// An answer that may not be cached still displaces the one before it.
    pub fn store(&self, key: &CacheKey, entry: &Arc<CacheEntry>) {
        self.failures.remove(key.bytes());
        match entry.answer.lifetime() {
            0 => drop(self.answers.remove(key.bytes())),
            _ => self.answers.insert(key.bytes().into(), Arc::clone(entry)),
        }
    }

    pub fn store_failure(&self, asked: &QuestionWithFlags, failure: Failure, now: Instant) {
        // Data that has turned bogus must not live on as a stale answer, with or without DO.
        if failure.is_dnssec_failure() {
            for dnssec_ok in [false, true] {
                self.answers.remove(
                    CacheKey::for_question(&QuestionWithFlags { dnssec_ok, ..asked.clone() })
                        .bytes(),
                );
            }
        }
        self.failures.insert(CacheKey::for_question(asked).bytes().into(), (failure, now));
    }

    pub fn recent_failure(&self, key: &CacheKey, now: Instant) -> Option<RecentFailure> {
        let (failure, at) = self.failures.get(key.bytes())?;
        match now.saturating_duration_since(at) {
            age if age < FAILURE_LIFETIME => Some(RecentFailure::Holds(failure)),
            age => (age < FAILURE_RECHECK).then_some(RecentFailure::Lingers(failure)),
        }
    }

    pub fn resize(&self, size: u64) {
        self.answers.set_capacity(size);
    }

    /// Drops the answers that are outdated, and returns their number. All failures go too.
    pub fn forget(&self, is_outdated: impl Fn(&Question, &PackedAnswer) -> bool) -> u64 {
        self.failures.clear();
        // One at a time, so that no hit waits for the lock while all are looked at.
        let outdated = self.answers.iter().filter(|(key, entry)| {
            CacheKey::question_in(key).is_none_or(|question| is_outdated(&question, &entry.answer))
        });
        outdated.filter_map(|(key, _)| self.answers.remove(&key)).count() as u64
    }

    pub fn all(&self) -> impl Iterator<Item = (QuestionWithFlags, Arc<CacheEntry>)> {
        self.answers.iter().filter_map(|(key, entry)| Some((CacheKey::asked_in(&key)?, entry)))
    }

    pub fn entries(&self) -> u64 {
        self.answers.len() as u64
    }

    pub fn bytes(&self) -> u64 {
        self.answers.weight()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{
        Edns, ParsedRequest, Query, Request,
        testing::{NOW, address_records, data_response, question},
    };

    fn asked(name: &str) -> QuestionWithFlags {
        QuestionWithFlags {
            question: question(&format!("{name}/A")),
            dnssec_ok: false,
            checking_disabled: false,
        }
    }

    /// It lives for 300 seconds.
    fn entry(records: usize, now: Instant) -> Arc<CacheEntry> {
        let response = data_response(address_records("a.test", records));
        CacheEntry::new(PackedAnswer::pack(&question("a.test/A"), &response, 300).unwrap(), now)
    }

    #[test]
    fn a_request_has_the_key_of_its_question_whatever_its_letter_case() {
        // Type 65 is the letter A, and must not be lowered along with the name.
        let query =
            Query::recursive(question("a.test/TYPE65"), Some(Edns::new(512).with_dnssec(true)));
        let mut bytes = query.encode(1, None, *NOW).bytes;
        bytes[13] = b'A';
        let ParsedRequest::Accept(request) = Request::read(&bytes) else { panic!("not accepted") };
        let asked = QuestionWithFlags::of(&request).unwrap();
        assert_eq!(CacheKey::of(&request).bytes(), CacheKey::for_question(&asked).bytes());
        assert_ne!(
            CacheKey::of(&request).bytes(),
            CacheKey::for_question(&asked.about(question("a.test/TYPE97"))).bytes()
        );
        assert_ne!(
            CacheKey::of(&request).bytes(),
            CacheKey::for_question(&QuestionWithFlags { dnssec_ok: false, ..asked }).bytes()
        );
    }

    #[test]
    fn an_entry_counts_down_expires_and_then_stands_in_for_a_while() {
        let start = Instant::now();
        let (entry, at) = (entry(1, start), |seconds| start + Duration::from_secs(seconds));
        let policy = CachePolicy {
            size: 0,
            serve_stale: Duration::from_secs(100),
            prefetches: true,
            min_ttl: 0,
            max_ttl: 300,
        };
        assert_eq!(entry.ttls(at(299)), TtlAdjustment::Aged(299));
        assert!(entry.is_fresh(at(299)) && !entry.is_fresh(at(300)));
        assert!(entry.may_stand_in(&policy, at(399)) && !entry.may_stand_in(&policy, at(400)));
    }

    #[test]
    fn only_a_popular_entry_near_its_end_is_prefetched_and_only_once() {
        let start = Instant::now();
        let calls = |times: &[u64]| {
            let entry = entry(1, start);
            let hit =
                |&seconds: &u64| entry.hit_calls_for_prefetch(start + Duration::from_secs(seconds));
            times.iter().map(hit).collect::<Vec<_>>()
        };
        assert_eq!(calls(&[290, 291]), [false, false]);
        assert_eq!(calls(&[1, 2, 3, 269, 270, 271]), [false, false, false, false, true, false]);
    }

    #[test]
    fn the_cache_never_exceeds_its_size() {
        let (cache, now) = (Cache::new(1 << 16, 1), Instant::now());
        for index in 0..2000 {
            cache.store(
                &CacheKey::for_question(&asked(&format!("n{index}.test"))),
                &entry(1 + index % 160, now),
            );
            assert!(cache.bytes() <= 1 << 16);
        }
        assert!(cache.entries() > 10);
    }

    #[test]
    fn a_failure_holds_for_a_second_and_an_answer_clears_it() {
        let (cache, key, now) =
            (Cache::new(1 << 16, 1), CacheKey::for_question(&asked("a.test")), Instant::now());
        cache.store_failure(&asked("a.test"), Failure::Timeout, now);
        let after = |millis| cache.recent_failure(&key, now + Duration::from_millis(millis));
        assert_eq!(after(999), Some(RecentFailure::Holds(Failure::Timeout)));
        assert_eq!(
            (after(1000), after(30_000)),
            (Some(RecentFailure::Lingers(Failure::Timeout)), None)
        );
        cache.store(&key, &entry(1, now));
        assert_eq!(after(0), None);
    }
}
