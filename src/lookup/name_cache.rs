//! Facts about names, each until it expires, within a bound on memory.

use std::{hash::RandomState, time::Instant};

use quick_cache::{OptionsBuilder, Weighter, sync::Cache};

use crate::wire::Name;

/// What an entry costs beyond its name and its value's own allocations.
const OVERHEAD: usize = 192;

/// A value, and when it expires.
#[derive(Clone, Debug)]
pub struct Expiring<V> {
    pub value: V,
    pub expires: Instant,
}

#[derive(Clone)]
struct GivenWeight;

impl<V> Weighter<Name, (Expiring<V>, usize)> for GivenWeight {
    fn weight(&self, name: &Name, (_, bytes): &(Expiring<V>, usize)) -> u64 {
        (OVERHEAD + name.wire().len() + bytes) as u64
    }
}

/// A table by name that forgets the least used.
pub struct NameCache<V>(Cache<Name, (Expiring<V>, usize), GivenWeight, RandomState>);

impl<V: Clone> NameCache<V> {
    pub fn new(bytes: usize) -> Self {
        let options = OptionsBuilder::new()
            .shards(1)
            .weight_capacity(bytes as u64)
            .estimated_items_capacity(bytes / (2 * OVERHEAD))
            .build();
        Self(Cache::with_options(
            options.expect("both capacities are set"),
            GivenWeight,
            RandomState::new(),
            Default::default(),
        ))
    }

    /// `name` is in wire form.
    pub fn get(&self, name: &[u8], now: Instant) -> Option<Expiring<V>> {
        self.0.get(name).map(|(entry, _)| entry).filter(|entry| entry.expires > now)
    }

    /// `bytes` is what the value has allocated.
    pub fn insert(&self, name: Name, entry: Expiring<V>, bytes: usize) {
        self.0.insert(name, (entry, bytes));
    }

    pub fn remove(&self, name: &Name) {
        self.0.remove(name);
    }

    /// Forgets `zone` and all below it.
    pub fn forget(&self, zone: &Name) {
        self.0.retain(|name, _| !name.is_within(zone));
    }
}
