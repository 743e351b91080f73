//! Each message from a client is counted once, by what became of it.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use thread_local::ThreadLocal;

/// What became of a client's message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueryOutcome {
    CacheHit,
    Forwarded,
    Stale,
    Failed,
    /// Turned away for lack of capacity.
    Shed,
    /// The client is not allowed.
    Refused,
    /// FORMERR, NOTIMP or BADVERS.
    Rejected,
    Ignored,
    /// From local data, or a special-use name.
    Local,
    /// By a block list, behind an alias too.
    Blocked,
}

impl QueryOutcome {
    pub fn name(self) -> &'static str {
        NAMES[self as usize]
    }
}

const NAMES: [&str; 10] = [
    "cache_hit",
    "forwarded",
    "stale",
    "failed",
    "shed",
    "refused",
    "rejected",
    "ignored",
    "local",
    "blocked",
];
/// The upper bounds of the buckets of lookup time, in milliseconds. One more takes the rest.
const BUCKETS: [u64; 13] = [1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000];

/// How long clients have waited for lookups.
#[derive(Clone, Debug, Default)]
pub struct LookupTimes {
    pub total: Duration,
    /// Each upper bound in seconds, and the count above the bound before it.
    pub buckets: Vec<(f64, u64)>,
}

#[derive(Default)]
#[repr(align(128))]
struct ThreadCounters {
    outcomes: [AtomicU64; NAMES.len()],
    buckets: [AtomicU64; BUCKETS.len() + 1],
    microseconds: AtomicU64,
}

/// How many messages have had each outcome. Each thread counts on cache lines of its own.
#[derive(Default)]
pub struct Counters(ThreadLocal<ThreadCounters>);

impl Counters {
    pub fn count(&self, outcome: QueryOutcome) {
        self.0.get_or_default().outcomes[outcome as usize].fetch_add(1, Relaxed);
    }

    pub fn time_lookup(&self, took: Duration) {
        let (own, microseconds) = (self.0.get_or_default(), took.as_micros() as u64);
        own.buckets[BUCKETS.partition_point(|bound| bound * 1000 < microseconds)]
            .fetch_add(1, Relaxed);
        own.microseconds.fetch_add(microseconds, Relaxed);
    }

    fn sum(&self, counter: impl Fn(&ThreadCounters) -> &AtomicU64) -> u64 {
        self.0.iter().map(|own| counter(own).load(Relaxed)).sum()
    }

    pub fn by_name(&self) -> BTreeMap<String, u64> {
        let count =
            |(index, name): (usize, &str)| (name.into(), self.sum(|own| &own.outcomes[index]));
        NAMES.into_iter().enumerate().map(count).collect()
    }

    pub fn lookup_times(&self) -> LookupTimes {
        let bounds = BUCKETS.iter().map(|&bound| bound as f64 / 1000.0).chain([f64::INFINITY]);
        LookupTimes {
            total: Duration::from_micros(self.sum(|own| &own.microseconds)),
            buckets: bounds
                .enumerate()
                .map(|(index, bound)| (bound, self.sum(|own| &own.buckets[index])))
                .collect(),
        }
    }
}
