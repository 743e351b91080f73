//! Each message from a client is counted once, by what became of it.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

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
    /// From a hosts file, or a special-use name.
    Local,
}

const NAMES: [&str; 9] = [
    "cache_hit",
    "forwarded",
    "stale",
    "failed",
    "shed",
    "refused",
    "rejected",
    "ignored",
    "local",
];

/// How many messages have had each outcome.
#[derive(Default)]
pub struct Counters([AtomicU64; NAMES.len()]);

impl Counters {
    pub fn count(&self, outcome: QueryOutcome) {
        self.0[outcome as usize].fetch_add(1, Relaxed);
    }

    pub fn by_name(&self) -> BTreeMap<String, u64> {
        NAMES
            .iter()
            .zip(&self.0)
            .map(|(name, count)| ((*name).into(), count.load(Relaxed)))
            .collect()
    }
}
